"""Where a contract's last quote is no guide to its next: after a split, or a bad quote."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._jumps import SMALLEST_SPLIT, is_split
from bsbias.data.sample._series import can_follow_contracts, combine_keys, contract_codes
from bsbias.exceptions import PredictionWarning, _warn

WIDE = 5  # times the usual spread
WIDE_SHARE = 0.1  # of the price; a narrower spread cannot put the midpoint far out
_DAILY_MOVE = 0.02  # of a typical stock; a fixed value keeps later quotes out of the verdict
_TICK, _JUMP = 0.001, 0.01  # of the spot: the least gaps from a neighbour, and from a last price
FOLD = 5  # half of a slipped decimal point, and more than a change in volatility does


def splits_passed(time: NDArray[Any], spot: Floats, strike: Floats) -> Ints:
    """How many splits each row comes after. The first period of each date decides."""
    if not len(spot) or np.log(spot.max() / spot.min()) < SMALLEST_SPLIT:
        return np.zeros(len(spot), dtype=np.int64)
    time = time.astype("M8[us]")
    dates, date = np.unique(time.astype("M8[D]"), return_inverse=True)
    by_date, logs = pd.Series(time).groupby(date), pd.Series(np.log(spot))
    first, last = (time == by_date.transform(end).to_numpy() for end in ("min", "max"))
    opens, closes = (logs[rows].groupby(date[rows]).median().to_numpy() for rows in (first, last))
    falls, found = closes[:-1] - opens[1:], np.zeros(len(dates), dtype=np.int64)
    for day in np.flatnonzero(np.abs(falls) >= SMALLEST_SPLIT):
        usual = _DAILY_MOVE * max(np.busday_count(dates[day], dates[day + 1]), 1) ** 0.5
        old, new = (np.unique(strike[rows]) for rows in (date == day, first & (date == day + 1)))
        found[day + 1] = is_split(falls[day], usual, np.log(old), np.log(new))
    return np.asarray(found.cumsum()[date])


def splits_in(*parts: Quotes) -> Ints:
    """`splits_passed`, for one set of rows after another."""
    if any(part.time is None for part in parts):
        return np.zeros(sum(map(len, parts)), dtype=np.int64)
    names = ("time", "spot", "strike")
    return splits_passed(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


def warn_of_split(quotes: Quotes, after: Bools) -> None:
    """Say that some rows come after a split."""
    if after.any():
        time = np.asarray(quotes.time)
        _warn(
            f"The spot's move into {time[after].min().astype('M8[D]')} is taken as a split, and "
            "no contract is followed across it.",
            PredictionWarning,
        )


def spreads(quotes: Quotes) -> Floats:
    """The ask less the bid; zero where either is unknown."""
    if not {"bid", "ask"} <= set(quotes.frame.columns):
        return np.zeros(len(quotes))
    bid, ask = (pd.to_numeric(quotes.column(name), errors="coerce") for name in ("bid", "ask"))
    spread = ask.to_numpy(float, na_value=np.nan) - bid.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(spread) & (spread > 0), spread, 0.0)


def _two_others(groups: Ints, *, earlier: bool) -> tuple[Ints, Ints]:
    """In sorted groups, each row's two nearest others, or the two before it; else the row."""
    rows = np.arange(len(groups))
    first, last = np.searchsorted(groups, groups), np.searchsorted(groups, groups, "right") - 1
    if earlier:
        return np.maximum(rows - 1, first), np.maximum(rows - 2, first)
    below, above = (
        np.where(rows > first, rows - 1, rows + 2),
        np.where(rows < last, rows + 1, rows - 2),
    )
    enough = last - first >= 2
    return np.where(enough, below, rows), np.where(enough, above, rows)


def bad_quotes(quotes: Quotes) -> Bools:
    """Prices that are grossly out of line with the strikes beside them, or very wide quotes.

    Where there are no such neighbours, or they disagree too, a price is judged by its contract's
    last two. No later quote counts.
    """
    bad, priced = np.zeros(len(quotes), dtype=bool), np.flatnonzero(~np.isnan(quotes.price))
    if not len(priced):
        return bad
    quotes = quotes.take(priced)
    time = np.zeros(len(quotes)) if quotes.time is None else quotes.time
    term = quotes.maturity if quotes.expiry is None else quotes.expiry
    chains = combine_keys([time, term, quotes.puts])
    order = np.lexsort((quotes.strike, chains))
    found, unsure = _out_of_line(quotes.take(order), chains[order])
    bad[priced[order]] = found
    if unsure.any() and can_follow_contracts(quotes):
        unsure = unsure[np.argsort(order)]
        contracts = combine_keys([contract_codes(quotes), splits_in(quotes)])
        order = np.lexsort((time, contracts))
        bad[priced[order]] |= unsure[order] & _jumped(quotes.take(order), contracts[order])
    return bad


def _out_of_line(quotes: Quotes, chains: Ints) -> tuple[Bools, Bools]:
    price, spread = quotes.own_price, spreads(quotes)
    strike = np.where(quotes.puts, quotes.strike, -quotes.strike)  # prices rise with this

    def gross(rows: Ints | slice, other: Ints) -> Bools:
        """Whether the vertical spread between the two is far outside its no-arbitrage bounds."""
        step, rise = strike[rows] - strike[other], price[rows] - price[other]
        gap = np.abs(rise - np.clip(rise, np.minimum(step, 0), np.maximum(step, 0)))
        least = np.minimum(price[rows], price[other])  # stale prices break the bounds by less
        return np.asarray(gap > np.maximum(least, _TICK * quotes.spot))

    one, two = _two_others(chains, earlier=False)
    typed = (gross(slice(None), one) | gross(slice(None), two)) & ~gross(one, two)
    usual = np.maximum(spread[one], spread[two])
    wide = (usual > 0) & (spread > np.maximum(WIDE * usual, WIDE_SHARE * price))
    broken = np.bincount(chains, gross(slice(None), one))[chains] > 0
    return typed | wide, broken | (one == two)


def _jumped(quotes: Quotes, contracts: Ints) -> Bools:
    price, spot, jumped = quotes.own_price, quotes.spot, np.ones(len(quotes), dtype=bool)
    for other in _two_others(contracts, earlier=True):
        beyond_spot = np.abs(price - price[other]) - np.abs(spot - spot[other]) > _JUMP * spot
        jumped &= beyond_spot & (np.abs(np.log(price / price[other])) > np.log(FOLD))
    return jumped


def screened(quotes: Quotes) -> Quotes:
    """Without the prices of `bad_quotes`."""
    return replace(quotes, price=np.where(bad_quotes(quotes), np.nan, quotes.price))
