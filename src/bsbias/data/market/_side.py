"""Side data: a number, a value for each row, or a dated table joined without looking ahead."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._typing import Bools, Floats, Ints
from bsbias.data._conventions import IDENTIFIERS, TICKER_ALIASES, TICKER_SUFFIXES
from bsbias.data._options import is_number
from bsbias.data._quotes import Times
from bsbias.data.files._files import load_tables
from bsbias.data.files._table import Labels, RawTable, as_code, distinct, first_texts
from bsbias.data.parsing._calendar import dates_of, last_trading_days
from bsbias.data.parsing._dates import (
    DAY,
    DateColumn,
    by_runs,
    has_time_of_day,
    holds_dates,
    is_clock,
    shown_order,
    wall_clock,
)
from bsbias.data.parsing._frame import leave_out, several_underlyings, times
from bsbias.data.parsing._numbers import NumberReader, parse_number
from bsbias.data.vendors._layouts import COMMON_NAMES, KNOWN_NAMES
from bsbias.data.vendors._roles import name_key
from bsbias.exceptions import AmbiguousDataError, DataError, MissingColumnError, SpecificationError

DATES = (COMMON_NAMES["time"], COMMON_NAMES["date"])


def as_number(option: str, given: Any) -> float | None:
    """``given`` if it is a number or spells one, such as "4.5%"."""
    value = float(given) if isinstance(given, Decimal) else given
    if isinstance(given, str) and not os.path.exists(given):
        value = parse_number(given)
    if isinstance(value, bool | float | np.floating) and not (
        is_number(value) and np.isfinite(value)
    ):
        raise SpecificationError(f"{option}={given!r} is not a finite number.")
    return float(value) if is_number(value) else None


def row_values(option: str, given: Any, frame: pd.DataFrame) -> Floats | None:
    """``given`` if it has one value for each row: an array, or a Series on the data's index."""
    if isinstance(given, list | tuple) and given and isinstance(given[0], Real):
        given = np.array(given, dtype=object)
    if isinstance(given, pd.Series):
        index = given.index
        if index.dtype.kind == "f" or holds_dates(index.to_series()):
            return None
        if not index.equals(frame.index):
            if not (index.is_unique and frame.index.isin(index).all()):
                return None
            given = given.reindex(frame.index)
    elif not isinstance(given, np.ndarray):
        return None
    elif given.shape != (len(frame),):
        raise DataError(f"{option}= has shape {given.shape}, but the data has {len(frame):,} rows.")
    return NumberReader(RawTable(pd.DataFrame({option: given})), None).read(option)


def needs_times(frame: pd.DataFrame, option: str) -> Times:
    if "time" not in frame:
        raise MissingColumnError(
            f"{option}= is joined by date, but the data has no column 'time'. Give the date of "
            'the quotes with time="2024-01-31".'
        )
    return times(frame, "time")


