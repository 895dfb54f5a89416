"""The exponential model's exponent, its knots, and its regression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.estimation._problem import Design, Problem
from bsbias.exceptions import SpecificationError
from bsbias.models.base._specification import Specification
from bsbias.models.base._starts import implied_variances, nearest_params
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._rows import LEAST_VARIANCE, RowPricer, RowWise
from bsbias.models.terms._effects import rho_limits

PARAMETERS = ("alpha1", "alpha2", "beta1", "beta2", "gamma1", "gamma2")
NEAR = 0.1


def exponent_terms(m: Floats, maturity: Floats, knots: tuple[float, float]) -> Floats:
    """A column for each of `PARAMETERS`."""
    t1 = maturity - knots[0]
    near, middle = np.minimum(np.abs(m), NEAR), np.clip(t1, 0, knots[1] - knots[0])
    m2, t2 = near * (2 * np.abs(m) - near), middle * (2 * t1 - middle)
    return np.column_stack([m, m2, t1, t2, m * t1, m * t2])


@dataclass(frozen=True)
class _ScaledPrice(RowWise):
    """A price times a factor. It is a put's own price where ``parity`` is not zero."""

    pricer: RowPricer
    parity: Floats | None

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        price, (slope,) = self.pricer(values[:1], rows)
        factor = np.exp(values[1])
        parity = 0.0 if self.parity is None else self.parity[rows]
        price = np.maximum(price - parity, 0) * factor
        return price + parity, [slope * factor, price]


def _knots(panel: Panel, given: Sequence[float] | None) -> tuple[float, float]:
    if given is None:
        maturity, classes = panel.quotes.maturity, panel.cells % panel.grid.shape[1]
        if panel.grid.shape[1] >= 4:
            low, high = sorted(maturity[classes == code].mean() for code in (2, 3))
        else:
            low, high = np.quantile(maturity, [0.5, 0.75])
        return float(low), float(high)
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 < low <= high < np.inf:
        raise SpecificationError(
            f"knots must be two maturities in years, the smaller first; got {given!r}."
        )
    return low, high


class ExponentialSpecification(Specification):
    """One smile is a small factor on a call and a large one on the put of its strike, or the
    reverse. So in a sample with ``both_kinds``, puts add six terms of their own to the exponent.
    """

    name, title = "exponential", "Exponential Black-Scholes regression"
    never_negative = True

    def __init__(
        self, panel: Panel, knots: Sequence[float] | None, stationary: bool, pricer: Pricer
    ) -> None:
        self.knots, self.pricer = _knots(panel, knots), pricer
        puts = panel.quotes.kept_puts
        self._only_puts = bool(puts.all())
        self.both_kinds = bool(puts.any()) and not self._only_puts
        self._spot = float(panel.quotes.spot.mean())
        own = {"knots": list(self.knots), "stationary": bool(stationary)}
        super().__init__(panel, own | pricer.unusual_options)

    def build_problem(self, quotes: Quotes, cells: Ints | None = None) -> tuple[Problem, Bools]:
        one, everywhere = np.ones((1, 1)), np.ones(len(quotes), dtype=bool)
        terms = exponent_terms(quotes.moneyness, quotes.maturity, self.knots)
        # A kind that the sample lacks is priced from the other, by put-call parity.
        names, parity = list(PARAMETERS), None
        if self._only_puts:
            parity = quotes.net_spot - quotes.discounted_strike
        elif self.both_kinds:
            parity = quotes.to_call(np.zeros(len(quotes)))
            terms = np.hstack([terms, terms * quotes.puts[:, None]])
            names += [f"{name}_put" for name in PARAMETERS]
        designs = (
            Design("sigma2", ("sigma2",), one, lower=LEAST_VARIANCE),
            Design("exponent", tuple(names), terms, by_row=True),
        )
        ar = Design("rho", ("rho",), one, **rho_limits(self.options["stationary"]))
        mean = _ScaledPrice(self.pricer.on(quotes, self._spot), parity)
        groups = np.zeros(len(quotes), dtype=np.int32)
        return Problem(quotes.price, mean, designs, ar, groups, everywhere), everywhere

    def starts(self) -> list[Floats]:
        variance = implied_variances(self.panel)[0]
        return nearest_params(self.problem, [{"sigma2": variance, "rho": r} for r in (0.0, 0.9)])

    def description(self) -> dict[str, object]:
        return {"Knots (years)": f"{self.knots[0]:.4f}, {self.knots[1]:.4f}"} | self.pricer.facts
