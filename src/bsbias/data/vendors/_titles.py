"""Terms that hold for a whole table, and so stand in its title or in its file's name."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bsbias.data.files._table import RawTable
from bsbias.data.parsing._dates import NAT, DateColumn, wall_clock
from bsbias.data.parsing._numbers import parse_number
from bsbias.exceptions import DataError, DataWarning, ReadError, _warn

_NUMBER = r"\$?(\d(?:[\d.]|,\d{3}(?!\d)|,\d+(?![\d.,]))*(?<!\.))"
_DAY = (
    r"(?:[A-Z][a-z]+\.? \d\d?,? \d{4}|\d\d?\.?[ -][^\W\d]+\.?[ -]\d{4}|\d{4}-\d\d-\d\d"
    r"|\d\d?[-/.]\d\d?[-/.]\d{4})"
)
_CLOCK = r"(?:,? (?:at |@ )?|T)\d\d?:\d\d[^\",;\t]*"
_IS = r"\"?\s*[:=,;\t]?\s*\"?(?:[A-Z][a-z]+,? (?=\w+ \d\d?,? \d{4}))??"
_SPOT = re.compile(
    rf"(?i:\b(?:last|spot(?: price)?|(?:underlying|stock|index) (?:price|value|level))): *{_NUMBER}"
    r"|^\"?\S+ \(.*\)\"?[,;\t] *\"?(\d+(?:\.\d+)?)\"? *[,;\t]"
    rf"|Underlying (?:Index|Stock): *\D+ {_NUMBER}"
)
_EXPIRY = re.compile(rf"(?i:\bexpir(?:y|es|ation|ing)(?: date| on)?){_IS}({_DAY})")
_TIME = re.compile(
    rf"(?i:\b(?:date|as o[fn]|quoted)){_IS}({_DAY}(?:{_CLOCK})?)"
    r"|([^\":;\t]*?\d{4} (?:at|@) \d\d?:\d\d[^\",;\t]*)"
)
_NSE_NAME = re.compile(r"option-chain-[A-Z]+-.+-(\d\d-[A-Z][a-z]{2}-\d{4})")


def _found(pattern: re.Pattern[str], lines: list[str]) -> str | None:
    match = next(filter(None, map(pattern.search, lines)), None)
    return None if match is None else next(filter(None, match.groups()))


def one_date(given: Any, dayfirst: bool | None, timezone: str | None) -> Any:
    """A single date or time on the exchange's clock; NaT if it is none, or is unclear."""
    try:
        column = DateColumn(RawTable(pd.DataFrame({"date": [given]})), "date")
        if dayfirst is None and column.orders:
            dayfirst = min(column.orders)
        return wall_clock([column], dayfirst, timezone)[0][0]
    except DataError:
        return NAT


def spot_in_title(table: RawTable) -> float | None:
    """The underlying's price, from the lines above the header."""
    text = _found(_SPOT, table.titles)
    return None if text is None else parse_number(text) or parse_number(text, ",")


def expiry_in_title(table: RawTable, dayfirst: bool | None) -> Any:
    """The one expiry that the title or the NSE's name for the file gives; else None."""
    text = _found(_EXPIRY, table.titles) or _found(_NSE_NAME, [table.source or ""])
    expiry = NAT if text is None else one_date(text, dayfirst, None)
    return None if np.isnat(expiry) else expiry


def time_in_title(table: RawTable, dayfirst: bool | None, timezone: str | None) -> Any:
    """When the table was downloaded, on the exchange's clock; None if it does not say."""
    text = _found(_TIME, [_EXPIRY.sub("", line) for line in table.titles])
    if text is None:
        return None
    time = one_date(text, dayfirst, timezone)
    if np.isnat(time):
        raise ReadError(
            f"Cannot read the time {text!r} in the title of {table.source}. Give it with "
            'time="2024-01-31 15:45".'
        )
    if not np.is_busday(time.astype("datetime64[D]")):
        _warn(
            f"{table.source} was downloaded at a weekend ({text.strip()}), so its quotes are "
            "older than that and their times to expiry come out too short. Give the last "
            "close with time=.",
            DataWarning,
        )
    return time
