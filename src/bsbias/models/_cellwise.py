"""Models whose coefficients vary by cell, and the results that they share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._panel import arrange
from bsbias.data._quotes import Quotes
from bsbias.estimation._problem import Design, Problem
from bsbias.models._cell_results import CellResults
from bsbias.models._effects import columns_needed, make_effect
from bsbias.models._model import Model
from bsbias.models._pricers import (
    LEAST_VARIANCE,
    Pricer,
    PricerName,
    RowWise,
    describe_pricer,
    make_pricer,
)
from bsbias.models._starts import implied_variances, nearest_params

LARGEST_STATIONARY_RHO = 0.999
_QUANTITIES = {
    "variance": "sigma2",
    "moneyness_effect": "alpha",
    "maturity_effect": "beta",
    "ar": "rho",
}
Results = TypeVar("Results", bound=CellResults)


def rho_limits(stationary: bool) -> dict[str, Any]:
    """The keywords of rho's `Design`."""
    return {"lower": -LARGEST_STATIONARY_RHO, "upper": LARGEST_STATIONARY_RHO} if stationary else {}


def _mean(values: Floats) -> float:
    """A mean that is exact when all the values are equal, so that centring leaves true zeros."""
    return float(values[0] + np.mean(values - values[0]))


@dataclass(frozen=True)
class _BiasedPrice(RowWise):
    """A pricing formula plus terms in centred moneyness and maturity, where they are given."""

    pricer: Pricer
    moneyness: Floats | None
    maturity: Floats | None

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        linear = [x[rows] for x in (self.moneyness, self.maturity) if x is not None]
        count = len(values) - len(linear)
        price, slopes = self.pricer(values[:count], rows)
        for coefficient, regressor in zip(values[count:], linear, strict=True):
            price += coefficient * regressor
        return price, [*slopes, *linear]


class CellModel(Model[Results]):
    """The robust model's family. ``options`` holds the structures, and any pricer."""

    def __init__(self, data: Any, options: dict[str, Any], arranging: Mapping[str, Any]) -> None:
        structures = {option: options[option] for option in _QUANTITIES if option in options}
        needs = [name for pair in structures.items() for name in columns_needed(*pair)]
        self._needs = list(dict.fromkeys(needs))
        panel = arrange(data, needs=self._needs, **arranging)
        self._effects = {
            _QUANTITIES[option]: make_effect(_QUANTITIES[option], structure, panel)
            for option, structure in structures.items()
            if structure is not None
        }
        self._pricer: PricerName = options.get("pricer", self._formula[0])
        self._formula = (self._pricer, options.get("psi"))
        quotes = panel.quotes
        self._means = {
            name: _mean(values)
            for name, values in (
                ("m", quotes.moneyness),
                ("T", quotes.maturity),
                ("S", quotes.spot),
            )
        }
        super().__init__(panel, options)

    def _regressors(self, quotes: Quotes) -> dict[str, Floats]:
        """What alpha and beta multiply, for those that the model has."""
        both = {"alpha": (quotes.moneyness, "m"), "beta": (quotes.maturity, "T")}
        return {name: x - self._means[k] for name, (x, k) in both.items() if name in self._effects}

    def _extra_designs(self) -> list[Design]:
        """The pricer's arguments after the variance."""
        return []

    def _pose(self, quotes: Quotes, cells: Ints | None = None) -> tuple[Problem, Bools]:
        grid, groups = self._panel.grid, cells
        if cells is None or groups is None:
            cells, groups = grid.classify(quotes), grid.stand_ins(quotes)
        ranges: dict[str, dict[str, Any]] = {
            "sigma2": {"lower": LEAST_VARIANCE},
            "alpha": {"unit": self._means["S"]},
            "beta": {"unit": self._means["S"]},
            "rho": rho_limits(self._options.get("stationary", False)),
        }
        designs, covered = {}, np.ones(len(quotes), dtype=bool)
        for name, effect in self._effects.items():
            matrix, has_value = effect.matrix(quotes, cells)
            parameters = tuple(effect.parameters)
            designs[name] = Design(name, parameters, matrix, effect.by_row, **ranges[name])
            covered &= has_value
        pricer = make_pricer(self._pricer, quotes, self._formula[1], self._means["S"])
        regressors = self._regressors(quotes)
        mean = _BiasedPrice(pricer, regressors.get("alpha"), regressors.get("beta"))
        terms = (designs["sigma2"], *self._extra_designs(), *(designs[n] for n in regressors))
        starts = np.ones(len(quotes), dtype=bool)
        return Problem(quotes.price, mean, terms, designs.get("rho"), groups, starts), covered

    def _starts(self) -> list[Floats]:
        overall, by_cell = implied_variances(self._panel)
        by_cell = np.clip(by_cell, overall / 4, overall * 4)
        targets: list[dict[str, float | Floats]] = [
            {"sigma2": overall, "rho": 0.0},
            {"sigma2": by_cell, "rho": 0.5},
            {"sigma2": overall, "rho": 0.9},
        ]
        if "rho" in self._effects:
            # Local minima differ mostly in which cells let rho absorb their mean error.
            rng = np.random.default_rng(0)
            targets += [
                {"sigma2": by_cell, "rho": rng.uniform(0, 1.1, len(by_cell))} for _ in range(4)
            ]
        return nearest_params(self._problem, [target | {"psi": 1.0} for target in targets])

    def _description(self) -> dict[str, object]:
        shown = {
            _QUANTITIES[option]: self._options[option] or "none"
            for option in _QUANTITIES
            if option in self._options
        }
        facts: dict[str, object] = {"Structure": ", ".join(f"{k} {v}" for k, v in shown.items())}
        if self._pricer != "black_scholes":
            facts["Pricer"] = describe_pricer(*self._formula)
        return facts
