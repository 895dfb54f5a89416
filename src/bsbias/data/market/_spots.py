"""The underlying's price from side data, as it was known at the time of each quote."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._typing import Floats
from bsbias.data._conventions import SIGNED_PRICES
from bsbias.data._quotes import Times
from bsbias.data.market._histories import as_traded, bar_ends, question_low_spots
from bsbias.data.market._side import (
    DATES,
    SideTable,
    as_number,
    end_of_day,
    needs_times,
    require_one_underlying,
    row_values,
)
from bsbias.data.parsing._calendar import closes
from bsbias.data.parsing._frame import marks_of
from bsbias.data.vendors._layouts import COMMON_NAMES
from bsbias.exceptions import DataWarning, _warn

PRICES = (
    COMMON_NAMES["spot"],
    COMMON_NAMES["close"] | {"closelast", "pxlast"} | SIGNED_PRICES,
    COMMON_NAMES["last"],
    {"price", "value"},
)
_AGE = 4  # from a Friday to the Tuesday after a holiday


def fill_with_number(frame: pd.DataFrame, option: str, number: float) -> str:
    """Give every quote one spot or forward."""
    require_one_underlying(frame, option)
    if "time" in frame and (days := frame["time"].dt.normalize().nunique()) > 1:
        _warn(
            f"{option}={number:g} is one price for quotes on {days:,} dates. Give a Series or a "
            "file of prices by date.",
            DataWarning,
        )
    frame[option] = number
    return f"The {option} is {number:g}."


def join_spot(frame: pd.DataFrame, options: ReadOptions, zone: str | None) -> str:
    """Fill the frame's ``spot`` from ``spot=``, and say in words where it came from."""
    if (number := as_number("spot", options["spot"])) is not None:
        return fill_with_number(frame, "spot", number)
    if (values := row_values("spot", options["spot"], frame)) is not None:
        frame["spot"] = values
        return "The spot is given for each row."
    side = SideTable("spot", options["spot"], options, zone)
    dates = side.take_dates(*DATES)
    name = side.take_values(*PRICES)
    frame["spot"] = dated_prices(frame, side, dates, name)
    question_low_spots(frame, side.name)
    return f"The spot is the latest {name!r} of {side.name}."


def dated_prices(
    frame: pd.DataFrame,
    side: SideTable,
    dates: Times,
    name: Any,
    expiries: Times | None = None,
) -> Floats:
    """Each quote's latest price in a column, of its own expiry if there are ``expiries``."""
    when, age = end_of_day(needs_times(frame, side.option)), side.max_age(_AGE)
    prices = as_traded(frame, side, dates, name)
    # A close is in the future of any quote before it.
    ends = bar_ends(frame, side, dates, name, side.bars) if side.timed else None
    known = dates if side.timed else closes(dates, marks_of(frame).get("market"))
    found = side.latest_of(frame, known if ends is None else ends, prices, when, age, expiries)
    values = np.where(found < 0, np.nan, prices[found])
    if ends is not None and (opening := side.peek({"open"})) is not None:
        opens = as_traded(frame, side, dates, opening)
        begun = side.latest_of(frame, dates, opens, when, age, expiries)
        within = (begun >= 0) & (when < ends[begun])
        values, found = np.where(within, opens[begun], values), np.where(within, begun, found)
    side.require_any(frame, values, dates, age, "" if expiries is None else " of its own expiry")
    old = (found >= 0) & (dates[found].astype("M8[D]") < when.astype("M8[D]"))
    if old.any():
        _warn(
            f"{old.sum():,} of {len(frame):,} quotes take their {side.option} from an earlier "
            f"date, such as row {frame.index[old.argmax()]}: {side.name} has no price for their "
            "own date that was known by then (a daily price counts from the close). The move "
            f"since will look like mispricing. Give {side.option}s with times, or leave these out "
            "with max_age=0.",
            DataWarning,
        )
    return values
