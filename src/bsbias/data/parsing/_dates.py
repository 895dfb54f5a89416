"""Dates and times in their many spellings, and the exchange's clock."""

from __future__ import annotations

import datetime
import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bsbias._typing import Floats
from bsbias.data.files._table import RawTable, arrow_text, encode, first_texts, is_missing_mark
from bsbias.exceptions import AmbiguousDataError

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|de|at")
_CLOCK = (
    r"(?i)^(?:(?P<day>.*?)(?:[ ,@:_]+|(?-i:T)))??(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[^\d:].*)?$"
)
_ZONES = {
    "": np.nan,
    "ET": np.nan,
    "CT": np.nan,
    "IST": np.nan,
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "BST": 1,
    "JST": 9,
}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONES |= {"CET": 1, "CEST": 2, "HKT": 8, "SGT": 8, "KST": 9, "AEST": 10, "AEDT": 11}
_EXCEL_1970, _EXCEL_2100 = 25_569, 73_051
NAT, DAY = np.datetime64("NaT", "us"), np.timedelta64(1, "D")
_DAY_SECONDS = 86_400
_LONG = 5_000
_CURE = "Write dates like 2024-01-31 or 2024-01-31 15:45, or leave the cell empty."


def _seconds(values: Any) -> Any:
    return np.round(np.nan_to_num(values) * 1e6).astype("timedelta64[us]")


def _from_numbers(values: Floats) -> tuple[Any, Floats]:
    """YYYYMMDD[hhmm[ss]], Excel serial days and Unix times, whose ranges do not overlap."""
    times, offsets = np.full(len(values), NAT), np.full(len(values), np.nan)
    serial = (values >= _EXCEL_1970) & (values < _EXCEL_2100)
    milliseconds = np.round((values[serial] - _EXCEL_1970) * _DAY_SECONDS * 1e3)
    # A serial written with few decimals misses its second by a little.
    whole = np.round(milliseconds, -3)
    if (np.abs(milliseconds - whole) < 50).all():
        milliseconds = whole
    times[serial] = milliseconds.astype("datetime64[ms]")
    for scale in (1, 1e3, 1e6, 1e9):
        unix = (values >= 3e8 * scale) & (values < 4.2e9 * scale)
        times[unix], offsets[unix] = np.round(values[unix] * (1e6 / scale)).astype("M8[us]"), 0
    for scale, style in ((1, "%Y%m%d"), (1e4, "%Y%m%d%H%M"), (1e6, "%Y%m%d%H%M%S")):
        packed = (values >= 19e6 * scale) & (values < 22e6 * scale) & (values == np.floor(values))
        if packed.any():
            codes, unique = pd.factorize(values[packed].astype(np.int64))
            parsed = pd.to_datetime(unique.astype(str), format=style, errors="coerce")
            times[packed] = parsed.to_numpy("datetime64[us]")[codes]
    return times, offsets


def _date(year: str, month: str | int, day: str) -> Any:
    if len(year) not in (2, 4) or len(day) > 2:
        return NAT
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return np.datetime64(datetime.date(century + int(year), int(month), int(day)), "us")
    except (ValueError, OverflowError):
        return NAT


@functools.lru_cache(maxsize=10_000)
def parse_day(text: str) -> tuple[Any, Any, Any]:
    """A date read with the month first, with the day first, and with a two-digit year first.

    A reading that is impossible is NaT. The first two are equal if the text leaves no doubt.

    Examples
    --------
    >>> [str(day)[:10] for day in parse_day("03/04/2024")]
    ['2024-03-04', '2024-04-03', 'NaT']
    """
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    numbers = re.findall(r"[0-9]+", plain)
    words = [word for word in re.findall(r"[a-z]+", plain.lower()) if not _FILLER.fullmatch(word)]
    if len(words) == 1 and words[0] in _MONTHS and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        date = _date(year, _MONTHS[words[0]], day)
        return date, date, NAT
    if words or len(numbers) != 3:
        return NAT, NAT, NAT
    a, b, c = numbers
    if len(a) == 4:
        return _date(a, b, c), _date(a, b, c), NAT
    return _date(c, a, b), _date(c, b, a), _date(a, b, c)


