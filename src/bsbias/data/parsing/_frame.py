"""What follows from a frame in our columns: times to expiry, dividends, and rows left out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import count, takewhile
from typing import Any

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._conventions import CLOSE, EARLIEST_CLOSE, HALF_DAY_CLOSE
from bsbias.data._options import time_of_day
from bsbias.data._quotes import Times
from bsbias.data.files._table import key
from bsbias.data.parsing._calendar import dates_of, is_half_day
from bsbias.data.parsing._dates import DAY, has_time_of_day
from bsbias.exceptions import DataError, DataWarning, _warn

YEAR = 365 * DAY
_NOTES, _MARKS = "bsbias_notes", "bsbias_marks"


def numbers(frame: pd.DataFrame, name: str) -> Floats:
    return np.asarray(frame[name].to_numpy(float, na_value=np.nan))


def times(frame: pd.DataFrame, name: str) -> Times:
    return np.asarray(frame[name].to_numpy("datetime64[us]"))


def puts_of(frame: pd.DataFrame) -> Bools:
    if "kind" not in frame:
        return np.zeros(len(frame), dtype=bool)
    return np.asarray((frame["kind"] == "put").to_numpy(bool, na_value=False))


def warrant_ratios(frame: pd.DataFrame) -> pd.Series | None:
    """The column ``warrants_per_share``, in any case or spacing; missing where it is no number."""
    name = next((name for name in frame.columns if key(name) == "warrantspershare"), None)
    return None if name is None else pd.to_numeric(frame[name], errors="coerce").astype(float)


def group_codes(frame: pd.DataFrame, names: Sequence[str]) -> Ints:
    """Codes that are equal where all of the ``names`` that the frame has are."""
    codes = np.zeros(len(frame), dtype=np.int64)
    for name in names:
        if name in frame:
            own, values = pd.factorize(frame[name], use_na_sentinel=False)
            codes = pd.factorize(codes * len(values) + own)[0]
    return codes


def still_in(frame: pd.DataFrame) -> Bools:
    if "left_out" not in frame:
        return np.ones(len(frame), dtype=bool)
    return np.asarray(frame["left_out"].isna())


def leave_out(frame: pd.DataFrame, rows: Bools, reason: str) -> None:
    """Record ``reason`` in the frame's ``left_out`` column, for the ``rows`` that have none."""
    rows = rows & still_in(frame)
    if not rows.any():
        return
    codes, reasons = np.full(len(frame), -1), []
    if "left_out" in frame:
        codes, reasons = frame["left_out"].array.codes, list(frame["left_out"].cat.categories)
    if reason not in reasons:
        reasons.append(reason)
    codes = np.where(rows, reasons.index(reason), codes)
    frame["left_out"] = pd.Categorical.from_codes(codes, reasons)


def notes_of(frame: pd.DataFrame) -> list[str]:
    """What was done in reading the frame, now or by an earlier `read_quotes`."""
    notes = frame.attrs.get(_NOTES)
    return [str(text) for text in notes] if isinstance(notes, list) else []


def note(frame: pd.DataFrame, *texts: str) -> None:
    """Record how the data was interpreted. The record travels with the frame, to any fit."""
    if texts:
        frame.attrs = {**frame.attrs, _NOTES: list(dict.fromkeys([*notes_of(frame), *texts]))}


def retract(frame: pd.DataFrame, text: str) -> None:
    """Take back a note that no longer holds."""
    if text in notes_of(frame):
        frame.attrs = {**frame.attrs, _NOTES: [each for each in notes_of(frame) if each != text]}


def marks_of(frame: pd.DataFrame) -> dict[str, Any]:
    """What a reading settled, such as the market, which the frame's columns no longer show."""
    marks = frame.attrs.get(_MARKS)
    return marks if isinstance(marks, dict) else {}


def mark(frame: pd.DataFrame, **marks: Any) -> None:
    frame.attrs = {**frame.attrs, _MARKS: marks_of(frame) | marks}


def settle_options(frame: pd.DataFrame, **options: Mapping[str, Any]) -> None:
    """Record options that the rows showed, for reading further rows that may be too few to."""
    settled = marks_of(frame).get("settled", {})
    mark(frame, settled=settled | {n: {**settled.get(n, {}), **v} for n, v in options.items()})


def doubt(frame: pd.DataFrame, topic: str, text: str, *, noted: bool = True) -> None:
    """Warn of something that the data leaves open: once, however often the frame is read again."""
    if topic not in marks_of(frame):
        _warn(text, DataWarning)
        mark(frame, **{topic: text})
        note(frame, *[text] * noted)


def settle(frame: pd.DataFrame, topic: str) -> None:
    """Take back an earlier reading's doubt."""
    retract(frame, marks_of(frame).get(topic, ""))


def let_in(frame: pd.DataFrame, reasons: Sequence[str]) -> None:
    """Undo an earlier reading's verdict on the rows left out for these ``reasons``."""
    if "left_out" in frame:
        frame["left_out"] = frame["left_out"].mask(frame["left_out"].isin(reasons))


def underlying_column(frame: pd.DataFrame) -> str:
    """The column that holds the underlying's price. A forward counts only without a spot."""
    return "forward" if "forward" in frame and "spot" not in frame else "spot"


def missing_columns(frame: pd.DataFrame) -> list[str]:
    """The columns that pricing an option needs and the frame lacks."""
    timing = [] if "maturity" in frame else ["time", "expiry"]
    needed = ("strike", *timing, underlying_column(frame), "rate")
    return [name for name in needed if name not in frame]


