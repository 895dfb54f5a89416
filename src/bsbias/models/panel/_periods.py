"""Which rows share a level of volatility, and which share their errors."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bsbias._typing import Ints
from bsbias.data._quotes import Quotes, Times
from bsbias.data.sample._panel import Panel
from bsbias.data.sample._series import combine_keys
from bsbias.exceptions import MissingColumnError, SpecificationError

_SPANS = ("1s", "10s", "1min", "5min", "15min", "30min", "1h", "1D")
_MONDAY = np.datetime64("1970-01-05", "us")
_TOGETHER = 0.9
_BLOCKS = 8


@dataclass(frozen=True)
class Periods:
    """Each row's period, numbered in time order, and when each period starts.

    ``span`` is "time" where each distinct time is a period, or else a length.
    """

    codes: Ints
    times: Times | None
    span: str

    def __len__(self) -> int:
        return 1 if self.times is None else len(self.times)

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(1) if self.times is None else pd.DatetimeIndex(self.times, name="time")

    def start_of(self, times: Times) -> Times:
        """When the period that holds each time starts, whether or not the sample has it."""
        if self.span == "time":
            return times
        length = pd.Timedelta(self.span).to_timedelta64().astype("timedelta64[us]")
        return np.asarray(times - (times - _MONDAY) % length)

    def pooled(self, span: str) -> Periods:
        assert self.times is not None
        starts = Periods(self.codes, self.times, span).start_of(self.times)
        times, codes = np.unique(starts, return_inverse=True)
        return Periods(codes[self.codes], times, span)


def span_text(span: str | timedelta) -> str:
    """The option as text that can be saved. Raises if it is no span."""
    if isinstance(span, str) and span in ("auto", "time"):
        return span
    named = isinstance(span, str) and any(map(str.isalpha, span))
    try:
        usable = named or isinstance(span, timedelta | np.timedelta64)
        usable = usable and pd.Timedelta(span) >= pd.Timedelta("1ms")
    except (ValueError, OverflowError):
        usable = False
    if not usable:
        raise SpecificationError(
            f'span={span!r} is not known. Give "auto", "time", or a length such as "5min" or "1D".'
        )
    return span if isinstance(span, str) else f"{pd.Timedelta(span).total_seconds():.15g}s"


def find_periods(panel: Panel, span: str) -> Periods:
    """The sample's periods. Without times, it is one snapshot."""
    time = panel.quotes.time
    if time is None:
        if span not in ("auto", "time"):
            raise MissingColumnError("span= needs a 'time' column. Add one, or leave span out.")
        return Periods(np.zeros(len(panel), dtype=np.intp), None, "time")
    codes, ticks = pd.factorize(time.view(np.int64), sort=True)
    exact = Periods(codes, ticks.view(time.dtype), "time")
    if span != "auto":
        return exact if span == "time" else exact.pooled(span)
    together = _together(exact, panel.cells)
    if together >= _TOGETHER:
        return exact
    enough = _TOGETHER * _together(exact.pooled(_SPANS[-1]), panel.cells)
    if together >= enough:
        return exact
    return next(m for m in map(exact.pooled, _SPANS) if _together(m, panel.cells) >= enough)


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
