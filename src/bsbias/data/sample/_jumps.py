"""Telling a split from a move of the market, by its size."""

from __future__ import annotations

import numpy as np

from bsbias._typing import Floats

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


def is_split(fall: float, usual: float, old: Floats, new: Floats) -> bool:
    """Whether a fall is a split, given the log strikes before it and after it.

    A crash moves the spot as a split does, but leaves the strikes where they were.
    """
    ratio = looks_like_split(fall, usual)
    if ratio is None:
        return False
    # Exchanges round an adjusted strike to a cent or an eighth.
    kept, moved = (
        (np.abs(np.subtract.outer(old - shift, new)).min(axis=1) < 0.003).mean()
        for shift in (0.0, ratio)
    )
    exact = abs(ratio) > np.log(1.9) or (abs(ratio) > 0.4 and abs(fall - ratio) < 0.03)
    return bool(moved > kept or exact)
