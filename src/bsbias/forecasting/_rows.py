"""Quotes as the filter holds them: plain arrays that can be joined and saved."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._options import time_of_day
from bsbias.data._quotes import Quotes
from bsbias.data.parsing._dates import has_time_of_day
from bsbias.data.sample._cells import Cells
from bsbias.data.sample._panel import Panel
from bsbias.data.sample._series import can_follow_contracts, combine_keys, contract_keys
from bsbias.forecasting._breaks import splits_passed, spreads
from bsbias.forecasting._implied import observed
from bsbias.forecasting._protocol import Formula
from bsbias.forecasting._rules import carried_terms, carry, previous_quotes

DAY = 86_400_000_000  # times are in microseconds
_DAY_EDGES = (30, 60, 90, 180)  # the usual classes of maturity, within which intervals adapt
CELLS = (len(Cells().moneyness) + 1) * (len(_DAY_EDGES) + 1)
_TRADING_HOURS = 6.5


@dataclass(frozen=True)
class ByRow:
    """Parallel arrays, which are indexed together."""

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(*[getattr(self, name)[rows] for name in self.__dataclass_fields__])


@dataclass(frozen=True)
class Rows(ByRow):
    """Prices are in the row's own kind, and missing where there is none to learn from.

    ``asset`` and ``cash`` are the present values of the two legs, and ``sign`` is -1 for a put.
    ``volatility`` and ``shortfall`` are what the row hands to the contract's next quote, and
    ``carry`` and ``last`` are the two simple rules' forecasts of the row itself. ``splits``
    counts those that it comes after. ``implied`` has the spot and the two legs as the row's own
    period implies them, where the others are carried from the period before.
    """

    time: Ints
    expiry: Ints
    label: Ints
    strike: Floats
    sign: Floats
    price: Floats
    spot: Floats
    asset: Floats
    cash: Floats
    maturity: Floats
    cell: Ints
    volatility: Floats
    shortfall: Floats
    carry: Floats
    last: Floats
    spread: Floats
    splits: Ints
    implied: Floats

    def __len__(self) -> int:
        return len(self.time)

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        return cls(*(np.concatenate([vars(p)[item.name] for p in parts]) for item in fields(cls)))

    @classmethod
    def of(cls, quotes: Quotes, pricer: Formula, time: Ints) -> Rows:
        """The rows in their present order, not yet `linked` to earlier ones."""
        seen = observed(quotes)
        volatility, shortfall = carried_terms(seen, pricer)
        label, days = np.zeros(len(quotes), np.int64), 365 * quotes.maturity
        if can_follow_contracts(quotes) and "contract" in quotes.frame:
            codes, names = pd.factorize(contract_keys(quotes)[-1])
            digests = b"".join(hashlib.sha256(name.encode()).digest()[:8] for name in names)
            label = np.frombuffer(digests, "<i8")[codes]
        if quotes.expiry is not None:
            expiry = quotes.expiry.astype("M8[us]").view(np.int64)
        elif label.any():
            expiry = np.zeros_like(label)
        else:
            expiry = (time / DAY + days).round().astype(np.int64) * DAY
        moneyness = np.searchsorted(Cells().moneyness, quotes.net_spot / quotes.strike)
        none = np.full(len(quotes), np.nan)
        return cls(
            time,
            expiry,
            label,
            quotes.strike,
            1.0 - 2 * quotes.puts,
            np.where(np.isnan(volatility), np.nan, quotes.own_price),
            quotes.spot,
            quotes.net_spot,
            quotes.discounted_strike,
            quotes.maturity,
            moneyness * (len(_DAY_EDGES) + 1) + np.searchsorted(_DAY_EDGES, days - 1e-9),
            volatility,
            shortfall,
            none,
            none,
            spreads(quotes),
            np.zeros_like(label),
            np.column_stack([seen.spot, seen.net_spot, seen.discounted_strike]),
        )

    def linked(self, earlier: Rows, quotes: Quotes, pricer: Formula) -> Rows:
        """With the simple rules' forecasts, from ``earlier`` rows and from each other."""
        rows = replace(self, splits=self._splits_after(earlier))
        both = Rows.joined([earlier, rows])
        before = previous_quotes(both.contracts(), both.time, both.observed)[len(earlier) :]
        blank = np.where(before < 0, np.nan, 0.0)
        carried = carry(quotes, pricer, both.volatility[before] + blank, both.shortfall[before])
        return replace(rows, carry=carried, last=both.price[before] + blank)

    def _splits_after(self, earlier: Rows) -> Ints:
        """Dates that the ``earlier`` rows reach are settled, and later ones go on from there."""
        if not len(earlier):
            return splits_passed(self.time, self.spot, self.strike)
        last = earlier.time.max() // DAY
        firsts = [earlier.time[earlier.splits > n].min() for n in range(earlier.splits.max())]
        dates = self.time // DAY
        splits, later = np.searchsorted(np.array(firsts) // DAY, dates, "right"), dates > last
        both = Rows.joined([earlier[earlier.time // DAY == last], self[later]])
        splits[later] += splits_passed(both.time, both.spot, both.strike)[len(both) - later.sum() :]
        return np.asarray(splits)

    def in_hindsight(self) -> Rows:
        """At the ``implied`` terms. They are the rows themselves if those are no different."""
        spot, asset, cash = self.implied.T
        same = np.array_equal(asset, self.asset) and np.array_equal(cash, self.cash)
        return self if same else replace(self, spot=spot, asset=asset, cash=cash)

    def priced(self, rows: Bools) -> Rows:
        """With prices in these rows only. The others are questions."""
        return replace(self, price=np.where(rows, self.price, np.nan))

    def among(self, others: Rows) -> Bools:
        """Which rows have the contract and the time of one of the ``others``."""
        both = Rows.joined([self, others])
        codes = combine_keys([both.contracts(), both.time])
        return np.isin(codes[: len(self)], codes[len(self) :])

    def contracts(self) -> Ints:
        """A dense code for each row's contract."""
        return combine_keys([self.expiry, self.sign, self.strike, self.label, self.splits])

    @property
    def observed(self) -> Bools:
        return ~np.isnan(self.price)

    @property
    def end(self) -> Floats:
        """When each option stops, in days."""
        return self.time / DAY + 365 * self.maturity

    def bounds(self, american: bool) -> tuple[Floats, Floats]:
        """The no-arbitrage floor, which may be negative, and the ceiling."""
        floor, ceiling = self.sign * (self.asset - self.cash), np.maximum(self.strike, self.cash)
        if american:
            floor = np.maximum(floor, self.sign * (self.spot - self.strike))
        return floor, np.where(self.sign > 0, np.maximum(self.spot, self.asset), ceiling)

    def value(self, log_volatility: Floats, basis: Floats | float) -> tuple[Floats, Floats, Floats]:
        """The Black-Scholes price, and its slopes in these two: ``basis`` moves the log spot."""
        deviation = np.exp(np.minimum(log_volatility, 4)) * np.sqrt(self.maturity) + 1e-12
        asset = self.asset * np.exp(basis)
        d1 = np.log(asset / self.cash) / deviation + deviation / 2
        shares = self.sign * asset * ndtr(self.sign * d1)
        price = shares - self.sign * self.cash * ndtr(self.sign * (d1 - deviation))
        density = np.exp(-0.5 * np.minimum(d1 * d1, 200.0)) / np.sqrt(2 * np.pi)
        return price, asset * deviation * density, shares


def with_expiry_times(quotes: Quotes, panel: Panel) -> Quotes:
    """So that an expiry written as a date matches the same one written with its hour."""
    if quotes.expiry is None:
        return quotes
    close = time_of_day("expiry_time", panel.expiry_time)
    return replace(quotes, expiry=quotes.expiry + close * ~has_time_of_day(quotes.expiry))


def trading_days(start: Ints | int, end: Ints | int) -> Floats:
    """Roughly how much trading lies between two times. A weekend counts as one night."""
    first, last = (np.asarray(time // DAY).astype("M8[D]") for time in (start, end))
    hours = (end - start) * (24 / DAY)
    dates = np.maximum(np.busday_count(first, last), 1)
    return np.asarray(np.minimum(np.maximum(hours / _TRADING_HOURS, 0), dates))


class Neighbours:
    """For each row, the ``known`` rows of its expiry and kind at the next strikes on each side."""

    def __init__(self, rows: Rows, known: Rows, weight: Floats) -> None:
        count = len(known)
        ends = np.unique(np.append(known.end, rows.end).round(1), return_inverse=True)[1]
        series = 2 * ends + (np.append(known.sign, rows.sign) < 0)
        strikes, rank = np.unique(np.append(known.strike, rows.strike), return_inverse=True)
        keys = series * len(strikes) + rank
        order = np.argsort(keys[:count], kind="stable")
        ranked, own = keys[order], keys[count:]
        places = np.array([np.searchsorted(ranked, own) - 1, np.searchsorted(ranked, own, "right")])
        self._beside = order.take(places, mode="clip")
        found = (places >= 0) & (places < count) & (series[self._beside] == series[count:])
        distance = np.abs(known.strike[self._beside] - rows.strike) + 1e-12 * rows.strike
        nearness = found * (weight[self._beside] + 1e-9) / distance
        self._shares = nearness / (nearness.sum(axis=0) + 1e-300)
        self.sides: Ints = found.sum(axis=0)

    def between(self, values: Floats) -> Floats:
        """The known rows' values, interpolated across strikes; zero with no neighbour."""
        return np.asarray((self._shares * values[self._beside]).sum(axis=0))
