"""Prices from a local volatility, by implicit steps of Dupire's forward equation.

Andreasen and Huge (2011) showed that such steps, however long, leave the calls on a grid convex in
the strike and rising with maturity. The grid's values are taken as the coefficients of a cubic
B-spline, which keeps both properties at every strike and has a continuous density.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.special import erfcx

from bsbias._typing import Floats, Ints

_SPACING = 0.08  # between knots, as a share of their distance from the forward
_REACH = 8.0  # of the grid, in log(K/F)
_EXACT_WITHIN = 4.0  # standard deviations


class StrikeGrid:
    """Strikes that are dense within ``scale`` of the forward, in log(K/F), and ever sparser."""

    def __init__(self, scale: float) -> None:
        half = int(np.arcsinh(_REACH / scale) / _SPACING) + 3
        knots = np.exp(scale * np.sinh(_SPACING * np.arange(-half, half + 1)))
        self._knots = knots / knots[half - 1 : half + 2].mean()
        # A spline with these abscissae (Greville's) reproduces a straight line.
        nodes = (self._knots[1:-3] + self._knots[2:-2] + self._knots[3:-1]) / 3
        gaps = np.diff(nodes)
        self.nodes, self.middle = nodes[1:-1], half - 3  # the ends keep a time value of zero
        self.widths = (gaps[1:] + gaps[:-1]) / 2
        self.diagonal, self.beside = 1 / gaps[1:] + 1 / gaps[:-1], -1 / gaps[1:-1]

    def interpolation(self, moneyness: Floats) -> tuple[Ints, Floats, Floats]:
        """Each point's time value is a weighted sum of four nodes', plus a constant."""
        inside = np.clip(moneyness, self._knots[4], self._knots[-5] * (1 - 1e-12))
        matrix = BSpline.design_matrix(inside, self._knots, 3, extrapolate=True)
        nodes, weights = matrix.indices.reshape(-1, 4) - 1, matrix.data.reshape(-1, 4)
        side = np.where(moneyness < 1, 1.0, -1.0)[:, None]
        payoffs = np.maximum(side * (self.nodes[nodes] - 1), 0)
        return nodes, weights, (weights * payoffs).sum(axis=1)


def _value_over_vega(k: Floats, deviation: Floats) -> Floats:
    """Black's time value over φ(d₁), as a difference of Mills' ratios."""
    centre, half = k / deviation / np.sqrt(2), deviation / np.sqrt(8)
    return np.asarray(np.sqrt(np.pi / 2) * (erfcx(centre - half) - erfcx(centre + half)))


def step_variances(k: Floats, start: Floats, end: Floats, full: Floats) -> Floats:
    """The variance at each log strike with which one implicit step gives Black's prices.

    A plain step would fatten the tails. The steps (rows) go from the total variance ``start`` to
    ``end``, and one that stops short of ``full`` has the lesser variance at every strike.
    """
    start, end, full = start[:, None], end[:, None], full[:, None]
    start = np.maximum(start, 1e-30)
    k = np.minimum(np.abs(k), _EXACT_WITHIN * np.sqrt(full))
    fading = np.exp((end - start) / 8 - k**2 / 2 * (1 / start - 1 / end))
    gain = _value_over_vega(k, np.sqrt(end)) - fading * _value_over_vega(k, np.sqrt(start))
    return np.asarray(np.maximum(2 * np.sqrt(end) * gain, 1e-6 * (end - start)))


@dataclass(frozen=True)
class ImplicitStep:
    """One implicit step, solved: the time values ``after`` it, and what they gained."""

    after: Floats
    gain: Floats
    mass: Floats
    factors: tuple[Floats, Floats]

    @classmethod
    def take(cls, grid: StrikeGrid, before: Floats, mass: Floats) -> ImplicitStep:
        """``mass`` is each node's width over half its variance in the step, in units of K/F."""
        diagonal, beside, _ = dpttrf(mass + grid.diagonal, grid.beside)
        right = mass * before
        right[grid.middle] += 1  # the payoff's kink
        after = dpttrs(diagonal, beside, right)[0]
        return cls(after, after - before, mass, (diagonal, beside))

    def carry(self, changes: Floats) -> None:
        """Turn changes before the step, a contiguous row each, into those after it."""
        changes *= self.mass
        dpttrs(*self.factors, changes.T, overwrite_b=True)