class SideTable:
    """The table behind the option ``option``, with its dates."""

    def __init__(self, option: str, given: Any, options: ReadOptions, zone: str | None) -> None:
        self.option, self._options, self._zone = option, options, zone
        if isinstance(given, Mapping):
            given = pd.Series(given)
        if isinstance(given, pd.Series):
            given = given.to_frame(option if given.name is None else given.name)
        tables = load_tables(given, KNOWN_NAMES, encoding=options["encoding"])
        for table in tables:
            if not table.untyped and not isinstance(table.frame.index, pd.RangeIndex):
                dated = any(holds_dates(column) for _, column in table.frame.items())
                named = [name for name in table.frame.index.names if name in table.frame]
                if not named and (any(table.frame.index.names) or not dated):
                    table.frame = table.frame.reset_index()
        self.table = tables[0]
        if len(tables) > 1:
            self.table.frame = pd.concat([table.frame for table in tables], ignore_index=True)
            self.table.source, self.table.line = None, "row"
        self.name = self.table.source or f"the table given as {option}="
        if self.table.frame.empty:
            raise DataError(f"There are no rows in {self.name}.")
        decimal = None if self.table.decimal else options["decimal"]
        self.read = NumberReader(self.table, decimal).read
        self.timed, self.bars = False, options["bars"]
        self.spare = list(self.table.frame.columns)
        kinds = [*IDENTIFIERS, COMMON_NAMES["underlying"] | {"tic"}]
        keys = {kind: self.take(names, first=True) for kind, names in enumerate(kinds)}
        self._keys = {kind: name for kind, name in keys.items() if name is not None}
        self.has_identifier = 0 in self._keys or 1 in self._keys
        self._strangers = ""
        self.ticker = _ticker_of(given, self.table)

    def max_age(self, default: float) -> float:
        """The days by which a value may predate its quote."""
        return default if self._options["max_age"] is None else self._options["max_age"]

    def has(self, names: Collection[str]) -> bool:
        return self.peek(names) is not None

    def peek(self, names: Collection[str]) -> Any:
        """The first spare column with one of these names, which stays spare; else None."""
        return next((name for name in self.spare if name_key(name) in names), None)

    def dated_columns(self) -> list[Any]:
        return [name for name in self.spare if holds_dates(self.table.frame[name])]

    def take(self, *ranks: Collection[str], first: bool = False) -> Any:
        """The spare column with a name in the first of ``ranks`` that has one; else None."""
        for names in ranks:
            found = [name for name in self.spare if name_key(name) in names]
            if len(found) > 1 and not first:
                raise self._unclear(found)
            if found:
                self.spare.remove(found[0])
                return found[0]
        return None

    def take_values(self, *ranks: Collection[str]) -> Any:
        """As `take`, falling back on the only column that is left."""
        name = self.take(*ranks)
        if name is None and not self.spare:
            raise MissingColumnError(
                f"There are only dates in {self.name}. Add a column with the {self.option}."
            )
        if name is None and len(self.spare) > 1:
            raise self._unclear(self.spare)
        name = self.spare.pop() if name is None else name
        if self.table.frame[name].isna().all():
            raise DataError(f"Column {name!r} of {self.name} has no values. Fill it in.")
        return name

    def _unclear(self, names: list[Any]) -> DataError:
        return AmbiguousDataError(
            f"Cannot tell which column of {self.name} to use, among "
            f"{', '.join(map(repr, names))}. Keep only the dates and that column, or "
            "pass it as a Series indexed by date."
        )

    def has_dates(self) -> bool:
        return self.has(DATES[0] | DATES[1]) or bool(self.dated_columns())

    def take_dates(self, *ranks: Collection[str]) -> Times:
        frame = self.table.frame
        name, clock = self.take(*ranks), None
        if name is not None and is_clock(frame[name]):
            name, clock = self.take(*ranks), name
        if name is None:
            dated = self.dated_columns()
            if len(dated) != 1:
                raise MissingColumnError(
                    f"Cannot find the dates of {self.name}. Index a Series by date, or name the "
                    f"column 'date'; the columns are {', '.join(map(str, frame.columns))}."
                )
            name = dated[0]
            self.spare.remove(name)
        column = DateColumn(self.table, name, clock)
        shown = shown_order([column])
        dayfirst = self._options["dayfirst"] if shown is None else shown
        dates = np.asarray(wall_clock([column], dayfirst, self._zone)[0])
        self.timed = bool(has_time_of_day(dates).any())
        return dates

    def security_codes(self) -> Ints:
        """Codes that tell this table's securities apart."""
        name = next(iter(self._keys.values()), None)
        if name is None:
            return np.zeros(len(self.table.frame), dtype=np.intp)
        return Labels.of(self.table.frame[name]).codes

    def securities(self, dates: Times) -> list[Ints]:
        """Each security's dated rows, from the earliest."""
        order = np.flatnonzero(~np.isnat(dates))
        order = order[np.argsort(dates[order], kind="stable")]
        codes = pd.Series(self.security_codes()[order])
        return [order[rows] for rows in codes.groupby(codes).indices.values()]

    def _shared_key(self, frame: pd.DataFrame) -> tuple[Any, Any]:
        """The columns of this table and of the quotes that name a security alike; else Nones."""
        columns = {name_key(name): name for name in frame.columns}
        for kind, names in enumerate(IDENTIFIERS):
            if kind in self._keys and (found := sorted(names.intersection(columns))):
                return self._keys[kind], columns[found[0]]
        if "underlying" not in frame or not self._keys:
            return None, None
        by_number = all(as_code(text).isdigit() for text in first_texts(frame["underlying"]))
        ticker = self._keys.get(len(IDENTIFIERS))
        if ticker is not None and not (by_number and self.has_identifier):
            return ticker, "underlying"
        return (next(iter(self._keys.values())), "underlying") if by_number else (None, None)

    def by_underlying(self, frame: pd.DataFrame) -> Iterator[tuple[str, Bools, Bools]]:
        """For each underlying of the quotes: its name, their rows, and this table's rows."""
        own_key, key = self._shared_key(frame)
        if own_key is None:
            name = next(iter(self._keys.values()), None)
            if name is not None and len(set(_tickers(self.table.frame[name])[1]) - {""}) > 1:
                raise AmbiguousDataError(
                    f"Column {name!r} of {self.name} holds several underlyings, and the quotes do "
                    f"not name theirs that way. Add a column {name!r} to the quotes, or keep only "
                    "the rows of their underlying."
                )
            require_one_underlying(frame, self.option)
            yield "", np.ones(len(frame), dtype=bool), np.ones(len(self.table.frame), dtype=bool)
            return
        (own, tickers), (codes, names) = _tickers(self.table.frame[own_key]), _tickers(frame[key])
        if not set(names).intersection(tickers) - {""}:
            self._strangers = (
                f"Its {own_key!r} has {tickers[0]!r} where the quotes have {names[0]!r}. If they "
                "are the same, rename one or remove that column."
            )
        for code in pd.unique(codes):
            yield names[code], codes == code, (np.array(tickers) == names[code])[own]

    def latest(self, dates: Times, rows: Bools, values: Floats, when: Times, age: float) -> Ints:
        """For each of ``when``, the last of ``rows`` dated no later; -1 if none is recent enough.

        ``age`` is in days, and counts whole dates.
        """
        order = np.flatnonzero(rows & ~np.isnat(dates) & ~np.isnan(values))
        if not len(order):
            return np.full(len(when), -1)
        order = order[np.argsort(dates[order], kind="stable")]
        days = dates_of(dates[order])
        clash = (np.diff(dates[order]) == 0 * DAY) & (np.diff(values[order]) != 0)
        if clash.any() and not self.timed:
            row = int(order[1:][clash.argmax()])
            raise AmbiguousDataError(
                f"There are two values for {dates[row].astype('M8[D]')} in {self.name} "
                f"({self.table.line} {self.table.frame.index[row]}). Keep one."
            )

        def search(some: Times) -> Ints:
            found = np.searchsorted(dates[order], some, side="right") - 1
            fresh = (found >= 0) & ((dates_of(some) - days[found]) / DAY <= age)
            return np.where(fresh, order[found], -1)

        return by_runs(search, when)

    def latest_of(
        self,
        frame: pd.DataFrame,
        known: Times,
        values: Floats,
        when: Times,
        age: float,
        expiries: Times | None,
    ) -> Ints:
        """As `latest`, for each quote's own underlying, and its expiry if there are any."""
        found = np.full(len(frame), -1)
        for _, rows, own in self.by_underlying(frame):
            if expiries is None:
                found[rows] = self.latest(known, own, values, when[rows], age)
                continue
            listed, quoted = dates_of(expiries), np.flatnonzero(rows)
            wanted = dates_of(times(frame, "expiry")[rows])
            days = pd.Series(wanted.view(np.int64))
            for at in days.groupby(days).indices.values():
                same = own & (listed == wanted[at[0]])
                if not same.any():  # one lists the Saturday, and the other the Friday
                    same = own & (last_trading_days(listed) == last_trading_days(wanted[at[:1]]))
                found[quoted[at]] = self.latest(known, same, values, when[quoted[at]], age)
        return found

    def require_any(
        self, frame: pd.DataFrame, values: Floats, dates: Times, age: float, which: str = ""
    ) -> None:
        """Leave out the quotes that got no value, and refuse if none got one."""
        absent = np.isnan(values)
        if absent.all() and self._strangers:
            raise DataError(f"No quote finds its underlying in {self.name}. {self._strangers}")
        if absent.all() and len(frame):
            spans = [pd.DatetimeIndex(when) for when in (dates, times(frame, "time"))]
            own, quotes = (f"{str(s.min())[:10]} to {str(s.max())[:10]}" for s in spans)
            whose = " for its underlying" if self._keys else ""
            raise DataError(
                f"No quote finds a value{which}{whose} in {self.name}, which runs from {own}; the "
                f"quotes run from {quotes}. A value must be dated on or before its quote, and at "
                f"most max_age={age:g} days before."
            )
        leave_out(frame, absent & frame["time"].notna().to_numpy(), f"no recent {self.option}")


