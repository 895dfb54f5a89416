"""The inside of the panel model, and of its fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.estimation._problem import Design, Problem
from bsbias.exceptions import InsufficientDataError
from bsbias.inference._absorbed import Sandwich
from bsbias.inference._estimate import Estimate
from bsbias.models.base._specification import Fit, Specification
from bsbias.models.panel._covariance import State, with_chosen_covariance
from bsbias.models.panel._effects import Effects
from bsbias.models.panel._fitting import Guess, Prices, solve, volatility_at
from bsbias.models.panel._noise import Noise
from bsbias.models.panel._periods import (
    blocks_of_time,
    connected_groups,
    distinct_by_cell,
    find_periods,
    strike_codes,
)
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._rows import RowPricer


@dataclass(frozen=True)
class _AtLevels:
    """Prices as a function of the effect, given each row's log level."""

    pricer: RowPricer
    levels: Floats

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        variance = volatility_at(self.levels[rows] + values[0]) ** 2
        price, (slope,) = self.pricer([variance], rows)
        return price, [2 * variance * slope]

    def take(self, rows: Ints) -> _AtLevels:
        return _AtLevels(self.pricer.take(rows), self.levels[rows])


class PanelSpecification(Specification):
    """price = F(level of the row's period × exp(effect)) + error."""

    name, title = "panel", "Panel Black-Scholes regression"
    never_negative = True

    def __init__(
        self, panel: Panel, options: Mapping[str, Any], pricer: Pricer, needs: Sequence[str]
    ) -> None:
        self.panel, self.source, self.pricer, self.needs = panel, panel, pricer, needs
        self.periods = find_periods(panel, options["span"])
        self.options = {**options, "span": self.periods.span}
        self.effects = Effects(options["effects"], panel, self.periods.codes)
        unknowns = len(self.periods) + self.effects.expand.shape[1]
        if len(panel) <= unknowns:
            raise InsufficientDataError(
                f"The model has {unknowns:,} levels and effects to estimate, and only "
                f"{len(panel):,} usable rows ({panel.quotes.sample.read:,} read). It needs several "
                'options at each period. Give it more, or pool periods, as span="7D" does.'
            )
        self.mean_spot = float(panel.quotes.spot.mean())
        self.prices = Prices.of(pricer.on(panel.quotes, self.mean_spot), panel.quotes)
        self.seen = distinct_by_cell(panel, self.periods.codes)
        mean = _AtLevels(self.prices.pricer, np.broadcast_to(0.0, len(panel)))
        groups = self.effects.regressors.groups
        self.problem = Problem(
            panel.quotes.price, mean, (self.effects.design,), None, groups, panel.starts
        )

    @cached_property
    def groups(self) -> Ints:
        """Each cell's connected group; -1 for an empty cell."""
        return connected_groups(self.seen)

    @cached_property
    def strikes(self) -> Ints:
        return strike_codes(self.panel)

    @cached_property
    def blocks(self) -> Ints:
        """Each period's block of time."""
        return blocks_of_time(self.seen)

    def build_problem(self, quotes: Quotes, cells: Ints | None = None) -> tuple[Problem, Bools]:
        """At a level of 1, until `PanelFit.build_problem` gives the rows theirs."""
        matrix, covered = self.effects.on(quotes)
        design = Design("delta", self.effects.design.parameters, matrix, by_row=True)
        count = len(quotes)
        mean = _AtLevels(self.pricer.on(quotes, self.mean_spot), np.zeros(count))
        groups, starts = np.zeros(count, dtype=np.intp), np.ones(count, dtype=bool)
        return Problem(quotes.price, mean, (design,), None, groups, starts), covered

    def fit(
        self,
        maxiter: int,
        covariance: State,
        price: Floats | None = None,
        near: Guess | None = None,
    ) -> PanelFit:
        """The fit to the sample's prices, or to others for the same rows."""
        quotes = self.panel.quotes if price is None else replace(self.panel.quotes, price=price)
        solved = solve(quotes, self.pricer, self.prices, self.effects.regressors, maxiter, near)
        point, noise = solved.point, solved.noise
        state = {
            **covariance,
            "levels": point.levels,
            "scales": solved.scales,
            "noise": np.array([noise.volatility, noise.price, noise.spot]),
        }
        params = self.effects.expand @ point.params
        return self._inferred(quotes.price, params, state, point.converged, point.passes)

    def restore(self, estimate: Estimate, state: Mapping[str, NDArray[Any]]) -> Fit:
        if (len(state["levels"]), len(state["scales"])) != (len(self.periods), len(self.panel)):
            raise ValueError("its levels do not match its sample")
        price = self.panel.quotes.price
        return self._inferred(price, estimate.params, state, estimate.converged, estimate.passes)

    def _inferred(
        self,
        price: Floats,
        params: Floats,
        state: Mapping[str, NDArray[Any]],
        converged: bool,
        passes: int,
    ) -> PanelFit:
        effects, codes, scales = self.effects, self.periods.codes, state["scales"]
        levels = state["levels"][codes]
        index = levels + effects.design.values(params, self.problem.groups)
        residuals, slopes = self.prices.everywhere(index)
        del index
        residuals = (price - residuals) * scales
        parts = Sandwich(effects.regressors, residuals, slopes * scales)
        root = effects.expand @ parts.root
        rank, unknown = root.shape[1], effects.open.shape[1]
        sizes = [np.linalg.norm(part, axis=0) for part in (effects.expand, effects.open)]
        estimate = Estimate(
            names=effects.names,
            params=params,
            ssr=float(residuals @ residuals),
            nobs=len(price),
            tangent=np.hstack([effects.expand / sizes[0], effects.open / sizes[1]]),
            null=np.eye(rank + unknown)[:, rank:],
            root=root,
            covariance=root @ root.T,
            converged=converged,
            passes=passes,
            other_minima=[],
            fixed=[],
            tied=[],
            at_bound=[],
            cov_type="long_run",
            cov_description="none",
            absorbed=len(self.periods),
        )
        if rank:
            atm = self.panel.cells // self.panel.grid.shape[1] == effects.reference
            estimate = with_chosen_covariance(
                estimate, parts, state, self.strikes, atm, self.blocks
            )
        mean = _AtLevels(self.prices.pricer, levels)
        problem = replace(self.problem, y=price, mean=mean, weights=scales**2)
        sums = [np.bincount(self.panel.cells, x) for x in (parts.scores, parts.weights)]
        return PanelFit(
            self,
            problem,
            estimate,
            state=state,
            level_errors=parts.level_errors,
            information=sums[1].astype(float),
            unexplained=sums[0] / (sums[1] + 1e-300),
        )

    def description(self) -> dict[str, object]:
        return {"Effects": self.options["effects"], **self.pricer.facts}


