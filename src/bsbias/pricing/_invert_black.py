"""Invert the Black-Scholes formula to full precision.

With x = |log(asset / cash)| and s = σ√T, the time value over √(asset · cash) is
b = v · (M(d₁) − M(d₂)), where v is its derivative in s and M is Mills' ratio. What b lacks of its
ceiling is v · (M(−d₁) + M(d₂)). Halley's method runs on the logarithm of whichever is smaller,
so neither tail underflows or cancels.
"""

import numpy as np
from scipy.special import ndtri

from bsbias.pricing._arguments import TINY, Floats
from bsbias.pricing._normal import ROOT_TWO_PI, mills

_BLOCK = 16_384  # rows whose temporaries stay in the processor's cache


def implied_deviation(time_value: Floats, headroom: Floats, asset: Floats, cash: Floats) -> Floats:
    """σ√T for flat arrays of positive distances from the price to its floor and its ceiling."""
    deviation = np.empty(len(asset))
    for start in range(0, len(asset), _BLOCK):
        rows = slice(start, start + _BLOCK)
        deviation[rows] = _solve(time_value[rows], headroom[rows], asset[rows], cash[rows])
    return deviation


def _solve(time_value: Floats, headroom: Floats, asset: Floats, cash: Floats) -> Floats:
    smaller = np.minimum(asset, cash)
    x = np.log1p(np.abs(asset - cash) / smaller)
    side = np.where(time_value <= headroom, 1.0, -1.0)
    gap = np.minimum(time_value, headroom)
    target = np.log(gap) - np.log(smaller / ROOT_TWO_PI) - x / 2

    # Two lower bounds: the price is below N(d₁), and below its at-the-money tangent.
    d1 = side * ndtri(np.maximum(gap / smaller, TINY))
    root = np.sqrt(d1 * d1 + 2 * x)
    s = np.where(d1 < 0, 2 * x / np.maximum(root - d1, TINY), root + d1)
    s = np.maximum(s, np.maximum(ROOT_TWO_PI * time_value / smaller, TINY))

    solution, rows = np.full(len(s), np.nan), np.arange(len(s))
    for _ in range(60):
        h, t = -x / s, s / 2
        ratio = _value_over_vega(h, t, side)
        newton = (target + (h * h + t * t) / 2 - np.log(ratio)) * ratio * side
        bend = (h * h - t * t) / s - side / ratio
        step = newton / np.clip(1 + newton * bend / 2, 0.25, 4)
        s = np.maximum(s + step, s / 4)
        # The error left after a step is about its cube.
        going = np.abs(step) > 2e-6 * s
        if not going.all():
            solution[rows[~going]] = s[~going]
            rows, s, x, side, target = (a[going] for a in (rows, s, x, side, target))
            if not len(rows):
                break
    return solution


def _value_over_vega(h: Floats, t: Floats, side: Floats) -> Floats:
    ratio = mills(side * (h + t)) - side * mills(h - t)
    close = (t < 1e-3) & (side > 0)
    if close.any():  # the difference cancels, so take its Taylor series
        h, t = h[close], t[close]
        level = mills(h)
        first = 1 + h * level
        third = 2 * first + h * (level + h * first)
        ratio[close] = t * (2 * first + t * t * third / 3)
    return ratio
