"""Minimum-variance deltas, each of a call in its forward."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from bsbias._typing import Floats
from bsbias.models.surface.families import _black
from bsbias.models.surface.periods._period import Period
from bsbias.studies.comparison._positions import Positions

_SLOPE_STEP, _SKEW_STEP = 0.25, 0.5  # in standard deviations at the money
_MATURITIES = np.array([[0.5], [1.0], [2.0]])  # as multiples of the option's own
# Prior standard deviations of the quadratic's level, slope and curvature. The level is the change
# in volatility for a unit of return, times the root of the maturity.
_PRIOR = np.array([0.15, 0.08, 0.04])
_LARGEST = 5.0  # times the size of a period's ninth decile


def minimum_variance_delta(period: Period, moneyness: Floats, maturity: Floats) -> Floats:
    """The family's own, if it says how its prices move, and otherwise that of its surface."""
    assert period.fit is not None
    if own := getattr(period.form, "minimum_variance_delta", None):
        return np.asarray(own(period.fit.params, moneyness, maturity))
    return surface_delta(period, moneyness, maturity)


def surface_delta(period: Period, moneyness: Floats, maturity: Floats) -> Floats:
    """The delta that a surface implies if its skew comes from stochastic volatility.

    As the forward rises, the option slides along the smile, and the whole smile shifts. To first
    order the shift is R times the skew S at the money, where R = 2 + d log|S| / d log T lies from
    1 to 2 (Bergomi 2009). The slide alone would move delta the wrong way.
    """
    assert period.outline is not None
    years, expiry = np.unique(maturity, return_inverse=True)
    level = np.interp(years, period.outline.maturities, period.outline.volatilities)
    deviation = level * np.sqrt(years)
    around = (_MATURITIES * years).ravel()
    steps = _SKEW_STEP * (np.sqrt(_MATURITIES) * deviation).ravel()
    shorter, skew, longer = _slopes(period, np.ones(len(around)), around, steps)[1].reshape(3, -1)
    shift = 2 * skew + (longer - shorter) / np.log(_MATURITIES[2] / _MATURITIES[0])
    shift = np.clip(shift, np.minimum(skew, 2 * skew), np.maximum(skew, 2 * skew))
    volatility, slope = _slopes(period, moneyness, maturity, _SLOPE_STEP * deviation[expiry])
    plain = ndtr(_black.d1(moneyness, maturity, volatility))
    vega = _black.vega(moneyness, maturity, volatility)
    return np.asarray(plain + vega * (shift[expiry] - slope))


def _slopes(period: Period, x: Floats, maturity: Floats, step: Floats) -> tuple[Floats, Floats]:
    """The surface's volatility, and its slope in log moneyness."""
    points = np.concatenate([x * np.exp(-step), x, x * np.exp(step)])
    below, here, above = period.volatility(points, np.tile(maturity, 3)).reshape(3, -1)
    return here, (above - below) / (2 * step)


class HullWhite:
    """Hull and White's (2017) quadratic in delta, learnt from the hedges that have been closed.

    Calls and puts share it, as parity asks. A period's options share one shock to volatility, so
    together they count as one observation, and a normal prior keeps a short history near zero.
    """

    def __init__(self) -> None:
        self._gram, self._score = np.zeros((3, 3)), np.zeros(3)
        self._squares, self._periods = 0.0, 0

    @staticmethod
    def _terms(held: Positions) -> Floats:
        years = held.opening.maturity
        density = _black.vega(held.moneyness, years, held.volatility) / np.sqrt(years)
        return np.polynomial.legendre.legvander(2 * held.call_delta - 1, 2) * density[:, None]

    def delta(self, held: Positions) -> Floats:
        if not self._squares > 0:
            return held.call_delta
        penalty = np.diag(self._squares / self._periods / _PRIOR**2)
        coefficients = np.linalg.solve(self._gram + penalty, self._score)
        return np.asarray(held.call_delta + self._terms(held) @ coefficients)

    def learn(self, held: Positions) -> None:
        if held.wild.all():
            return
        rows, terms, gain = held.opening, self._terms(held), held.underlying_gain
        unit, move = rows.discount * held.forward, gain / held.net_spot
        errors = (held.option_gain - held.shares(held.call_delta) * gain) / unit
        # What gamma and theta earn is known, and would only add noise.
        gamma = terms[:, 0] / (held.volatility * np.sqrt(rows.maturity))
        errors -= gamma * (move**2 - held.volatility**2 * held.years_held) / 2
        errors, design = errors[~held.wild], (terms * move[:, None])[~held.wild]
        limit = _LARGEST * np.quantile(np.abs(errors), 0.9, method="lower")
        errors = np.clip(errors, -limit, limit)
        self._gram += design.T @ design / len(errors)
        self._score += design.T @ errors / len(errors)
        self._squares += float(np.mean(errors**2))
        self._periods += 1
