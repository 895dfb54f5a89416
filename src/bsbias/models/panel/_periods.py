"""Which rows share a level of volatility, and which share their errors."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bsbias._typing import Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.data.sample._periods import SPANS, Periods, periods_of
from bsbias.data.sample._series import combine_keys

_TOGETHER = 0.9
_BLOCKS = 8


def find_periods(panel: Panel, span: str) -> Periods:
    """The sample's periods. Without times, it is one snapshot."""
    exact = periods_of(panel.quotes.time, len(panel), span)
    if span != "auto" or exact.times is None:
        return exact
    together = _together(exact, panel.cells)
    if together >= _TOGETHER:
        return exact
    enough = _TOGETHER * _together(exact.pooled(SPANS[-1]), panel.cells)
    if together >= enough:
        return exact
    return next(m for m in map(exact.pooled, SPANS) if _together(m, panel.cells) >= enough)


def _together(periods: Periods, cells: Ints) -> float:
    """The share of rows whose period has more than one cell. The rest tell nothing of effects."""
    some = np.empty(len(periods), dtype=cells.dtype)
    some[periods.codes] = cells
    mixed = np.bincount(periods.codes, cells != some[periods.codes]) > 0
    return float(mixed[periods.codes].mean())


def distinct_by_cell(panel: Panel, codes: Ints) -> sparse.csr_array:
    """The rows of each cell (down) that have each code (across)."""
    shape = (panel.grid.size, int(codes.max()) + 1)
    if shape[0] * shape[1] <= 4 * len(panel):
        keys = panel.cells.astype(np.intp) * shape[1] + codes
        return sparse.csr_array(np.bincount(keys, minlength=shape[0] * shape[1]).reshape(shape))
    return sparse.csr_array((np.ones(len(panel), dtype=int), (panel.cells, codes)), shape)


def connected_groups(seen: sparse.csr_array) -> Ints:
    """A label for each cell, the same for those linked by shared periods; -1 for an empty one."""
    labels = connected_components(seen @ seen.T, directed=False)[1]
    occupied = np.diff(seen.indptr) > 0
    groups = np.full(len(labels), -1)
    groups[occupied] = np.unique(labels[occupied], return_inverse=True)[1]
    return groups


def blocks_of_time(seen: sparse.csr_array) -> Ints:
    """Each period's block. They are cut so that the typical cell's life spans eight of them."""
    count, rows = seen.shape[1], seen.sum(axis=1)
    first, last = seen.indptr[:-1][rows > 0], seen.indptr[1:][rows > 0] - 1
    lives = seen.indices[last] - seen.indices[first] + 1
    life = np.quantile(lives, 0.5, weights=rows[rows > 0], method="inverted_cdf")
    return np.asarray(np.arange(count) * min(round(_BLOCKS * count / life), count) // count)


def strike_codes(panel: Panel) -> Ints:
    """A code for each strike of each expiry, since its call and put have much the same error."""
    quotes: Quotes = panel.quotes
    if panel.lag == "contract":
        firsts = quotes.take(np.flatnonzero(panel.starts))
        series = np.cumsum(panel.starts) - 1
        if firsts.expiry is None:
            return series
        return combine_keys([firsts.expiry, firsts.strike]).take(series)
    # With times but no expiries, a maturity changes from quote to quote.
    return combine_keys([quotes.strike, *([quotes.maturity] if quotes.time is None else [])])
