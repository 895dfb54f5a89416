"""From prices to levels, effects and weights.

Weights that follow the fit at every step can feed back, and carry an effect off to where vega is
zero. So they are held while the loss is minimised, and renewed only a few times.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bsbias._typing import Floats
from bsbias.data._quotes import Quotes
from bsbias.estimation._absorbed import AbsorbedRegression, Point, Regressors, blocks
from bsbias.exceptions import InsufficientDataError
from bsbias.models.panel._noise import Noise, exposures, fit_noise
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._rows import RowPricer

LOG_LIMITS = (float(np.log(1e-4)), float(np.log(50.0)))
# Only the start depends on this guess.
_FIRST_NOISE = Noise(0.05, 2e-4, 5e-4)
_ROUNDS, _ROUGHLY = 4, 1e-2
_ROWS_FOR_NOISE = 10_000


def volatility_at(index: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(index, *LOG_LIMITS)))


@dataclass(frozen=True)
class Prices:
    """Prices in call units, as a function of log volatility."""

    pricer: RowPricer
    distance: Floats
    maturity: Floats

    @classmethod
    def of(cls, pricer: RowPricer, quotes: Quotes) -> Prices:
        return cls(pricer, np.log1p(quotes.moneyness) ** 2 / quotes.maturity, quotes.maturity)

    def __call__(self, index: Floats, rows: slice) -> tuple[Floats, Floats, Floats]:
        variance = volatility_at(index) ** 2
        price, (slope,) = self.pricer([variance], rows)
        vomma_ratio = 1 + self.distance[rows] / variance - variance * self.maturity[rows] / 4
        inside = (index > LOG_LIMITS[0]) & (index < LOG_LIMITS[1])
        return price, 2 * variance * slope * inside, vomma_ratio

    def everywhere(self, index: Floats) -> Floats:
        """Every row's price, and its slope."""
        found = np.empty((2, len(index)))
        for rows in blocks(len(index)):
            found[:, rows] = self(index[rows], rows)[:2]
        return found


@dataclass(frozen=True)
class Solved:
    """``scales`` are the reciprocals of the errors' standard deviations."""

    point: Point
    noise: Noise
    scales: Floats


@dataclass(frozen=True)
class Guess:
    """Where the search starts. ``centre`` is the typical level."""

    point: Point
    centre: float
    noise: Noise = _FIRST_NOISE


def solve(
    quotes: Quotes,
    pricer: Pricer,
    prices: Prices,
    regressors: Regressors,
    maxiter: int,
    near: Guess | None = None,
) -> Solved:
    """Feasible weighted least squares, under the pseudo-Huber loss."""
    guess = near or _start(quotes, pricer, regressors)
    point, centre, noise = guess.point, guess.centre, guess.noise
    count, codes = len(quotes), regressors.codes
    some = np.sort(np.random.default_rng(0).choice(count, min(count, _ROWS_FOR_NOISE), False))
    few = quotes.take(some)
    few_prices = Prices.of(prices.pricer.take(some), few)
    scales, weights = np.ones((2, count))
    for number in range(_ROUNDS):
        index = regressors.index(point.params, point.levels)
        exposed = exposures(few, volatility_at(index[some]))
        errors = few.price - few_prices.everywhere(index[some])[0]
        # The share of each error that its period's level has not taken up.
        residual_share = 1 - weights[some] / np.bincount(codes, weights)[codes[some]]
        if (seen := residual_share > 0.05).any():
            noise = fit_noise(errors[seen] / np.sqrt(residual_share[seen]), exposed[:, seen], noise)
        if number and _unchanged(scales[some] * noise.deviation(exposed)):
            break
        for rows in blocks(count):
            exposed = exposures(quotes, volatility_at(index[rows]), rows)
            scales[rows] = 1 / noise.deviation(exposed)
            weights[rows] = (exposed[0] * scales[rows]) ** 2
        regression = AbsorbedRegression(quotes.price, prices, regressors, scales, centre)
        point = regression.solve(point, maxiter, _ROUGHLY)
    return Solved(regression.solve(point, maxiter), noise, scales.copy())


def _unchanged(ratios: Floats) -> bool:
    return bool(np.abs(np.log(ratios)).mean() < 0.03)


def _identity(index: Floats, rows: slice) -> tuple[Floats, Floats, float]:
    return index, np.ones(len(index)), 0.0


def _start(quotes: Quotes, pricer: Pricer, regressors: Regressors) -> Guess:
    """A regression of log implied volatility, where there is one."""
    volatility = pricer.rough_implied(quotes)
    solved = volatility > 0
    if not solved.any():
        raise InsufficientDataError(
            "No price has an implied volatility. Check the units of price, spot and strike."
        )
    y, scales = np.log(np.where(solved, volatility, 1.0)), np.empty(len(quotes))
    for rows in blocks(len(quotes)):
        exposed = exposures(quotes, volatility_at(y[rows]), rows)
        scales[rows] = solved[rows] * exposed[0] / _FIRST_NOISE.deviation(exposed)
    weights = scales**2
    centre = float(y @ weights / weights.sum())
    codes, width = regressors.codes, regressors.design.matrix.shape[1]
    levels = (np.bincount(codes, weights * y) + centre) / (np.bincount(codes, weights) + 1)
    point = Point(np.zeros(width), levels)
    point = AbsorbedRegression(y, _identity, regressors, scales, centre).solve(point, 12, 1e-3)
    return Guess(replace(point, passes=0), centre)
