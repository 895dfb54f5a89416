"""Invert the Black-Scholes formula to full precision.

With x = |log(asset / cash)| and s = σ√T, the time value over √(asset · cash) is
b = v · (M(d₁) − M(d₂)), where v is its derivative in s and M is Mills' ratio. What b lacks of its
ceiling is v · (M(−d₁) + M(d₂)). Householder's method runs on the logarithm of whichever is smaller,
so neither tail underflows or cancels. From a table of solutions, one step is nearly always enough.
"""

from functools import cache

import numpy as np
from scipy.special import expit, ndtri

from bsbias.pricing._arguments import TINY, Floats, Ints
from bsbias.pricing._normal import ROOT_TWO_PI, mills
from bsbias.pricing.inversion._search import ROUNDING, diagnose

# The table's axes are log x, and the log odds of the price within its range less log x, squeezed.
_LOG_X = np.linspace(-11.0, 2.0, 105)
_ODDS = np.linspace(-0.95, 0.7, 241)
_SQUEEZE = 10.0
_SETTLED = 2e-4  # a relative step that leaves an error of about its fourth power


def invert_black(
    price: Floats, asset: Floats, cash: Floats, root: Floats, sign: Floats | float
) -> tuple[Floats, Ints]:
    """Volatilities and places in ``REASONS``, from flat arrays of the two legs and of √T."""
    floor, ceiling = np.maximum(sign * (asset - cash), 0.0), np.where(sign > 0, asset, cash)
    time_value, headroom, size = price - floor, ceiling - price, np.maximum(asset, cash)
    code = np.zeros(len(price), dtype=np.intp)
    doubtful = np.flatnonzero(~((time_value > ROUNDING * size) & (headroom > 0) & (root > 0)))
    if len(doubtful):
        code[doubtful] = diagnose(*(a[doubtful] for a in (price, floor, ceiling, root, size)))
        time_value[doubtful[code[doubtful] > 0]] = np.nan

    # Rows with no solution go through as NaN, which is quicker than taking them out.
    with np.errstate(all="ignore"):
        smaller = np.minimum(asset, cash)
        x = np.log1p((size - smaller) / smaller)
        below, above = time_value / smaller, headroom / smaller
        s = _look_up(x, below / above)
        step = _step(s, x, *_objective(x, below, above))
        s += step
        rough = np.flatnonzero(~(np.abs(step) < _SETTLED * s) & (code == 0))
    if len(rough):
        s[rough] = _solve(x[rough], np.maximum(below[rough], 5e-324), above[rough])
    return s / root, code


def _objective(x: Floats, below: Floats, above: Floats) -> tuple[Floats, Floats]:
    """1 to work from the floor or -1 from the ceiling, and the logarithm to be matched."""
    target = np.log(np.minimum(below, above) * ROOT_TWO_PI) - x / 2
    return np.copysign(1.0, above - below), target


def _step(s: Floats, x: Floats, side: Floats, target: Floats) -> Floats:
    h, t = -x / s, s / 2
    ratio, hh, tt = _value_over_vega(h, t, side), h * h, t * t
    miss = target + (hh + tt) / 2 - np.log(ratio)
    newton = miss * ratio * side
    # The second and third derivatives over the first, times powers of Newton's step.
    share = newton / s
    second = (hh - tt) * share - miss
    third = second * (second - miss) - (3 * hh + tt) * share * share
    factor = (1 + second / 2) / (1 + second + third / 6)
    return np.asarray(newton * np.minimum(np.maximum(factor, 0.25), 4))


def _value_over_vega(h: Floats, t: Floats, side: Floats) -> Floats:
    ratio = mills(side * (h + t)) - side * mills(h - t)
    close = np.flatnonzero((t < 0.03) & (side > 0))
    if len(close):  # the difference cancels, so take its Taylor series
        h, t = h[close], t[close]
        slopes = [mills(h)]
        slopes.append(1 + h * slopes[0])
        for order in range(1, 7):
            slopes.append(order * slopes[-2] + h * slopes[-1])
        tt = t * t
        series = slopes[1] + tt / 6 * (slopes[3] + tt / 20 * (slopes[5] + tt / 42 * slopes[7]))
        ratio[close] = 2 * t * series
    return ratio


def _solve(x: Floats, below: Floats, above: Floats) -> Floats:
    """s for any price, given its distances to the floor and the ceiling as shares of the range."""
    side, target = _objective(x, below, above)
    # Two lower bounds: the price is below N(d₁), and below its at-the-money tangent.
    d1 = side * ndtri(np.maximum(np.minimum(below, above), TINY))
    root = np.sqrt(d1 * d1 + 2 * x)
    s = np.where(d1 < 0, 2 * x / np.maximum(root - d1, TINY), root + d1)
    s = np.maximum(s, np.maximum(ROOT_TWO_PI * below, TINY))

    solution, rows = np.full(len(s), np.nan), np.arange(len(s))
    for _ in range(60):
        step = _step(s, x, side, target)
        s = np.maximum(s + step, s / 4)
        going = np.abs(step) > 1e-5 * s
        if not going.all():
            solution[rows[~going]] = s[~going]
            rows, s, x, side, target = (a[going] for a in (rows, s, x, side, target))
            if not len(rows):
                break
    return solution


@cache
def _table() -> Floats:
    """For each cell, the four coefficients of log s as a bilinear function of the place in it."""
    log_x, squeezed = np.meshgrid(_LOG_X, _ODDS, indexing="ij")
    odds = (log_x + _SQUEEZE * squeezed / (1 - np.abs(squeezed))).ravel()
    values = np.log(_solve(np.exp(log_x).ravel(), expit(odds), expit(-odds))).reshape(log_x.shape)
    # Lowering each value by its curvature halves the largest error of a chord.
    values[1:-1] -= np.diff(values, 2, axis=0) / 14
    values[:, 1:-1] -= np.diff(values, 2, axis=1) / 14
    down = np.diff(values, axis=0)
    corners = values[:-1, :-1], down[:, :-1], np.diff(values)[:-1], np.diff(down)
    return np.array(corners).reshape(4, -1)


def _look_up(x: Floats, odds: Floats) -> Floats:
    log_x = np.log(np.maximum(x, np.exp(_LOG_X[0])))
    shifted = np.log(odds) - log_x
    row, down = _place(log_x, _LOG_X)
    column, across = _place(shifted / (_SQUEEZE + np.abs(shifted)), _ODDS)
    cell = (row * (len(_ODDS) - 1) + column).astype(np.intp)
    level, by_row, by_column, by_both = (part.take(cell, mode="clip") for part in _table())
    return np.asarray(np.exp(level + down * by_row + across * (by_column + down * by_both)))


def _place(values: Floats, axis: Floats) -> tuple[Floats, Floats]:
    position = (values - axis[0]) * (1 / (axis[1] - axis[0]))
    cell = np.floor(position)
    return cell, position - cell
