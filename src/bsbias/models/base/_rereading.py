"""Read new rows as the estimation sample was read, whichever rows share their batch."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bsbias.data._options import is_clock_option, is_implied
from bsbias.data._quotes import Quotes
from bsbias.data.market._side import as_number
from bsbias.data.parsing._dates import has_time_of_day
from bsbias.data.parsing._frame import mark, marks_of, times, years_to_expiry
from bsbias.data.sample._validate import validate
from bsbias.exceptions import DataError, MissingColumnError, SpecificationError

# An option that the caller gives also ends these of the fit's.
_REPLACES = {
    "rate": ("rate_quote",),
    "dividends": ("dividend_quote", "forward"),
    "spot": ("forward",),
    "forward": ("spot", "dividends", "dividend_quote"),
}
_ABOUT_PRICES = ("price", "min_volume", "min_price", "max_spread", "drop_arbitrage")


class ReadLike(Protocol):
    """How a sample was read, as a `Panel` has it."""

    @property
    def reading(self) -> Mapping[str, Any]: ...
    @property
    def puts(self) -> str: ...
    @property
    def expiry_time(self) -> str: ...
    @property
    def intraday(self) -> bool: ...


def _lasts(name: str, value: Any, new: Any) -> bool:
    """Whether an option holds for other rows too. One day's spot or date does not."""
    if name in ("time", "expiry"):
        return name == "time" and is_clock_option(value)
    if name in ("spot", "forward") and not is_implied(value):
        single = isinstance(value, Real | str | Decimal) and as_number(name, value) is not None
        if single or (isinstance(new, pd.DataFrame) and name in new):
            return False
    listed = isinstance(value, list | tuple) and all(isinstance(each, Real) for each in value)
    if listed or isinstance(value, np.ndarray):  # a value for each of the sample's rows
        return isinstance(new, pd.DataFrame) and len(new) == len(value)
    return True


def rewound(value: Any) -> bool:
    """Whether side data can be read again, which an open file may not allow."""
    files = value if isinstance(value, list | tuple) else [value]
    try:
        for file in files:
            if isinstance(file, io.IOBase):
                file.seek(0)
    except (OSError, ValueError):
        return False
    return True


def _inherited(panel: ReadLike, new: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The fit's options, less those that the caller gave, now or to `read_quotes`."""
    applied = marks_of(new).get("options", ()) if isinstance(new, pd.DataFrame) else ()
    settled = {*given, *applied}
    if is_implied(given.get("rate")):
        settled |= {"dividends", "forward"}
    if is_implied(panel.reading.get("rate")) and {"dividends", "forward"} & settled:
        settled.add("rate")
    for name in settled & _REPLACES.keys():
        settled |= {n for n in _REPLACES[name] if not is_implied(panel.reading.get(n))}
    options = {name: value for name, value in panel.reading.items() if name not in settled}
    return {name: value for name, value in options.items() if _lasts(name, value, new)}


def _attempts(options: dict[str, Any], priced: bool) -> Iterator[dict[str, Any]]:
    """The options, then without those that name columns which new rows may rightly lack."""
    bare = {n: v for n, v in options.items() if n not in _ABOUT_PRICES}
    if "columns" in bare:
        roles = bare["columns"].items()
        bare["columns"] = {r: c for r, c in roles if r not in ("price", "bid", "ask", "volume")}
    choices = [options] if priced else [options, bare]
    for name in [name for name in ("columns", "time") if name in options]:
        choices += [{n: v for n, v in each.items() if n != name} for each in choices]
    yield from choices


def _by_dates(quotes: Quotes, rules: Mapping[str, Any]) -> Quotes:
    """Under a fit of daily quotes, a date is a date even beside rows with a time of day."""
    frame = quotes.frame
    if "maturity" in frame:
        return quotes
    dated = ~has_time_of_day(times(frame, "time"))
    if dated.all() or not dated.any():
        return quotes
    years, dates = years_to_expiry(frame, rules["expiry_time"]), frame[dated]
    mark(dates, intraday=False)
    years[dated] = years_to_expiry(dates, rules["expiry_time"])
    return validate(frame.assign(maturity=years), **rules)


def read_like(
    panel: ReadLike, new: Any, given: Mapping[str, Any], needs: Sequence[str], *, priced: bool
) -> tuple[Quotes, set[str]]:
    """The new rows, and the names of the options that they were read with.

    With ``priced`` their prices will be used, so the fit's choice of price and screens must apply.
    """
    rules: dict[str, Any] = {"puts": panel.puts, "expiry_time": panel.expiry_time}
    rules |= {name: given[name] for name in (*rules, "several") if name in given}
    rules |= {"needs": needs, "need_price": False}
    failure = None
    for options in _attempts(_inherited(panel, new, given), priced):
        if failure is not None and not rewound(new):
            break
        options = {name: value for name, value in options.items() if rewound(value)}
        clock = "time" in options  # it gives dates their time of day, and refuses rows with one
        try:
            quotes = validate(
                new, intraday=panel.intraday and not clock, **(rules | options | dict(given))
            )
        except (DataError, SpecificationError) as error:
            if not (isinstance(error, MissingColumnError) or clock):
                raise
            failure = failure or error
        else:
            used = {*options, *given, *marks_of(quotes.frame).get("options", ())}
            return quotes if panel.intraday else _by_dates(quotes, rules), used
    assert failure is not None
    raise failure
