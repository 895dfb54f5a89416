"""How the errors last and move together, and errors drawn to match."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bsbias._typing import Floats, Ints
from bsbias.data.sample._series import recur, starts_of
from bsbias.models.panel._specification import PanelFit

_MOST = 0.999
_QUANTILES = np.linspace(0, 1, 1001)


@dataclass(frozen=True)
class _Series:
    """One value for each pair of a series and a period, in that order; ``codes`` maps the rows."""

    codes: Ints
    gaps: Floats

    @classmethod
    def of(cls, series: Ints, periods: Ints) -> _Series:
        count = int(periods.max()) + 1
        codes, pairs = pd.factorize(series.astype(np.int64) * count + periods, sort=True)
        gaps = np.diff(pairs % count, prepend=0)
        return cls(codes, np.where(starts_of(pairs // count), np.inf, gaps))

    def means(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.codes, values) / np.bincount(self.codes))

    def persistence(self, values: Floats) -> float:
        """The ρ for which ρ^gap matches the correlation of successive values."""
        from scipy.optimize import brentq

        later = np.flatnonzero(np.isfinite(self.gaps))
        means = self.means(values)
        products = means[later] @ means[later - 1]
        if products <= 0:
            return 0.0 if len(later) else np.nan
        squares = (means[later] ** 2 + means[later - 1] ** 2) / 2
        by_gap = np.bincount(self.gaps[later].astype(int), squares)

        def excess(rho: float) -> float:
            return float(by_gap @ rho ** np.arange(len(by_gap)) - products)

        return _MOST if excess(_MOST) <= 0 else float(brentq(excess, 0, _MOST, xtol=1e-6))

    def draw(self, rho: float, rng: np.random.Generator) -> Floats:
        carry = np.nan_to_num(rho) ** self.gaps
        return recur(carry, np.sqrt(1 - carry**2) * rng.standard_normal(len(carry)))[self.codes]


class ErrorProcess:
    """Standardised errors as a cell's part, a strike's part, and a row's own.

    ``shared`` is the first one's share of the variance, and ``own`` the last one's. The first two
    last from one period to the next with correlations ``cell_rho`` and ``rho``. All this holds for
    the errors' normal scores; their tails are the sample's.
    """

    def __init__(self, fit: PanelFit) -> None:
        spec = fit.spec
        periods, self._scales = spec.periods.codes, fit.state["scales"]
        counts = np.bincount(periods)[periods]
        errors = fit.innovations / np.sqrt(1 - 1 / np.maximum(counts, 2))
        informative = counts > 1
        self._sizes = np.quantile(np.abs(errors[informative]), _QUANTILES)
        ranks = pd.Series(errors).where(informative).rank().to_numpy()
        scores = np.nan_to_num(ndtri((ranks - 0.5) / informative.sum()))
        self._cells = _Series.of(fit.panel.cells, periods)
        self._strikes = _Series.of(spec.strikes, periods)
        together = _pair_products(scores, self._strikes.codes)
        strike_means = self._strikes.means(scores)
        cell_of_strike = np.empty(len(strike_means), dtype=int)
        cell_of_strike[self._strikes.codes] = self._cells.codes
        self.shared = float(np.clip(_pair_products(strike_means, cell_of_strike, 0.0), 0, 0.95))
        self.own = float(np.clip(1 - together, 0, 1 - self.shared))
        self.cell_rho = self._cells.persistence(scores)
        sizes = np.bincount(cell_of_strike)[self._cells.codes]
        rest = scores - np.where(sizes > 2, self._cells.means(scores)[self._cells.codes], 0)
        self.rho = self._strikes.persistence(rest)

    def draw(self, rng: np.random.Generator) -> Floats:
        """An error in money for each row, as likely above zero as below."""
        scores = np.sqrt(self.shared) * self._cells.draw(self.cell_rho, rng)
        scores += np.sqrt(max(1 - self.shared - self.own, 0)) * self._strikes.draw(self.rho, rng)
        scores += np.sqrt(self.own) * rng.standard_normal(len(scores))
        sizes = np.interp(2 * ndtr(np.abs(scores)) - 1, _QUANTILES[:-1], self._sizes[:-1])
        return np.asarray(np.copysign(sizes, scores) / self._scales)


def _pair_products(values: Floats, codes: Ints, otherwise: float = 1.0) -> float:
    """The mean product of two different values with the same code."""
    counts = np.bincount(codes)
    products = np.bincount(codes, values) ** 2 - np.bincount(codes, values**2)
    paired = counts > 1
    if not paired.any():
        return otherwise
    return float((products[paired] / (counts[paired] - 1)).sum() / counts[paired].sum())
