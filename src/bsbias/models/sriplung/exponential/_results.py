"""The exponential model's tables, by class of option."""

from __future__ import annotations

from itertools import product
from typing import Any, cast

import numpy as np
import pandas as pd

from bsbias._summary import Table
from bsbias._typing import Floats
from bsbias.models.base._cautions import remarks_on_puts
from bsbias.models.base._classical import ModelResults
from bsbias.models.base._volatility import with_volatility
from bsbias.models.sriplung.exponential._specification import NEAR, ExponentialSpecification

_CLASSES = {"moneyness": ["otm", "atm", "itm"], "maturity": ["short", "medium", "long"]}
# Each term of a class's polynomial, with its powers of m and of T1.
_TERMS = {
    "intercept": (0, 0),
    "m": (1, 0),
    "m2": (2, 0),
    "T1": (0, 1),
    "T1_2": (0, 2),
    "m_T1": (1, 1),
    "m_T1_2": (1, 2),
}


def class_polynomials(knots: tuple[float, float]) -> Floats:
    """By class, power of m and power of T1: that coefficient's weights on `PARAMETERS`."""
    span = knots[1] - knots[0]
    m2_pieces = ([-(NEAR**2), -2 * NEAR, 0], [0, 0, 1], [-(NEAR**2), 2 * NEAR, 0])
    t2_pieces = ([0, 0, 0], [0, 0, 1], [-(span**2), 2 * span, 0])
    one, x = [1, 0, 0], [0, 1, 0]
    polynomials = [
        [np.outer(*pair) for pair in ((x, one), (m2, one), (one, x), (one, t2), (x, x), (x, t2))]
        for m2, t2 in product(m2_pieces, t2_pieces)
    ]
    return np.moveaxis(np.array(polynomials, dtype=float), 1, -1)


class ExponentialBSResults(ModelResults):
    """The results of `ExponentialBSModel`.

    Its nine classes are where the exponent is one polynomial: m up to -0.1 (otm), between (atm)
    or from 0.1 (itm), crossed with T before (short), between (medium) or past (long) the knots.
    With both calls and puts, the tables have each class twice, under a first level ``kind``.
    """

    @property
    def _spec(self) -> ExponentialSpecification:
        return cast(ExponentialSpecification, self._fit.spec)

    @property
    def knots(self) -> tuple[float, float]:
        """The two maturity knots, in years."""
        return self._spec.knots

    def _polynomials(self) -> Floats:
        polynomials = class_polynomials(self.knots)
        if not self._spec.both_kinds:
            return polynomials
        calls, puts = (np.concatenate([polynomials, k * polynomials], axis=-1) for k in (0, 1))
        return np.concatenate([calls, puts])

    def _by_class(self, weights: dict[str, Floats], columns: dict[str, Any]) -> pd.DataFrame:
        for name, matrix in weights.items():
            contrasts = np.pad(matrix, ((0, 0), (1, 1)))
            columns[name] = contrasts @ self._estimate.params
            columns[f"{name}_se"] = self._estimate.standard_errors(contrasts)
        levels = ({"kind": ["call", "put"]} if self._spec.both_kinds else {}) | _CLASSES
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        return pd.DataFrame(columns, index=index)

    def class_effects(self) -> pd.DataFrame:
        """The exponent's coefficients in each of the nine classes, with standard errors.

        The terms are 1, m, m², T1, T1², m T1 and m T1², where T1 is T less the first knot.

        Returns
        -------
        DataFrame
            A row for each class.
        """
        polynomials = self._polynomials()
        return self._by_class({name: polynomials[:, i, j] for name, (i, j) in _TERMS.items()}, {})

    def class_derivatives(self) -> pd.DataFrame:
        """The exponent's slopes in m and in T at each class's means, with standard errors.

        They are the proportional change in price, beyond Black-Scholes, for a unit change in m
        or T. An empty class has missing values.

        Returns
        -------
        DataFrame
            A row for each class.
        """
        quotes = self._fit.panel.quotes
        m, maturity = quotes.moneyness, quotes.maturity
        codes = 3 * (1 + (m >= NEAR) - (m <= -NEAR).astype(int))
        codes += (maturity >= self.knots[0]).astype(int) + (maturity > self.knots[1])
        codes += 9 * (quotes.kept_puts & self._spec.both_kinds)
        polynomials = self._polynomials()
        rows = np.bincount(codes, minlength=len(polynomials))
        divisor = np.where(rows, rows, np.nan)
        means = [np.bincount(codes, x, len(rows)) / divisor for x in (m, maturity)]
        points = (means[0], means[1] - self.knots[0])
        powers = [np.column_stack([x * 0 + 1, x, x**2]) for x in points]
        slopes = [np.column_stack([x * 0, x * 0 + 1, 2 * x]) for x in points]
        weights = {
            "d_m": np.einsum("ci,cj,cijp->cp", slopes[0], powers[1], polynomials),
            "d_T": np.einsum("ci,cj,cijp->cp", powers[0], slopes[1], polynomials),
        }
        return self._by_class(weights, {"rows": rows, "mean_m": means[0], "mean_T": means[1]})

    def _tables(self) -> list[Table]:
        columns = with_volatility(self.params.to_numpy()[:1], self.bse.to_numpy()[:1])
        slopes = self.class_derivatives().drop(columns=["mean_m", "mean_T"])
        return [
            Table(pd.DataFrame(columns, index=["all options"]), "Variance and volatility"),
            Table(slopes, "Slopes of the exponent in m and T, at each class's means"),
        ]

    def _remarks(self) -> list[str]:
        own = ["Coefficients that end in _put are what puts add to those of calls."]
        return own * self._spec.both_kinds + remarks_on_puts(self._fit.panel.quotes)