def _tickers(column: pd.Series) -> tuple[Ints, list[str]]:
    """Vendors write ^SPX, $SPX or ^GSPC, and BRK.B or BRK-B."""
    codes, texts = distinct(column)
    plain = [
        re.sub(r"[\W_]", "", re.sub(TICKER_SUFFIXES, "", as_code(text).upper())) for text in texts
    ]
    return codes, [TICKER_ALIASES.get(text, text) for text in plain]


def _ticker_of(given: Any, table: RawTable) -> str | None:
    """Yahoo's symbol for a table of rates, which stands under its header or in its file's name."""
    places = [*table.skipped, os.path.basename(table.source or "")]
    if isinstance(given, pd.DataFrame) and given.columns.nlevels > 1:
        places += map(str, given.columns[0])
    found = re.search(r"(?:%5E|\b|_)(IRX|FVX|TNX|TYX)(?:\b|_)", " ".join(places), re.I)
    return found[1] if found else None


def require_one_underlying(frame: pd.DataFrame, option: str) -> None:
    if several := several_underlyings(frame):
        raise AmbiguousDataError(
            f"{several}, but {option}= does not say which it is for. Select one, or give a table "
            "with an 'underlying' column."
        )


def end_of_day(when: Times) -> Times:
    """Quotes that have only a date are the day's last."""
    if has_time_of_day(when).any():
        return when
    return np.asarray(when + (DAY - np.timedelta64(1, "us")))
