"""Periods: the rows that share a time, or a span of time."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from bsbias._typing import Ints
from bsbias.data._quotes import Times
from bsbias.exceptions import MissingColumnError, SpecificationError

SPANS = ("1s", "10s", "1min", "5min", "15min", "30min", "1h", "1D")
_MONDAY = np.datetime64("1970-01-05", "us")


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


def periods_of(time: Times | None, rows: int, span: str) -> Periods:
    """Each distinct time, unless ``span`` is a length. Without times, there is one snapshot."""
    if time is None:
        if span not in ("auto", "time"):
            raise MissingColumnError("span= needs a 'time' column. Add one, or leave span out.")
        return Periods(np.zeros(rows, dtype=np.intp), None, "time")
    codes, ticks = pd.factorize(time.view(np.int64), sort=True)
    exact = Periods(codes, ticks.view(time.dtype), "time")
    return exact if span in ("auto", "time") else exact.pooled(span)
