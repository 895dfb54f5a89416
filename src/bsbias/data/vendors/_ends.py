"""When each option stops, where that is not at the close of its listed expiry."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias._typing import Bools
from bsbias.data._conventions import (
    ALWAYS_MORNING,
    CLOSE,
    HALF_DAY_CLOSE,
    MARKETS,
    MORNING_MONTHLIES,
    MORNING_WEEKLIES,
    OPENING,
)
from bsbias.data._options import time_of_day
from bsbias.data._quotes import Times
from bsbias.data.files._table import Labels
from bsbias.data.parsing import _calendar
from bsbias.data.parsing._dates import NAT, has_time_of_day
from bsbias.data.parsing._frame import end_times, is_intraday, mark, marks_of, note, times


def _distinct(values: Times) -> tuple[np.ndarray, Times]:
    codes, unique = pd.factorize(values.view(np.int64))
    return codes, unique.view("datetime64[us]")


def mornings_by_root(roots: Labels, expiry: Times) -> Bools:
    """Index options that settle on the opening prices of their last day."""
    morning, monthly = roots.among(ALWAYS_MORNING), roots.among(MORNING_MONTHLIES)
    if monthly.any():
        codes, days = _distinct(expiry)
        morning |= monthly & _calendar.in_third_week(days)[codes]
    return morning | morning_weeklies(roots, expiry)


def morning_weeklies(names: Labels, expiry: Times) -> Bools:
    """The rows of an index whose every expiry once settled at the open, but for a quarter's end."""
    morning = np.zeros(len(expiry), dtype=bool)
    for name in MORNING_WEEKLIES.keys() & set(names.names):
        codes, days = _distinct(expiry)
        quarterly = (pd.DatetimeIndex(days) + pd.offsets.BDay()).quarter != pd.DatetimeIndex(
            days
        ).quarter
        morning |= (
            names.among([name])
            & ((days < np.datetime64(MORNING_WEEKLIES[name])) & ~quarterly)[codes]
        )
    return morning


def set_ends(
    frame: pd.DataFrame, market: str | None, morning: Bools | None, zone: str | None
) -> None:
    """Give the frame an ``ends`` column, if some option's life is not what its dates say.

    A date there is the last trading day, and a time is the exact end. ``zone`` is the clock of
    the quotes, if the user named one.
    """
    if market == "none" and morning is None and marks_of(frame).get("ends") and "ends" in frame:
        del frame["ends"]
    if market in (None, "none") and morning is None:
        return
    if morning is None and (own := end_times(frame)[1]) is not None and own.all():
        return
    known, intraday = MARKETS[market or "none"], is_intraday(frame)
    codes, listed = _distinct(times(frame, "expiry"))
    dated = ~has_time_of_day(listed)
    days, clock = listed, np.zeros(len(listed), "timedelta64[s]")
    quoted_early = False
    if known.us_calendar:
        days = np.where(dated, _calendar.last_trading_days(listed), listed)
        holiday = _calendar.is_holiday(listed)
        for moved, day in ((~holiday, "Saturday"), (holiday, "holiday")):
            if (moved & (days < listed)).any():
                note(frame, f"Options dated on a {day} end on the trading day before it.")
        clock[dated & _calendar.is_half_day(days)] = time_of_day("", HALF_DAY_CLOSE)
        if not intraday:
            quoted_early = bool(_calendar.is_half_day(times(frame, "time")).any())
        if clock.any() or quoted_early:
            note(frame, f"On a half day the market closes at {HALF_DAY_CLOSE}.")
    elif intraday and known.close != CLOSE and dated.any():
        clock[dated] = time_of_day("", known.close)
        note(frame, f"Options end at {known.close} ({known.zone}) on their expiry date.")
    morning = morning & dated[codes] if morning is not None and morning.any() else None
    if morning is not None and morning.any():
        note(frame, f"Options that settle at the open end at {OPENING} on their last day.")
    elif not (quoted_early or clock.any() or (days < listed).any()):
        return
    ends = _on_clock(days + clock, known.zone, zone)[codes]
    if morning is not None:
        opens = _on_clock(days + time_of_day("", OPENING), known.zone, zone)
        ends = np.where(morning, opens[codes], ends)
    if "ends" in frame and frame["ends"].dtype.kind == "M":
        earlier, own = end_times(frame)
        ends = ends if own is None else np.where(own, earlier, ends)
    elif "ends" in frame:
        frame["ends_unused"] = frame["ends"]
    frame["ends"] = ends
    mark(frame, ends=True)


def _on_clock(ends: Times, own: str | None, wanted: str | None) -> Times:
    if own is None or wanted in (None, own):
        return ends
    local = pd.DatetimeIndex(ends).tz_localize(own, "NaT", "NaT").tz_convert(wanted)
    moved = local.tz_localize(None).to_numpy("datetime64[us]")
    return np.where(has_time_of_day(ends), moved, ends)


def expiry_from_days(frame: pd.DataFrame, days: np.ndarray) -> None:
    """Whole days beside a time of day count dates, so the last day's rows are still alive."""
    known = np.isfinite(days) & (np.abs(days) < 1e5)
    if "time" in frame and is_intraday(frame) and (days[known] % 1 == 0).all():
        wait = np.where(known, days, 0).astype("timedelta64[D]")
        frame["expiry"] = np.where(known, _calendar.dates_of(times(frame, "time")) + wait, NAT)
        note(frame, "The days to expiry are whole, so each option ends at the close of that day.")
    else:
        frame["maturity"] = days / 365
