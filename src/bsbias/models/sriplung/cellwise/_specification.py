"""Models whose coefficients vary by cell."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsbias._options._sample import SampleOptions
from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import arrange
from bsbias.data.sample._read import Data
from bsbias.estimation._problem import Design, Problem
from bsbias.models.base._specification import Specification
from bsbias.models.base._starts import implied_variances, nearest_params
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._rows import LEAST_VARIANCE, RowPricer, RowWise
from bsbias.models.terms._effects import columns_needed, make_effect, rho_limits
from bsbias.models.terms._size import check_parameters

_QUANTITIES = {
    "variance": "sigma2",
    "moneyness_effect": "alpha",
    "maturity_effect": "beta",
    "ar": "rho",
}


def _mean(values: Floats) -> float:
    """A mean that is exact when all the values are equal, so that centring leaves true zeros."""
    return float(values[0] + np.mean(values - values[0]))


@dataclass(frozen=True)
class _BiasedPrice(RowWise):
    """A pricing formula plus terms in centred moneyness and maturity, where they are given."""

    pricer: RowPricer
    moneyness: Floats | None
    maturity: Floats | None

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        linear = [x[rows] for x in (self.moneyness, self.maturity) if x is not None]
        count = len(values) - len(linear)
        price, slopes = self.pricer(values[:count], rows)
        for coefficient, regressor in zip(values[count:], linear, strict=True):
            price += coefficient * regressor
        return price, [*slopes, *linear]


class CellSpecification(Specification):
    """The robust model's family. ``options`` holds the structure of each quantity."""

    def __init__(
        self, data: Data, options: Mapping[str, Any], pricer: Pricer, arranging: SampleOptions
    ) -> None:
        structures = {option: options[option] for option in _QUANTITIES if option in options}
        needs = [name for pair in structures.items() for name in columns_needed(*pair)]
        self.needs = list(dict.fromkeys(needs))
        panel = arrange(data, needs=self.needs, **arranging)
        self.structures = {_QUANTITIES[option]: how for option, how in structures.items()}
        self.effects = {k: make_effect(k, how, panel) for k, how in self.structures.items() if how}
        check_parameters(sum(len(e.parameters) for e in self.effects.values()), "The model")
        self.pricer = pricer
        quotes = panel.quotes
        centred = {"m": quotes.moneyness, "T": quotes.maturity, "S": quotes.spot}
        self.means = {name: _mean(values) for name, values in centred.items()}
        super().__init__(panel, options)

    def regressors(self, quotes: Quotes) -> dict[str, Floats]:
        """What alpha and beta multiply, for those that the model has."""
        both = {"alpha": (quotes.moneyness, "m"), "beta": (quotes.maturity, "T")}
        return {name: x - self.means[k] for name, (x, k) in both.items() if name in self.effects}

    def extra_designs(self) -> list[Design]:
        """The pricer's arguments after the variance."""
        return []

    def build_problem(self, quotes: Quotes, cells: Ints | None = None) -> tuple[Problem, Bools]:
        grid, groups = self.panel.grid, cells
        if cells is None or groups is None:
            cells, groups = grid.classify(quotes), grid.stand_ins(quotes)
        ranges: dict[str, dict[str, Any]] = {
            "sigma2": {"lower": LEAST_VARIANCE},
            "alpha": {"unit": self.means["S"]},
            "beta": {"unit": self.means["S"]},
            "rho": rho_limits(self.options.get("stationary", False)),
        }
        designs, covered = {}, np.ones(len(quotes), dtype=bool)
        for name, effect in self.effects.items():
            matrix, has_value = effect.matrix(quotes, cells)
            parameters = tuple(effect.parameters)
            designs[name] = Design(name, parameters, matrix, effect.by_row, **ranges[name])
            covered &= has_value
        pricer = self.pricer.on(quotes, self.means["S"])
        regressors = self.regressors(quotes)
        mean = _BiasedPrice(pricer, regressors.get("alpha"), regressors.get("beta"))
        terms = (designs["sigma2"], *self.extra_designs(), *(designs[n] for n in regressors))
        starts = np.ones(len(quotes), dtype=bool)
        return Problem(quotes.price, mean, terms, designs.get("rho"), groups, starts), covered

    def starts(self) -> list[Floats]:
        overall, by_cell = implied_variances(self.panel)
        by_cell = np.clip(by_cell, overall / 4, overall * 4)
        targets: list[dict[str, float | Floats]] = [
            {"sigma2": overall, "rho": 0.0},
            {"sigma2": by_cell, "rho": 0.5},
            {"sigma2": overall, "rho": 0.9},
        ]
        if "rho" in self.effects:
            # Local minima differ mostly in which cells let rho absorb their mean error.
            rng = np.random.default_rng(0)
            targets += [
                {"sigma2": by_cell, "rho": rng.uniform(0, 1.1, len(by_cell))} for _ in range(4)
            ]
        return nearest_params(self.problem, [target | {"psi": 1.0} for target in targets])

    def description(self) -> dict[str, object]:
        shown = (f"{name} {structure or 'none'}" for name, structure in self.structures.items())
        return {"Structure": ", ".join(shown), **self.pricer.facts}