@dataclass(frozen=True, eq=False)
class PanelFit(Fit):
    """``level_errors`` says how well each period's prices tell its log level.

    By cell, ``information`` is the sum of the weights on log volatility, and ``unexplained`` is the
    weighted mean residual in it.
    """

    spec: PanelSpecification
    level_errors: Floats = field(kw_only=True)
    information: Floats = field(kw_only=True)
    unexplained: Floats = field(kw_only=True)

    @property
    def levels(self) -> Floats:
        """The log volatility at each period."""
        return self.state["levels"]

    @property
    def noise(self) -> Noise:
        return Noise(*self.state["noise"].tolist())

    def effects(self, quotes: Quotes | None = None) -> Floats:
        """Each row's effect, by default in the sample; missing where the fit has none."""
        params = self.estimate.params
        if quotes is None:
            return self.spec.effects.design.values(params, self.problem.groups)
        matrix, covered = self.spec.effects.on(quotes)
        return np.where(covered, matrix @ params, np.nan)

    def build_problem(self, quotes: Quotes, levels: Floats) -> tuple[Problem, Bools]:
        """The regression on new rows at these log levels, and the rows that have an effect."""
        problem, covered = self.spec.build_problem(quotes)
        return replace(problem, mean=replace(cast(_AtLevels, problem.mean), levels=levels)), covered
