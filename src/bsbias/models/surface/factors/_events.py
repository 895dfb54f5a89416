"""Which period each of the user's events falls in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bsbias._summary import listing
from bsbias._typing import Bools, Ints
from bsbias.data._quotes import Times
from bsbias.data.parsing._dates import has_time_of_day
from bsbias.exceptions import DataError, InsufficientDataError, SpecificationError
from bsbias.models.surface.factors._abnormal import Placed
from bsbias.models.surface.factors._dated import flat, owners_of, time_column
from bsbias.models.surface.factors._timeline import Timeline, ends_of_days, midnights, shown

_LONGEST_CLOSURE = np.timedelta64(7, "D")
_USUAL_GAPS = 3  # a gap in the data is longer than that closure, and than so many usual steps


@dataclass(frozen=True)
class Events:
    """``rows`` are the periods that the study uses, and ``dates`` the placed events' own.

    With ``daily``, those periods are the last of each day, out of several.
    """

    rows: Ints
    placed: Placed
    dates: Times
    left_out: dict[str, list[str]]
    daily: bool

    def account(self) -> str:
        return "; ".join(f"{why}: {listing(own, 3)}" for why, own in self.left_out.items())


def checked_window(window: Any, periods: int) -> tuple[int, int]:
    pair = tuple(window) if isinstance(window, tuple | list) else ()
    if not (len(pair) == 2 and all(isinstance(n, Integral) for n in pair) and pair[0] <= pair[1]):
        raise SpecificationError(
            f"window={window!r} must be the first and last period, counted from the event's: "
            "(0, 0) is that period alone, and (-1, 1) has one on each side."
        )
    if max(map(abs, pair)) > periods:
        raise InsufficientDataError(f"window={window!r} is longer than the {periods:,} periods.")
    return int(pair[0]), int(pair[1])


def _as_table(dates: Any, underlyings: list[str]) -> pd.DataFrame:
    if isinstance(dates, Mapping):
        pairs = [(name, date) for name, own in dates.items() for date in _listed(own)]
        return pd.DataFrame(pairs, columns=["underlying", "time"])
    if isinstance(dates, pd.Series) and dates.dtype.kind == "b":
        dates = dates.index[dates.fillna(False)]
    if isinstance(dates, pd.MultiIndex):
        dates = pd.DataFrame(index=dates)
    if isinstance(dates, pd.Series) and isinstance(dates.index, pd.DatetimeIndex | pd.MultiIndex):
        if dates.dtype.kind != "M":
            raise DataError(
                "The events are a Series by date. Pass its index, or make it True on their dates."
            )
        dates = dates.rename("time").to_frame()
    if isinstance(dates, pd.Series):
        named = dates.index.name == "underlying" or dates.index.isin(underlyings).any()
        dates = dates.rename_axis("underlying" if named else None).to_frame("time")
    if isinstance(dates, pd.DataFrame):
        return flat(dates, "dates")
    listed = _listed(dates)
    if listed and all(isinstance(each, tuple) and len(each) == 2 for each in listed):
        return pd.DataFrame(listed, columns=["underlying", "time"])
    return pd.DataFrame({"time": listed})


def _listed(dates: Any) -> list[Any]:
    return list(dates) if pd.api.types.is_list_like(dates) else [dates]


def _read(dates: Any, timeline: Timeline) -> tuple[Times, Ints | None, list[str]]:
    """The events' times, their underlyings if they name any, and what to call each."""
    frame = _as_table(dates, timeline.names)
    if not len(frame):
        raise DataError('There are no events. Give their dates, as in ["2024-03-20"].')
    if (column := time_column(frame)) is None:
        raise DataError("Cannot find the events' dates. Name that column 'time'.")
    times, owners = timeline.read(frame[column], "dates"), owners_of(frame, timeline)
    if np.isnat(times).any():
        raise DataError(f"Event {np.isnat(times).argmax() + 1} has no date. Leave it out.")
    labels = [shown(time) for time in times]
    if owners is not None:
        labels = [f"{name} on {at}" for name, at in zip(frame["underlying"], labels, strict=True)]
    return times, owners, labels


def _reasons(found: Ints, times: Times, window: tuple[int, int]) -> Any:
    """Why each event, which falls just before the period ``found``, cannot be studied."""
    steps = np.diff(times)
    usual = np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else _LONGEST_CLOSURE
    gap = times.take(found, mode="clip") - times.take(found - 1, mode="clip")
    tests = {
        "outside the sample": (found == len(times)) | (found == 0) & (window[0] < 1),
        "in a gap of the data": gap > max(_LONGEST_CLOSURE, _USUAL_GAPS * usual),
        "too near an end of the sample": (found + window[0] < 1)
        | (found + window[1] >= len(times)),
    }
    return np.select(list(tests.values()), list(tests), "")


def _usable(timeline: Timeline, daily: bool) -> Bools:
    usable = np.array([period.fit is not None for period in timeline.record]) & ~timeline.repeated
    if daily:
        keys = pd.DataFrame({"owner": timeline.owners, "day": midnights(timeline.times)})
        usable[usable] = ~keys[usable].duplicated(keep="last")
    return np.asarray(usable)


def place(dates: Any, timeline: Timeline, window: tuple[int, int]) -> Events:
    """An event's period is the first at or after it. One with no underlying is for all."""
    timeline.require_times("An event study")
    times, named, labels = _read(dates, timeline)
    timed = has_time_of_day(times)
    daily = timeline.intraday and not timed.any()
    rows = np.flatnonzero(_usable(timeline, daily))
    owners, instants = timeline.owners[rows], timeline.instants[rows]
    events: dict[int, Any] = {}
    left_out: dict[str, list[str]] = {}
    for number in np.flatnonzero(~np.isin(named, owners)) if named is not None else ():
        left_out.setdefault("no surface of that underlying", []).append(labels[number])
    for owner in np.unique(owners):
        own = np.flatnonzero(owners == owner)
        chosen = np.arange(len(times)) if named is None else np.flatnonzero(named == owner)
        by_date = np.searchsorted(ends_of_days(instants[own]), times[chosen])
        found = np.where(timed[chosen], np.searchsorted(instants[own], times[chosen]), by_date)
        whose = f"{timeline.names[owner]} on " * (named is None and len(timeline.names) > 1)
        for number, at, why in zip(
            chosen, found, _reasons(found, instants[own], window), strict=True
        ):
            if not why and own[at] not in events:
                events[own[at]] = times[number]
            else:
                why = str(why) or "in the period of another event"
                left_out.setdefault(why, []).append(whose + labels[number])
    days = midnights(instants)
    codes = np.unique(days if daily else timeline.codes[rows], return_inverse=True)[1]
    overnight = np.append(False, days[1:] != days[:-1]) & (timeline.intraday and not daily)
    order = np.array(sorted(events), dtype=np.intp)
    placed = Placed(owners, codes, overnight.astype(np.intp), order, window)
    result = Events(rows, placed, np.array([events[at] for at in order], "M8[us]"), left_out, daily)
    if not events:
        cure = " Give an event within a day its time of day." * daily
        raise InsufficientDataError(
            f"No event can be studied ({result.account()}). An event needs a period before it "
            f"and one at or after it, and the periods run from {timeline.span_text()}.{cure}"
        )
    return result
