"""The US exchanges' half days, and the trading day behind a Saturday or a holiday."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd

from bsbias._typing import Bools
from bsbias.data._conventions import FIRST_HALF_DAY_YEAR, FIRST_JUNETEENTH, HALF_DAY_CLOSE, MARKETS
from bsbias.data._options import time_of_day
from bsbias.data._quotes import Times
from bsbias.data.parsing._dates import DAY, by_runs

_YEARS = range(1973, 2101)
SATURDAY = 5


def dates_of(times: Times) -> Times:
    return times.astype("datetime64[D]")


def midnights(times: Times) -> Times:
    return dates_of(times).astype("datetime64[us]")


def weekdays(times: Times) -> np.ndarray:
    """From 0 for Monday; -1 where there is no date."""
    return np.where(np.isnat(times), -1, (dates_of(times).view(np.int64) + 3) % 7)


def in_third_week(times: Times) -> Bools:
    """Whether each day is a month's third Friday, or the day before or after it."""
    friday = dates_of(times) + (4 - weekdays(times)) * DAY
    day = (friday - friday.astype("datetime64[M]")).view(np.int64) + 1
    return np.asarray(np.isin(weekdays(times), (3, 4, SATURDAY)) & (day >= 15) & (day <= 21))


def _yearly(day: str, first: int) -> Times:
    return np.array([f"{year}-{day}" for year in _YEARS if year >= first], "datetime64[D]")


def _thanksgivings(first: int) -> Times:
    return np.busday_offset(_yearly("11-01", first), 3, roll="forward", weekmask="Thu")


@functools.cache
def _half_days() -> Times:
    """The day after Thanksgiving, and the eves of July 4 and Christmas from Monday to Thursday."""
    eves = np.concatenate([_yearly(day, FIRST_HALF_DAY_YEAR) for day in ("07-03", "12-24")])
    return np.concatenate([_thanksgivings(FIRST_HALF_DAY_YEAR) + DAY, eves[weekdays(eves) < 4]])


@functools.cache
def _holidays() -> Times:
    """Those that can fall from Tuesday to Friday."""
    easters = [pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in _YEARS]
    fixed = {"07-04": 0, "12-25": 0, "06-19": FIRST_JUNETEENTH}
    days = np.concatenate([_yearly(day, first) for day, first in fixed.items()])
    observed = days - (weekdays(days) == SATURDAY) * DAY
    good_fridays = np.array(easters, "datetime64[D]") - 2 * DAY
    return np.concatenate([good_fridays, observed, _thanksgivings(0), _yearly("01-01", 0)])


def is_holiday(times: Times) -> Bools:
    """Whether each day is a holiday from Tuesday to Friday."""
    return np.isin(weekdays(times), (1, 2, 3, 4)) & np.isin(dates_of(times), _holidays())


def is_half_day(times: Times) -> Bools:
    return by_runs(lambda some: np.isin(dates_of(some), _half_days()), times)


def last_trading_days(times: Times) -> Times:
    """Each date itself, or for a Saturday or a holiday the trading day before it.

    A Monday's holiday stays, since the options of that week are listed for the Tuesday.
    """
    days, shut = dates_of(times), (weekdays(times) == SATURDAY) | is_holiday(times)
    if shut.any():
        days[shut] = np.busday_offset(days[shut], 0, "backward", holidays=_holidays())
    return days.astype("datetime64[us]")


def closes(times: Times, market: str | None) -> Times:
    """When the market closes on each of these days."""
    known = MARKETS[market if market in ("us", "nse") else "none"]
    early = is_half_day(times) if known.us_calendar else False
    clock = np.where(early, time_of_day("", HALF_DAY_CLOSE), time_of_day("", known.close))
    return np.asarray(midnights(times) + clock)
