"""A share's daily bars: read from a file, put in order, and screened for errors and splits."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._options._studies import ESTIMATORS
from bsbias._summary import listing
from bsbias.data._options import checked
from bsbias.data.market._side import DATES, SideTable
from bsbias.data.sample._jumps import looks_like_split
from bsbias.exceptions import DataError, DataWarning, MissingColumnError, _warn

_NAMES = {
    "open": ({"open"}, {"openprice", "openprc", "pxopen", "first"}),
    "high": ({"high"}, {"highprice", "askhi", "pxhigh"}),
    "low": ({"low"}, {"lowprice", "bidlo", "pxlow"}),
    "close": ({"close"}, {"closeprice", "closelast", "last", "pxlast", "price"}, {"adjclose"}),
}
_NEEDS = {"parkinson": ["high", "low"], "garman_klass": ["open", "high", "low"]}
# A price is an error if it lies this many usual ranges, and this far, beyond the nearby closes.
_RANGES, _SMALLEST = 8, 0.05
_NEARBY = 3


def read_bars(
    prices: Any, estimators: Sequence[str] | None, *, dayfirst: bool | None = None
) -> pd.DataFrame:
    """The prices that ``estimators`` need, or for None all that there are, oldest first."""
    if isinstance(prices, pd.Series | np.ndarray):
        raise DataError(
            "prices must be a DataFrame or a file, with columns such as close and high."
        )
    side = SideTable("prices", prices, checked(ReadOptions(dayfirst=dayfirst)), None)
    found = {role: side.take(*names) for role, names in _NAMES.items()}
    needed = dict.fromkeys(
        ["close", *(c for name in estimators or () for c in _NEEDS.get(name, []))]
    )
    if estimators is None:
        needed |= {role: None for role in found if found[role] is not None}
    if missing := [role for role in needed if found[role] is None]:
        raise MissingColumnError(
            f"The prices have no column {' or '.join(map(repr, missing))}. Their columns are "
            f"{', '.join(map(str, side.table.frame.columns))}. Add it, or choose other estimators."
        )
    bars = pd.DataFrame({role: side.read(found[role]) for role in needed})
    index = prices.index if isinstance(prices, pd.DataFrame) else bars.index
    if isinstance(index, pd.DatetimeIndex) and len(side.table.frame.columns) > prices.shape[1]:
        bars.index = index
    elif side.has_dates():
        bars.index = pd.DatetimeIndex(side.take_dates(*DATES), name="date")
    else:
        return bars.set_axis(index)
    if bars.index.hasnans or not bars.index.is_unique:
        raise DataError("Some dates are missing or repeat. Give one share's prices, once each.")
    return bars.sort_index()


def possible_estimators(bars: pd.DataFrame) -> list[str]:
    """Those for which the bars have the prices."""
    return [name for name in ESTIMATORS if set(_NEEDS.get(name, [])) <= set(bars)]


def screen_bars(bars: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The bars without the wrong ones and adjusted for splits, and what was done in words."""
    if (bars <= 0).any(axis=None) or ("high" in bars and (bars.high < bars.low).any()):
        return bars, []  # the estimators name what is impossible
    notes = []
    wrong = _wrong(np.log(bars))
    if wrong.any():
        first = bars[wrong].iloc[0]
        prices = ", ".join(f"{name} {value:g}" for name, value in first.items())
        notes.append(
            f"Left out as errors, for a price far beyond the closes on both sides: "
            f"{listing([_name(label) for label in bars.index[wrong]])} (the first has {prices}). "
            "To keep such bars, pass as_given=True."
        )
        bars = bars[~wrong]
    splits = _splits(np.log(bars))
    if splits.any():
        moves = [
            f"{np.exp(ratio):g} for 1 on {_name(label)}"
            if ratio > 0
            else f"1 for {np.exp(-ratio):g} on {_name(label)}"
            for label, ratio in splits[splits != 0].items()
        ]
        notes.append(
            f"Adjusted for what looks like an unadjusted split: {listing(moves)}. If the price "
            "really moved so, pass as_given=True."
        )
        bars = bars.mul(np.exp(splits.cumsum() - splits.sum()), axis=0)
    return bars, notes


@contextmanager
def estimating(notes: list[str]) -> Iterator[None]:
    """Add the estimators' warnings to ``notes`` and give them all, and make their errors ours."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except ValueError as error:
            raise DataError(str(error)) from None
    notes += dict.fromkeys(str(warning.message) for warning in caught)
    for note in notes:
        _warn(note, DataWarning)


def _name(label: Any) -> str:
    return (
        str(label).removesuffix(" 00:00:00") if isinstance(label, pd.Timestamp) else f"row {label}"
    )


def _usual_range(logs: pd.DataFrame) -> pd.Series:
    """The median true range of the bars around each, so that a turbulent month is its own judge."""
    reach = logs.assign(previous=logs.close.shift())
    ranges = reach.max(axis=1) - reach.min(axis=1)
    # A close-to-close move is about 0.45 of the range, and a day without trades has neither.
    ranges = ranges.where(ranges > 0) * (1.0 if "high" in logs else 2.2)
    return ranges.rolling(21, center=True, min_periods=1).median()


def _wrong(logs: pd.DataFrame) -> pd.Series:
    """A jump or a split lies between the closes before and after it. An error lies beyond both."""
    sides = [
        closes.shift().rolling(_NEARBY, min_periods=1).median().fillna(closes).to_numpy()[::step]
        for step in (1, -1)
        for closes in [logs.close.iloc[::step]]
    ]
    beyond = np.maximum(
        logs.max(axis=1) - np.maximum(*sides), np.minimum(*sides) - logs.min(axis=1)
    )
    return beyond > np.maximum(_RANGES * _usual_range(logs), _SMALLEST)


def _splits(logs: pd.DataFrame) -> pd.Series:
    """The log ratio of a split at each bar, or zero. A crash as large comes with a wide range."""
    falls, usual = -logs.close.ffill().diff(), _usual_range(logs)
    calm = (logs.max(axis=1) - logs.min(axis=1)) < 4 * usual
    ratios = pd.Series(0.0, logs.index)
    for place in np.flatnonzero((falls.abs() > 0.35) & calm):
        ratios.iloc[place] = looks_like_split(falls.iloc[place], 0.6 * usual.iloc[place]) or 0.0
    return ratios
