"""Quotes as plain arrays, which can be cut into periods, sent to workers and saved."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes, Times

YEAR = np.timedelta64(365, "D")
_MINUTES_A_YEAR = 365 * 24 * 60


@dataclass(frozen=True)
class ChainRows:
    """``order`` is each row's place in the caller's data. What the data lacks is NaN or NaT.

    ``price`` is the option's own. ``forward`` is the one that the data states, and ``spot`` is
    that too where the options are ``on_future``. The dividends have a column for each payment.
    """

    order: Ints
    time: Times
    expiry: Times
    maturity: Floats
    strike: Floats
    is_put: Bools
    price: Floats
    bid: Floats
    ask: Floats
    spot: Floats
    forward: Floats
    rate: Floats
    on_future: Bools
    dividends: Floats
    ex_dividends: Floats

    @classmethod
    def of(cls, quotes: Quotes, order: Ints) -> ChainRows:
        count, none = len(quotes), np.zeros((len(quotes), 0))
        never = np.full(count, np.datetime64("NaT", "us"))
        bid, ask = (
            quotes.column(name).to_numpy(float, na_value=np.nan)
            if "bid" in quotes.frame and "ask" in quotes.frame
            else np.full(count, np.nan)
            for name in ("bid", "ask")
        )
        price = quotes.price.copy()
        if (priced := np.isfinite(price)).any():  # as quoted, without the rounding of parity
            price[priced] = quotes.column("price").to_numpy(float, na_value=np.nan)[priced]
        spot = quotes.spot
        if "quoted_spot" in quotes.frame:  # the reader corrected it; a period does that for itself
            stated = quotes.column("quoted_spot").to_numpy(float, na_value=np.nan)
            spot = np.where(stated > 0, stated, spot)
        quoted = (bid >= 0) & (ask > 0)
        return cls(
            order,
            never if quotes.time is None else quotes.time,
            never if quotes.expiry is None else quotes.expiry,
            quotes.maturity,
            quotes.strike,
            quotes.puts,
            price,
            np.where(quoted, bid, np.nan),
            np.where(quoted, ask, np.nan),
            spot,
            quotes.net_spot * np.exp(quotes.rate * quotes.maturity) * spot / quotes.spot,
            quotes.rate,
            np.full(count, quotes.on_future),
            none if quotes.dividends is None else quotes.dividends,
            none if quotes.ex_dividends is None else quotes.ex_dividends,
        )

    def __len__(self) -> int:
        return len(self.order)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __getitem__(self, rows: Ints | Bools | slice) -> ChainRows:
        return ChainRows(**{name: values[rows] for name, values in self.arrays().items()})

    def joined(self, other: ChainRows) -> ChainRows:
        width = max(rows.dividends.shape[1] for rows in (self, other))

        def padded(values: NDArray[Any]) -> NDArray[Any]:
            return (
                values
                if values.ndim == 1
                else np.pad(values, ((0, 0), (0, width - values.shape[1])))
            )

        pairs = zip(self.arrays().values(), other.arrays().values(), strict=True)
        return ChainRows(*(np.concatenate(list(map(padded, pair))) for pair in pairs))

    @property
    def cash(self) -> Floats:
        """The present value of the cash dividends."""
        return np.asarray((self.dividends * np.exp(-self.rate[:, None] * self.ex_dividends)).sum(1))

    @property
    def discount(self) -> Floats:
        return np.exp(-self.rate * self.maturity)

    @property
    def half_spread(self) -> Floats:
        """Missing where there is no bid and ask, or they are crossed."""
        return np.where(self.ask >= self.bid, (self.ask - self.bid) / 2, np.nan)

    def ends(self) -> Ints:
        """A number for each row's expiry, which is the same at any time."""
        if not np.isnat(self.expiry).any():
            return self.expiry.astype("M8[m]").astype(np.int64)
        start = np.where(np.isnat(self.time), 0, self.time.astype("M8[m]").astype(np.int64))
        return np.asarray(start + np.round(self.maturity * _MINUTES_A_YEAR).astype(np.int64))

    def places_in(
        self, other: ChainRows, *, same_time: bool = False, same_price: bool = False
    ) -> Ints:
        """For each row, the last of ``other`` with the same contract, or -1."""
        keys = [
            [rows.ends(), rows.strike, rows.is_put]
            + [rows.time.astype(np.int64)] * same_time
            + [rows.price] * same_price
            for rows in (other, self)
        ]
        columns = [np.concatenate(pair) for pair in zip(*keys, strict=True)]
        order = np.lexsort(columns)  # stable, so the other's rows come first within a contract
        changes = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
        contract = np.empty(len(order), dtype=np.intp)
        contract[order] = np.append(0, np.cumsum(changes))
        last = np.full(len(order), -1)
        last[contract[: len(other)]] = np.arange(len(other))
        return last[contract[len(other) :]]

    def tick(self) -> float:
        """The largest usual tick that divides nearly every price, or 0."""
        prices = self.price[np.isfinite(self.price)]
        for tick in (0.05, 0.01, 0.005, 0.001) if len(prices) else ():
            if np.mean(np.abs(prices / tick - np.round(prices / tick)) < 1e-6) > 0.9:
                return tick
        return 0.0
