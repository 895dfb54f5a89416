"""Forwards and futures prices that are given, and that replace the spot and the dividends."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._typing import Floats
from bsbias.data._conventions import US_INDEX_ROOTS
from bsbias.data._quotes import Times
from bsbias.data.files._table import Labels, key
from bsbias.data.market._dividends import forget_dividends
from bsbias.data.market._parity import is_from_parity
from bsbias.data.market._side import DATES, SideTable, as_number, row_values
from bsbias.data.market._spots import PRICES, dated_prices, fill_with_number
from bsbias.data.parsing._calendar import midnights
from bsbias.data.parsing._frame import group_codes, leave_out, note, times, underlying_column
from bsbias.data.vendors._layouts import COMMON_NAMES
from bsbias.exceptions import DataError, DataWarning, MissingColumnError, _warn

_SAME_PRICE = 1e-3  # a stock moves a little while its chain is recorded
_EXPIRIES = COMMON_NAMES["expiry"] | {"maturity"}
_FORWARDS = (COMMON_NAMES["forward"], COMMON_NAMES["settlement"], *PRICES)


def join_forward(frame: pd.DataFrame, options: ReadOptions, zone: str | None) -> str:
    """Fill the frame's ``forward`` from ``forward=``, and say in words where it came from."""
    given = options["forward"]
    if (number := as_number("forward", given)) is not None:
        if "expiry" in frame and (count := frame["expiry"].nunique()) > 1:
            _warn(
                f"The forward, {number:g}, is one price for {count:,} expiries, which is right "
                'only if all are on one future. Give forwards by expiry, or forward="implied".',
                DataWarning,
            )
        return fill_with_number(frame, "forward", number)
    if (values := row_values("forward", given, frame)) is not None:
        frame["forward"] = values
        return "The forward is given for each row."
    side = SideTable("forward", given, options, zone)
    dates: Times | None
    if "expiry" not in frame:
        if side.take(_EXPIRIES) is not None:
            raise MissingColumnError(
                f"The forwards in {side.name} are by expiry, but the quotes have no 'expiry'. "
                "Add that column, or a column 'forward'."
            )
        expiries, dates = None, side.take_dates(*DATES)
    else:
        expiries, dates = _keys(side, times(frame, "expiry").astype("datetime64[D]"))
    name = side.take_values(*_FORWARDS)
    if dates is not None:
        frame["forward"] = dated_prices(frame, side, dates, name, expiries)
    elif expiries is not None:
        frame["forward"] = _by_expiry(frame, side, expiries, side.read(name))
    return f"The forward is the {name!r} of {side.name}."


def _keys(side: SideTable, wanted: Times) -> tuple[Times | None, Times | None]:
    """The table's expiries and its dates. It may lack either."""
    if side.has(_EXPIRIES):
        expiries = side.take_dates(_EXPIRIES)
        return expiries, side.take_dates(*DATES) if side.has_dates() else None
    named = side.has(DATES[0] | DATES[1])
    levels = [name for name in ("level_0", "level_1") if name in side.spare]
    if len(levels) == 2:  # a dictionary or Series by (date, expiry)
        return side.take_dates({"level1"}), side.take_dates({"level0"})
    dates = side.take_dates(*DATES)
    if not named and np.isin(dates.astype("datetime64[D]"), wanted).mean() > 0.5:
        return dates, None
    return None, dates


def _by_expiry(frame: pd.DataFrame, side: SideTable, expiries: Times, prices: Floats) -> Floats:
    wanted = midnights(times(frame, "expiry"))
    if "time" in frame and (days := frame["time"].dt.normalize().nunique()) > 1:
        _warn(
            f"There are no dates in {side.name}, so each forward is one price for quotes on "
            f"{days:,} dates. Add a column 'date'.",
            DataWarning,
        )
    found = np.full(len(frame), -1)
    for _, rows, own in side.by_underlying(frame):
        found[rows] = side.latest(midnights(expiries), own, prices, wanted[rows], 0)
    if len(frame) and (found < 0).all():
        raise DataError(
            f"No expiry in {side.name} is one of the quotes', such as {str(wanted[0])[:10]}. "
            "List each forward under the expiry of the options that are on it."
        )
    leave_out(frame, (found < 0) & ~np.isnat(wanted), "no forward for its expiry")
    return np.where(found < 0, np.nan, prices[found])


def replace_spot(frame: pd.DataFrame) -> None:
    """Leave the forward alone to say what the underlying is worth."""
    forget_dividends(frame)
    if "spot" in frame:
        frame["spot_unused"] = frame.pop("spot")


def take_index_forwards(frame: pd.DataFrame) -> None:
    """For a vendor whose price of an index is really its forward to each row's expiry."""
    if "spot" not in frame or "rate" not in frame:
        return
    names = Labels.of(frame["underlying"]) if "underlying" in frame else None
    periods, price = group_codes(frame, ["underlying", "time"]), frame["spot"]
    cash = next((frame[name] for name in frame.columns if key(name) == "spotprice"), None)
    if cash is not None and cash.dtype.kind in "fi":
        apart = (price / cash.where(cash > 0) - 1).abs() > _SAME_PRICE
    else:
        apart = price > price.groupby(periods).transform("min")
    index = apart.groupby(periods).transform("any").to_numpy(bool)
    index = index if names is None else index | names.among(US_INDEX_ROOTS)
    if index.all():
        frame["forward"] = frame.pop("spot")
        forget_dividends(frame)
    elif index.any():
        others = frame.get("dividend_yield", 0.0)
        frame["dividend_yield"] = np.where(index, frame["rate"], others)
        note(frame, "An index's price is its forward, so its yield is set to the rate.")


def say_what_is_underlying(frame: pd.DataFrame) -> None:
    """Note that a forward stands in for the spot, or that one is passed over."""
    if underlying_column(frame) == "forward":
        note(frame, "The forward stands in for the spot and any dividends, as in Black (1976).")
    elif "forward" in frame and not is_from_parity(frame):
        note(
            frame,
            "The data has both a spot and a forward. The spot and dividends are used; the forward "
            'would be with columns={"forward": "forward"}.',
        )
