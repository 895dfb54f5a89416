"""When each period was, on one clock with the user's dates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bsbias._summary import listing
from bsbias._typing import Bools, Ints
from bsbias.data._quotes import Times
from bsbias.data.files._table import RawTable
from bsbias.data.parsing._dates import DateColumn, has_time_of_day, shown_order, wall_clock
from bsbias.data.sample._periods import periods_of
from bsbias.exceptions import MissingColumnError, MultipleUnderlyingsError
from bsbias.inference._dependence import Dependence
from bsbias.models.surface.results._record import SurfaceRecord

# Quotes that have a date and no time of day are taken for those of this hour.
CLOSE = np.timedelta64(16, "h")
_LAST_INSTANT = np.timedelta64(1, "D") - np.timedelta64(1, "us")


def midnights(times: Times) -> Times:
    return times.astype("M8[D]").astype("M8[us]")


def ends_of_days(times: Times) -> Times:
    return np.asarray(midnights(times) + _LAST_INSTANT)


@dataclass(frozen=True)
class Timeline:
    """The periods in the record's order: each underlying's together, from its earliest."""

    record: SurfaceRecord

    @cached_property
    def names(self) -> list[str]:
        return [str(name) for name in self.record.history]

    @cached_property
    def owners(self) -> Ints:
        """Each period's place in `names`."""
        sizes = [len(periods) for periods in self.record.history.values()]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def times(self) -> Times:
        return np.array([period.chain.time for period in self.record], dtype="M8[us]")

    @cached_property
    def instants(self) -> Times:
        """The times, to compare with times of day."""
        return self.times if self.record.rules.intraday else np.asarray(self.times + CLOSE)

    @cached_property
    def intraday(self) -> bool:
        """Whether most periods share their day with another of the same underlying."""
        same = (np.diff(midnights(self.times)).astype(np.int64) == 0) & (np.diff(self.owners) == 0)
        return bool(np.mean(np.append(same, False) | np.append(False, same)) > 0.5)

    @cached_property
    def codes(self) -> Ints:
        """Numbers in time order, which periods of different underlyings share if they coincide."""
        if not self.record.timed:
            return np.zeros(len(self.times), dtype=np.intp)
        if self.record.several and not self.intraday:
            return np.unique(midnights(self.times), return_inverse=True)[1]
        return periods_of(self.times, len(self.times), self.record.rules.span).codes

    @cached_property
    def repeated(self) -> Bools:
        """The periods whose quotes repeat those before, as on a holiday."""
        return np.array([period.chain.staleness.repeated for period in self.record], dtype=bool)

    def dependence(self, rows: Bools) -> Dependence:
        """Underlyings may move together within a period, and each may have an error of its own."""
        return Dependence(self.codes[rows] - self.codes[rows].min(), contracts=self.owners[rows])

    def name_of(self, underlying: object) -> str:
        if str(underlying) not in self.names:
            raise MultipleUnderlyingsError(
                f"The fit is of {listing(self.names)}, and not of {underlying!r}."
            )
        return str(underlying)

    def require_times(self, purpose: str) -> None:
        if not self.record.timed:
            raise MissingColumnError(f"{purpose} needs quotes that have a 'time' column.")

    def read(self, values: Any, name: str) -> Times:
        """The user's dates or times, in any spelling that quotes may have."""
        column = pd.Series(values).reset_index(drop=True)
        if isinstance(column.dtype, pd.PeriodDtype):  # a month's figure is known at its end
            column = column.dt.end_time.dt.normalize()
        if isinstance(column.dtype, pd.DatetimeTZDtype) and (column == column.dt.normalize()).all():
            column = column.dt.tz_localize(None)
        dates, reading = (
            DateColumn(RawTable(column.to_frame(name)), name),
            self.record.rules.reading,
        )
        shown = shown_order([dates])
        dayfirst = reading.get("dayfirst") if shown is None else shown
        return np.asarray(wall_clock([dates], dayfirst, reading.get("timezone"))[0], "M8[us]")

    def since(self, time: Times) -> Bools:
        """The periods at or after a time, or on or after a date."""
        return np.asarray((self.instants if has_time_of_day(time)[0] else self.times) >= time[0])

    def span_text(self) -> str:
        return f"{shown(self.times.min())} to {shown(self.times.max())}"


def shown(time: Any) -> str:
    return str(pd.Timestamp(time)).removesuffix(" 00:00:00")