def _zone_offset(text: str) -> float:
    """Seconds ahead of UTC; NaN for a local clock, and infinite if the text is no zone."""
    text = re.sub(r"\s*[(\[].*", "", text).strip().upper()
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?", text):
        return float(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600 * _ZONES.get(text, np.inf)


def _encoded(texts: Any) -> tuple[Any, list[str]]:
    codes, names = encode(texts)
    return codes, names.to_pylist()


def _split(texts: Any) -> tuple[Any, Floats, Floats]:
    """Each text's day, its seconds since midnight (infinite if impossible) and its offset."""
    parts = pc.extract_regex(texts, _CLOCK)

    def part(name: str) -> Any:
        return pc.struct_field(parts, name)

    def number(name: str) -> Any:
        digits = pc.replace_substring(part(name), ",", ".")
        return np.asarray(pc.if_else(pc.equal(digits, ""), "0", digits).cast(pa.float64()))

    hour, minute, second = number("hour"), number("minute"), number("second")
    codes, halves = _encoded(pc.utf8_lower(part("half")))
    half = np.array([{"": -1, "a": 0, "p": 12}[text] for text in halves], dtype=int)[codes]
    wrong = (hour > np.where(half < 0, 23, 12)) | (minute > 59) | (second >= 60)
    clock = 3600 * np.where(half < 0, hour, hour % 12 + half) + 60 * minute + second
    codes, zones = _encoded(part("zone"))
    offsets = np.array([_zone_offset(zone) for zone in zones], dtype=float)[codes]
    clock[wrong | np.isinf(offsets)] = np.inf
    return pc.coalesce(part("day"), texts), clock, offsets


def is_clock(column: pd.Series) -> bool:
    """Whether a column holds times of day without dates."""
    if column.dtype.kind in "mM":
        return bool(column.dtype.kind == "m")
    probe = first_texts(column, 20)
    return bool(probe) and all(re.match(r"\d\d?:\d\d|0(\.\d+)?$", text) for text in probe)


def mixes_clocks_and_dates(column: pd.Series) -> bool:
    """As in a column of last trades, which has a clock for today's and a date for older ones."""
    if column.dtype.kind not in "OU":
        return False
    return len({bool(re.match(r"\d\d?:\d\d", text)) for text in first_texts(column)}) == 2


def holds_dates(column: pd.Series) -> bool:
    """Whether a column holds dates, where it might hold counts of years or days."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    probe = first_texts(column, 20)
    dates = [
        re.fullmatch(r"(19|20)\d{6}|[2-6]\d{4}", text)
        or not np.isnat(parse_day(re.sub(r"[ T]\d\d?:.*", "", text))[:2]).all()
        for text in probe
    ]
    return bool(probe) and all(dates)


class DateColumn:
    """A column of dates, kept in both readings until the order of day and month is settled.

    ``clock`` names a second column, with the time of day.
    """

    def __init__(self, table: RawTable, name: Any, clock: Any = None) -> None:
        self._table, self._name = table, name
        self._codes: Any = None
        self._offsets: Floats | None = None
        self._year_first: Any = None
        self._month_first = self._day_first = self._read(table.frame[name])
        if self._codes is not None:
            self._month_first, self._day_first = self._read_text(self._month_first)
        self._clock = None if clock is None else self._read_clock(clock)

    def _read(self, column: pd.Series) -> Any:
        """The times, if their type or ISO spelling leaves no doubt; else the distinct texts."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object).infer_objects()
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M":
            column = pa.array(column).to_pandas(date_as_object=False)
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            local = column.dt.tz_localize(None).to_numpy("datetime64[us]")
            universal = column.dt.tz_convert(None).to_numpy("datetime64[us]")
            self._offsets = (local - universal) / np.timedelta64(1, "s")
            return local
        if column.dtype.kind == "M":
            return column.to_numpy("datetime64[us]")
        if column.dtype.kind in "fiu":
            values = column.to_numpy(float, na_value=np.nan)
            times, self._offsets = _from_numbers(values)
            self._refuse(np.isnat(times) & ~np.isnan(values), f"which is not a date. {_CURE}")
            return times
        text = arrow_text(column)
        with suppress(pa.ArrowInvalid):
            text[:100].cast(pa.timestamp("us"))
            return text.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
        self._codes, texts = encode(text)
        return pc.utf8_trim_whitespace(texts)

    def _read_text(self, texts: Any) -> tuple[Any, Any]:
        days, clock, offsets = _split(pc.replace_substring_regex(texts, r"\p{Zs}", " "))
        codes, names = _encoded(days)
        names = [name.removeprefix('="').strip("'\"") for name in names]
        numeric = np.array([bool(re.fullmatch(r"\d+([.,]\d*)?", name)) for name in names], bool)
        readings = np.full((len(names), 3), NAT)
        for i in np.flatnonzero(~numeric):
            readings[i] = parse_day(names[i])
        counts = np.full(len(names), np.nan)
        counts[numeric] = [float(names[i].replace(",", ".")) for i in np.flatnonzero(numeric)]
        times, unix = _from_numbers(counts)
        readings[numeric, :2] = times[numeric, None]
        missing = np.array([is_missing_mark(name) for name in names], bool)[codes] & np.isnan(clock)
        readings = readings[codes]
        bad = np.isnat(readings[:, :2]).all(axis=1) | np.isinf(clock)
        self._refuse(bad & ~missing, f"which is not a date. {_CURE}")
        self._offsets = np.where(np.isnan(offsets), unix[codes], offsets)
        if not missing.all() and not np.isnat(readings[~missing, 2]).any():
            self._year_first = readings[~missing, 2]
        return readings[:, 0] + _seconds(clock), readings[:, 1] + _seconds(clock)

    def _read_clock(self, name: Any) -> tuple[Floats, Floats]:
        column = self._table.frame[name]
        offsets = np.full(len(column), np.nan)
        if column.dtype.kind == "m":
            clock = column.dt.total_seconds().to_numpy(float, na_value=np.nan)
        else:
            codes, texts = _encoded(arrow_text(column))
            days, clock, offsets = _split(pa.array(texts, pa.string()))
            for i, day in enumerate(days.to_pylist()):
                if re.fullmatch(r"0(\.\d+)?", day):  # a spreadsheet's fraction of a day
                    clock[i] = round(float(day) * _DAY_SECONDS)
                elif not is_missing_mark(day):
                    clock[i] = np.inf
            clock, offsets = clock[codes], offsets[codes]
        if (clock >= _DAY_SECONDS).any():
            complaint = "which is not a time of day. Write it like 15:45:00."
            raise self._table.refusal(name, int((clock >= _DAY_SECONDS).argmax()), complaint)
        return clock, offsets

    def _rows(self, values: Any) -> Any:
        return values if self._codes is None else values[self._codes]

    def _refuse(self, bad: Any, complaint: str, *error: type[AmbiguousDataError]) -> None:
        if bad.any():
            raise self._table.refusal(self._name, int(self._rows(bad).argmax()), complaint, *error)

    @property
    def orders(self) -> set[bool]:
        """The values of ``dayfirst`` that some date can only be read with."""
        if self._codes is None:
            return set()
        month, day = np.isnat(self._month_first), np.isnat(self._day_first)
        return {
            order for order, only in ((True, month & ~day), (False, day & ~month)) if only.any()
        }

    def order_nearest(self, known: Any) -> bool | None:
        """The value of ``dayfirst`` that brings these dates near ``known``, if only one does."""
        if self._codes is None:
            return None
        step = len(known) // 1000 + 1
        month, day = (
            (np.abs(times[self._codes[::step]] - known[::step]) < 3 * DAY).sum()
            for times in (self._month_first, self._day_first)
        )
        return None if month == day else bool(day > month)

    def written(self, dayfirst: bool | None) -> tuple[Any, Floats | None]:
        """The times as written, and their offsets from UTC in seconds (NaN where not stated)."""
        times, other = self._month_first, self._day_first
        if dayfirst:
            times, other = other, times
        if self._codes is not None:
            if dayfirst is None:
                self._refuse(
                    (times != other) & ~np.isnat(times),
                    "and no date shows whether the day or the month comes first. Pass "
                    "dayfirst=True or dayfirst=False.",
                    AmbiguousDataError,
                )
            self._refuse(
                np.isnat(times) & ~np.isnat(other),
                f"which is no date with the {'day' if dayfirst else 'month'} first, as "
                "dayfirst= or the other dates have it. Write all dates in one order.",
            )
            known = times[~np.isnat(times)]
            if self._year_first is not None and np.ptp(self._year_first) < np.ptp(known) / 10:
                complaint = "where a two-digit year may come first. Write years with four digits."
                self._refuse(~np.isnat(times), complaint, AmbiguousDataError)
        times = self._rows(times)
        offsets = None if self._offsets is None else self._rows(self._offsets)
        if self._clock is not None:
            clock, offsets = self._clock
            times = np.where(np.isnan(clock), NAT, times.astype("M8[D]") + _seconds(clock))
        if offsets is None or np.isnan(offsets).all():
            return times, None
        # Midnights are dates, whatever zone a program stamped on them.
        return times, offsets if has_time_of_day(times).any() else None

    def unknown_zone(self, position: int) -> Exception:
        return self._table.refusal(
            self._name,
            position,
            "but times are needed on the exchange's clock. Name its zone, as in "
            'timezone="America/New_York"; timezone="UTC" keeps UTC.',
            AmbiguousDataError,
        )


def by_runs(function: Callable[[Any], Any], times: Any) -> NDArray[Any]:
    """``function`` of each time, found only once for a run of equal ones, as daily quotes have."""
    ticks = times.view(np.int64)
    if len(ticks) < _LONG or np.count_nonzero(np.diff(ticks[:_LONG])) > _LONG / 10:
        return np.asarray(function(times))
    starts = np.append(0, np.flatnonzero(ticks[1:] != ticks[:-1]) + 1)
    return np.repeat(function(times[starts]), np.diff(starts, append=len(ticks)))


def has_time_of_day(times: Any) -> Any:
    """Which of these microsecond times are not midnight."""

    def timed(some: Any) -> Any:
        ticks, day = some.view(np.int64), _DAY_SECONDS * 1_000_000
        return (ticks // day * day != ticks) & ~np.isnat(some)

    return by_runs(timed, times)


def shown_order(columns: Sequence[DateColumn]) -> bool | None:
    """Whether the day comes first, by the first column that shows it."""
    return next((min(orders) for column in columns if (orders := column.orders)), None)


def wall_clock(
    columns: Sequence[DateColumn], dayfirst: bool | None, timezone: str | None
) -> list[Any]:
    """The columns as naive times on the exchange's clock.

    Without ``timezone``, stated offsets are taken for the exchange's own, unless they are UTC or
    differ by more than a change to summer time.
    """
    results, seen = [], list[float]()
    for column in columns:
        times, offsets = column.written(dayfirst)
        if offsets is not None and timezone is None:
            seen += [np.nanmin(offsets), np.nanmax(offsets)]
            if not any(seen) or np.ptp(seen) > 3600:
                raise column.unknown_zone(int(np.isfinite(offsets).argmax()))
        elif offsets is not None:
            universal = pd.DatetimeIndex(times - _seconds(offsets), tz="UTC")
            local = universal.tz_convert(timezone).tz_localize(None).to_numpy("datetime64[us]")
            times = np.where(np.isnan(offsets), times, local)
        results.append(times)
    return results
