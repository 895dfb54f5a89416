"""Sriplung's exponential model: Black-Scholes times a smooth function of moneyness and maturity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._panel import Panel, arrange
from bsbias.data._quotes import Quotes
from bsbias.estimation._problem import Design, Problem
from bsbias.exceptions import SpecificationError
from bsbias.models._cellwise import rho_limits
from bsbias.models._exponent import PARAMETERS, ExponentialBSResults, exponent_terms
from bsbias.models._model import Model
from bsbias.models._pricers import LEAST_VARIANCE, BlackScholes, RowWise
from bsbias.models._starts import implied_variances, nearest_params


@dataclass(frozen=True)
class _ScaledPrice(RowWise):
    pricer: BlackScholes

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        price, (slope,) = self.pricer(values[:1], rows)
        factor = np.exp(values[1])
        price = np.maximum(price, 0) * factor
        return price, [slope * factor, price]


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


class ExponentialBSModel(Model[ExponentialBSResults]):
    """Sriplung's (1993) prediction model, whose prices are never negative.

    With moneyness m and T years to expiry::

        price = F(sigma2) exp(alpha1 m + alpha2 m2 + beta1 T1 + beta2 T2
                              + gamma1 m T1 + gamma2 m T2) + error
        error = rho * previous error + innovation

    m2 is m squared within 0.1 of the money. T1 is T less the first knot, and T2 is zero before
    that knot and T1 squared up to the second. Beyond, each goes on as a straight line.

    Parameters
    ----------
    data : DataFrame or path
    knots : pair of float, optional
        In years. By default, the mean T of the third and fourth maturity classes; with fewer
        than four classes, the median and upper quartile of T.
    stationary, **options
        As in `RobustBSModel`: ``lag``, ``cells``, ``weights``, ``puts``, ``expiry_time``, and
        the options of `read_quotes`.

    Attributes
    ----------
    knots : tuple of float

    Examples
    --------
    >>> import bsbias
    >>> data = bsbias.load_example()
    >>> results = bsbias.ExponentialBSModel(data[:3000]).fit()
    >>> len(results.forecast(data[3000:].drop(columns="price")))
    700
    """

    _title = "Exponential Black-Scholes regression"
    _results_class = ExponentialBSResults

    def __init__(
        self,
        data: Any,
        *,
        knots: Sequence[float] | None = None,
        stationary: bool = False,
        **options: Any,
    ) -> None:
        panel = arrange(data, **options)
        self.knots = _knots(panel, knots)
        super().__init__(panel, {"knots": list(self.knots), "stationary": bool(stationary)})

    def _pose(self, quotes: Quotes, cells: Ints | None = None) -> tuple[Problem, Bools]:
        one, everywhere = np.ones((1, 1)), np.ones(len(quotes), dtype=bool)
        terms = exponent_terms(quotes.moneyness, quotes.maturity, self.knots)
        designs = (
            Design("sigma2", ("sigma2",), one, lower=LEAST_VARIANCE),
            Design("exponent", PARAMETERS, terms, by_row=True),
        )
        ar = Design("rho", ("rho",), one, **rho_limits(self._options["stationary"]))
        mean, groups = _ScaledPrice(BlackScholes.of(quotes)), np.zeros(len(quotes), dtype=np.int32)
        return Problem(quotes.price, mean, designs, ar, groups, everywhere), everywhere

    def _starts(self) -> list[Floats]:
        variance = implied_variances(self._panel)[0]
        return nearest_params(self._problem, [{"sigma2": variance, "rho": r} for r in (0.0, 0.9)])

    def _description(self) -> dict[str, object]:
        return {"Knots (years)": f"{self.knots[0]:.4f}, {self.knots[1]:.4f}"}
