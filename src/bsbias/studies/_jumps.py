"""Telling a split from a move of the market, by its size."""

from __future__ import annotations

import numpy as np

_RATIOS = np.log([5 / 4, 4 / 3, 1.5, 2, 2.5, *range(3, 11), 12, 15, 16, 20, 25, 30, 40, 50, 100])
SMALLEST_SPLIT = 0.17


def looks_like_split(fall: float, usual: float) -> float | None:
    """The log of the round ratio that a fall in the log price is within a day's move of.

    ``usual`` is the standard deviation of ordinary moves. A reverse split is negative.
    """
    size = abs(fall)
    nearest = float(_RATIOS[np.abs(_RATIOS - size).argmin()])
    close = abs(nearest - size) < max(4 * usual, 0.03)
    large = size > max(4 * usual, SMALLEST_SPLIT)
    return float(np.sign(fall)) * nearest if large and close else None
