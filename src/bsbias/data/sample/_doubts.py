"""Warnings given in reading, where dates or single prices may not mean what they say."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias.data._quotes import Times
from bsbias.data.market._parity import is_from_parity
from bsbias.data.parsing import _calendar
from bsbias.data.parsing._dates import DAY, has_time_of_day
from bsbias.data.parsing._frame import (
    doubt,
    is_intraday,
    numbers,
    puts_of,
    settle,
    still_in,
    times,
    underlying_column,
    warrant_ratios,
)

_PROBE = 50_000
_SOON, _LAST_DAYS = 60 * DAY, 7


def question_dates(frame: pd.DataFrame, market: str | None) -> None:
    """Warn where the dates may not mean what they say, and nothing shows whether they do."""
    if "time" not in frame or not len(frame):
        return
    if "maturity" in frame:
        _question_maturity(frame)
        return
    listed = pd.unique(times(frame, "expiry")[:: len(frame) // _PROBE | 1])
    listed = listed[~np.isnat(listed)]
    days = _calendar.weekdays(listed)
    monthly = (days == _calendar.SATURDAY) & _calendar.in_third_week(listed)
    # Where options expire on any day of the week, a Saturday is just a Saturday.
    odd = (days > _calendar.SATURDAY) | ((days == _calendar.SATURDAY) & ~monthly)
    if market is not None or "ends" in frame:
        settle(frame, "saturday")
    elif monthly.any() and not odd.any():
        doubt(
            frame,
            "saturday",
            f"Some options expire on a Saturday, such as {str(listed[monthly][0])[:10]}. US "
            "options were dated so until February 2015, and by some vendors since, but end the "
            'day before. For those pass market="us"; market="none" takes the dates as written.',
        )
    _question_holidays(frame, listed, known=market is not None or "ends" in frame or odd.any())
    clocks = pd.unique(listed - _calendar.dates_of(listed))
    timed = len(clocks) in (1, 2) and clocks.all() and market not in ("none", "deribit")
    if not timed or is_intraday(frame):
        settle(frame, "midnight")
    elif listed.min() - frame["time"].max().to_datetime64() < _SOON:
        doubt(
            frame,
            "midnight",
            "The expiries have a time of day and the quotes have none, so the quotes count from "
            'midnight. If they are closing quotes, pass time="16:00"; market="none" takes the '
            "dates as written.",
        )


def _question_holidays(frame: pd.DataFrame, listed: Times, *, known: bool) -> None:
    """A monthly expiry on a US holiday, in the last days, when one day less would matter."""
    shut = listed[_calendar.in_third_week(listed) & _calendar.is_holiday(listed)]
    if known:
        settle(frame, "holiday")
    elif len(shut):
        expiry = times(frame, "expiry")
        left = (expiry - times(frame, "time"))[np.isin(expiry, shut)] / DAY
        if 1 <= np.median(left) <= _LAST_DAYS:
            doubt(
                frame,
                "holiday",
                f"Some options expire on {str(shut[0])[:10]}, a holiday in the US, where they "
                'would end the day before. For those pass market="us"; market="none" takes the '
                "dates as written.",
            )


def _question_maturity(frame: pd.DataFrame) -> None:
    step = len(frame) // 2000 | 1
    years, time = numbers(frame, "maturity")[::step], times(frame, "time")[::step]
    if "expiry" in frame:
        days = (times(frame, "expiry")[::step] - time) / DAY
        # The column may count calendar days, or trading days over 252, with or without the last.
        dated = np.isfinite(days)
        first, last = (_calendar.dates_of(t[dated]) for t in (time, times(frame, "expiry")[::step]))
        trading = np.full(len(days), np.nan)
        trading[dated] = np.busday_count(first, last)
        apart = np.abs(365 * years - days) > np.maximum(1.5, days / 7)
        apart &= np.abs(252 * years - trading) > np.maximum(1.5, trading / 7)
        apart |= (days >= 1) & (years > 0) & (365 * years < days / 20)
        # A maturity in days is for the plausibility check to name.
        if apart.mean() > 0.5 and not np.nanmedian(years) > 6:
            row = int(apart.argmax())
            doubt(
                frame,
                "maturity",
                f"Column 'maturity' contradicts the dates: row {frame.index[row * step]} has "
                f"{365 * years[row]:.0f} days by it and {days[row]:.0f} by them. The column is "
                'used; columns={"maturity": None} uses the dates.',
            )
    alive = (years == 0) & has_time_of_day(time) & (time < _calendar.closes(time, None))
    if alive.any():
        cure = (
            'columns={"maturity": None} counts to the close of the expiry date'
            if "expiry" in frame
            else "give an 'expiry' column, or whole days in a column 'days'"
        )
        doubt(
            frame,
            "last day",
            "Column 'maturity' is 0 in rows quoted before the close, so it seems to count whole "
            f"days. That makes every maturity too short, and those rows expired; {cure}.",
        )


def question_dear_prices(frame: pd.DataFrame) -> None:
    """Warn of a call dearer than its underlying, or a put dearer than its strike."""
    if "price" not in frame:
        return
    level = underlying_column(frame)
    price, spot, strike = (numbers(frame, name) for name in ("price", level, "strike"))
    if is_from_parity(frame):  # which has overruled a wrong spot
        spot = np.fmax(spot, numbers(frame, "forward"))
    rows = np.flatnonzero((price > spot) | (price > strike))
    if not len(rows) or warrant_ratios(frame) is not None:
        return
    some = frame[frame.columns.intersection(["kind", "left_out"])].iloc[rows]
    # At a negative rate a European put can be worth a little more than its strike.
    ceiling = np.where(puts_of(some), 1.05 * strike[rows], spot[rows])
    dear = (price[rows] > ceiling) & (ceiling > 0) & still_in(some)
    # Many such prices are a misreading, whose cause the plausibility check looks for.
    if 0 < dear.sum() <= max(2, len(frame) / 10):
        first = int(dear.argmax())
        what = "put costs more than its strike" if puts_of(some)[first] else ""
        doubt(
            frame,
            "ceiling",
            f"In row {frame.index[rows[first]]} a {what or f'call costs more than its {level}'} "
            f"({price[rows[first]]:g}), which no option is worth (rows like it: {dear.sum():,}). "
            "Such a price can rule a fit. Correct it, or pass drop_arbitrage=True.",
            noted=False,
        )
