"""The allowance for shocks to a cell that last from one block of time into the next.

Clustering takes blocks to be independent. In a short sample they are not, so the variance by time
is enlarged to what it would be for an AR(1) shock: with a correlation of one half from period to
period, or more if different strikes of a cell show more.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias._typing import Floats, Ints

_LEAST, _MOST = 0.5, 0.95
# An estimated correlation counts for as much as the least one does at this many periods.
_PRIOR_MOMENTS = 8


def understatement(blocks: Ints, rho: float) -> float:
    """The variance of an AR(1)'s mean, over the expected estimate of it from these blocks."""
    count, sizes = len(blocks), np.bincount(blocks)

    def of_sum(length: Ints | int) -> Floats:
        ends = 2 * rho * (1 - rho**length) / (1 - rho) ** 2
        return np.asarray(length * (1 + rho) / (1 - rho) - ends)

    place, shares, whole = np.arange(count), sizes / count, of_sum(count)
    with_all = (1 + rho - rho ** (place + 1) - rho ** (count - place)) / (1 - rho)
    scores = of_sum(sizes) - 2 * shares * np.bincount(blocks, with_all) + shares**2 * whole
    return float(whole / (scores / (1 - shares)).sum())


def _products(scores: Floats, series: Ints, periods: Ints) -> Floats:
    """Over the sums by series and period: their squares, and their products a period apart."""
    codes, keys = pd.factorize(series.astype(np.int64) * (int(periods.max()) + 2) + periods)
    sums, before = np.bincount(codes, scores), pd.Index(keys).get_indexer(keys - 1)
    return np.array([sums @ sums, sums[before >= 0] @ sums[before[before >= 0]]])


def ar1_inflation(blocks: Ints, scores: Floats, cells: Ints, strikes: Ints, periods: Ints) -> float:
    """The factor for the variance by time. ``blocks`` has each period's; the rest, each row's."""
    least = understatement(blocks, _LEAST)
    if understatement(blocks, _MOST) < 1.1:
        return least
    whole = _products(scores, cells, periods)
    shared = whole - _products(scores, strikes * (int(cells.max()) + 1) + cells, periods)
    if shared[0] <= 0:
        return least
    life = len(blocks) * min(8 / (int(blocks.max()) + 1), 1)
    rho = shared[1] / shared[0] * life / max(life - 1, 1)
    rho += (1 + 3 * rho) / life  # its bias in a short series (Kendall 1954)
    rho = _LEAST + (min(rho, 1) - _LEAST) * life / (life + _PRIOR_MOMENTS)
    full = understatement(blocks, float(np.clip(rho, _LEAST, _MOST)))
    return float(least + (full - least) * shared[0] / whole[0])
