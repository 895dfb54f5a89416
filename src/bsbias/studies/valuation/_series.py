"""Each contract's run of quotes, cut where a split gives its strike a new meaning."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bsbias._summary import listing
from bsbias._typing import Floats, Ints
from bsbias.data._quotes import Quotes, Times
from bsbias.data.sample._jumps import SMALLEST_SPLIT, is_split
from bsbias.data.sample._series import can_follow_contracts, combine_keys, contract_codes
from bsbias.exceptions import DataWarning, MissingColumnError, SpecificationError, _warn
from bsbias.inference._dependence import Dependence


def quote_times(quotes: Quotes) -> Times:
    """The time of each quote, for a study that cannot do without it."""
    if quotes.time is None:
        raise MissingColumnError(
            "This follows prices through time, and the data has no column 'time'. Add the date "
            "or time of each quote."
        )
    return quotes.time


def dependence_of(quotes: Quotes, blocks: int, contracts: Ints | None = None) -> Dependence:
    """How the quotes' errors may depend on each other. Without times, they are one period."""
    times = np.zeros(len(quotes), "datetime64[D]") if quotes.time is None else quotes.time
    return Dependence.of(times, blocks, contracts)


@dataclass(frozen=True)
class Splits:
    """The first date after each split, and the old spot over the new."""

    dates: pd.DatetimeIndex
    ratios: Floats

    @classmethod
    def of(cls, quotes: Quotes, given: Any) -> Splits:
        """Those that the user names or, for None, those that the spots and strikes show."""
        if quotes.time is None:
            return cls(pd.DatetimeIndex([]), np.zeros(0))
        rows = pd.DataFrame({"spot": np.log(quotes.spot), "strike": np.log(quotes.strike)})
        rows["date"] = quotes.time.astype("datetime64[D]")
        # Each expiry may have a future of its own.
        rows["asset"] = quotes.expiry if quotes.on_future and quotes.expiry is not None else 0
        levels = rows.groupby(["date", "asset"]).spot.median().unstack()
        falls = -levels.diff().iloc[1:].median(axis=1).fillna(0.0)
        if given is None:
            dates = _found(rows, falls, levels.index)
        else:
            places = np.unique(levels.index.searchsorted(_dates(given)))
            dates = levels.index[places[(places > 0) & (places < len(levels))]]
        splits = cls(pd.DatetimeIndex(dates), np.exp(falls[dates].to_numpy()))
        if given is None and len(dates):
            _warn(splits.notes()[0], DataWarning)
        return splits

    def passed(self, quotes: Quotes) -> Ints:
        """How many splits each quote comes after."""
        if quotes.time is None:
            return np.zeros(len(quotes), dtype=int)
        return np.searchsorted(self.dates.to_numpy(quotes.time.dtype), quotes.time, side="right")

    def unsplit_spot(self, quotes: Quotes) -> Floats:
        """The price of what was one share at the start."""
        return np.asarray(quotes.spot * np.append(1, self.ratios).cumprod()[self.passed(quotes)])

    def series(self, quotes: Quotes) -> Ints:
        """A code for each contract between splits; for each row, if they cannot be followed."""
        if not can_follow_contracts(quotes):
            return np.arange(len(quotes))
        return combine_keys([contract_codes(quotes), self.passed(quotes)])

    def notes(self) -> list[str]:
        if not len(self.dates):
            return []
        pairs = zip(self.dates, self.ratios, strict=True)
        moves = listing([f"{1 / ratio - 1:+.0%} on {date:%Y-%m-%d}" for date, ratio in pairs])
        return [
            f"The spot's move of {moves} is taken as a split, and no contract is followed across "
            "it. If that is wrong, give the dates of any splits with splits=."
        ]


def _dates(given: Any) -> pd.DatetimeIndex:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    try:
        dates = pd.to_datetime(
            [str(date) for date in (given if several else [given])], format="ISO8601"
        )
    except ValueError:
        dates = None
    if dates is None or dates.hasnans:
        raise SpecificationError(
            f"splits={given!r} must list dates, written like 2024-06-10. An empty list says that "
            "there were none."
        )
    return dates.tz_localize(None).normalize()


def _found(rows: pd.DataFrame, falls: pd.Series, dates: pd.Index) -> pd.Index:
    """A crash moves the spot as a split does, but leaves the strikes where they were."""
    found = []
    days = np.maximum(np.diff(dates.to_numpy()) / np.timedelta64(1, "D") * 5 / 7, 1)
    ordinary = (falls.abs() / np.sqrt(days))[falls.abs() < SMALLEST_SPLIT]
    usual = (1.4826 * ordinary.median() if len(ordinary) >= 5 else 0.02) * np.sqrt(days)
    for place in np.flatnonzero(falls.abs() >= SMALLEST_SPLIT):
        old, new = (rows.strike[rows.date == date].unique() for date in dates[place : place + 2])
        if is_split(falls.iloc[place], usual[place], old, new):
            found.append(place + 1)
    return dates[found]