def several_underlyings(frame: pd.DataFrame) -> str | None:
    """The start of a message that names two of the frame's underlyings, if it has two."""
    if "underlying" not in frame:
        return None
    names = pd.Series(frame["underlying"].unique()).dropna().tolist()
    if len(names) < 2:
        return None
    row = frame.index[(frame["underlying"] == names[1]).to_numpy(bool, na_value=False)][0]
    return (
        f"Column 'underlying' holds {len(names)} underlyings, such as {names[0]!r} and "
        f"{names[1]!r} (row {row})"
    )


def is_intraday(frame: pd.DataFrame) -> bool:
    """Whether the quotes have times of day."""
    time = times(frame, "time")
    known = marks_of(frame).get("intraday")
    return bool(known or has_time_of_day(time[:1000]).any() or has_time_of_day(time).any())


def end_times(frame: pd.DataFrame) -> tuple[Times, Bools | None]:
    """Each expiry, or the row's ``ends`` in its place; and which rows have that."""
    expiry = times(frame, "expiry")
    if "ends" not in frame or frame["ends"].dtype.kind != "M":
        return expiry, None
    ends = times(frame, "ends")
    # An end that is far from its expiry is left over from before the user changed that.
    own = np.abs(ends - expiry) < 4 * DAY
    return ends if own.all() else np.where(own, ends, expiry), own


def years_to_expiry(frame: pd.DataFrame, expiry_time: str = CLOSE) -> Floats:
    """Actual/365. A date-only expiry ends at ``expiry_time``; a date-only quote is at the close."""
    stop, usual = time_of_day("expiry_time", expiry_time), time_of_day("", CLOSE)
    if "maturity" in frame:
        return numbers(frame, "maturity")
    time, (expiry, own) = times(frame, "time"), end_times(frame)
    if own is not None and stop != usual:
        expiry = np.where(own, np.minimum(expiry, dates_of(expiry) + stop), expiry)
    left = expiry - time
    close = stop if stop >= time_of_day("", EARLIEST_CLOSE) else usual
    if is_intraday(frame):
        np.add(left, stop, out=left, where=~has_time_of_day(expiry))
    elif own is not None or stop != close:
        dated = ~has_time_of_day(expiry)
        np.add(left, stop - close, out=left, where=dated)
        if own is not None:
            np.subtract(left, close, out=left, where=own & ~dated)
            early = close - time_of_day("", HALF_DAY_CLOSE)
            np.add(left, early, out=left, where=own & is_half_day(time))
    years = left.view(np.int64) / (YEAR / np.timedelta64(1, "us"))
    years[np.isnat(left)] = np.nan
    return np.asarray(years)


def dividend_suffixes(frame: pd.DataFrame) -> list[str]:
    """The endings of the frame's cash-dividend columns: "", "_2", "_3", ..."""
    endings = ("" if number == 1 else f"_{number}" for number in count(1))
    return list(takewhile(lambda ending: f"dividend{ending}" in frame, endings))


def net_of_dividends(
    frame: pd.DataFrame, position: Ints, spot: Floats, rate: Floats, maturity: Floats
) -> dict[str, Any]:
    """For the rows at ``position``: the net spot, and the cash dividends due before expiry."""

    def refuse(bad: Any, complaint: str) -> None:
        if bad.any():
            row = frame.index[position[bad.argmax()]]
            raise DataError(f"The 'dividend' of row {row} {complaint}.")

    if underlying_column(frame) == "forward":
        return {"net_spot": spot * np.exp(-rate * maturity)}
    if "dividend_yield" in frame:
        spot = spot * np.exp(-numbers(frame, "dividend_yield")[position] * maturity)
    suffixes = dividend_suffixes(frame)
    if not suffixes:
        return {"net_spot": spot}
    amounts = np.column_stack([numbers(frame, f"dividend{s}")[position] for s in suffixes])
    waits = np.column_stack([_years_to_ex_date(frame, s)[position] for s in suffixes])
    refuse(
        ((amounts > 0) & np.isnan(waits)).any(axis=1),
        "has no 'ex_dividend'. Give its ex-date, or name the column 'dividend_yield' if it is one",
    )
    refuse((amounts < 0).any(axis=1), "is negative. Give the cash per share")
    # A stock opens ex-dividend, so the dividend counts for an option that ends that morning.
    if "expiry" in frame:
        same_day = np.column_stack([_goes_ex_at_expiry(frame, s)[position] for s in suffixes])
        waits = np.where(same_day, np.minimum(waits, maturity[:, None]), waits)
    due = (amounts > 0) & (waits > 0) & (waits <= maturity[:, None])
    amounts, waits = np.where(due, amounts, 0.0), np.where(due, waits, 0.0)
    spot = spot - (amounts * np.exp(-rate[:, None] * waits)).sum(axis=1)
    refuse(spot <= 0, "is worth more than the spot. Check its units")
    return {"net_spot": spot, "dividends": amounts, "ex_dividends": waits}


def _goes_ex_at_expiry(frame: pd.DataFrame, suffix: str) -> Bools:
    name = f"ex_dividend{suffix}"
    if name not in frame or frame[name].dtype.kind != "M" or "maturity" in frame:
        return np.zeros(len(frame), dtype=bool)
    return np.asarray(times(frame, name) == dates_of(end_times(frame)[0]))


def _years_to_ex_date(frame: pd.DataFrame, suffix: str) -> Floats:
    name = f"ex_dividend{suffix}"
    if name not in frame:
        return np.full(len(frame), np.nan)
    if frame[name].dtype.kind != "M":
        return numbers(frame, name)
    if "time" not in frame:
        raise DataError(f"Column {name!r} holds dates, so the data needs a 'time' column too.")
    return np.asarray((times(frame, name) - times(frame, "time")) / YEAR)
