"""Calls and puts of one strike, for put-call parity: C - P = exp(-rT) (F - K).

A chain is the options of one underlying, time, root and expiry. A period is all of one
underlying's chains at one time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bsbias._typing import Floats, Ints
from bsbias.data.parsing._frame import (
    group_codes,
    net_of_dividends,
    numbers,
    puts_of,
    still_in,
    underlying_column,
)
from bsbias.data.parsing._symbols import Symbols, holds_symbols
from bsbias.pricing import implied_volatility
from bsbias.pricing.early_exercise._american import AmericanOptions

NEAREST = 5
_NEAR = 0.2  # pairs further from the money have wide spreads and early-exercise premiums
_OUTLIER = 6.0  # median absolute residuals: four standard deviations
_ROUNDING = 5e-4  # of the strike
_FINEST = 1e-4  # a discount factor's least error: gaps of whole ticks can fit a line exactly


@dataclass(frozen=True)
class Chains:
    """Each row's chain, a ``table`` with a row for each chain, and the chains' ``pairs``.

    The table has the chain's ``period``, ``T`` and a ``row`` of the frame. A pair has its
    ``chain``, ``strike``, ``call``, ``put``, their ``gap``, and half their two ``spread``\\ s.
    """

    of_row: Ints
    table: pd.DataFrame
    pairs: pd.DataFrame

    def to_rows(self, values: pd.Series) -> Floats:
        return np.asarray(values.reindex(self.table.index).to_numpy(float)[self.of_row])


def find_chains(frame: pd.DataFrame, maturity: Floats) -> Chains:
    """Pair the usable calls and puts. Repeats of one quote are averaged."""
    terms = frame[frame.columns.intersection(["underlying", "time", "root"])].assign(T=maturity)
    if "root" not in frame and "contract" in frame and holds_symbols(frame["contract"]):
        terms["root"] = Symbols(frame["contract"]).roots().codes
    terms["period"] = group_codes(terms, ["underlying", "time"])
    chain = group_codes(terms, ["period", "root", "T"])
    strike = numbers(frame, "strike")
    price = numbers(frame, "price") if "price" in frame else np.full(len(frame), np.nan)
    usable = still_in(frame) & (maturity > 0) & (strike > 0) & (price > 0) & np.isfinite(price)
    usable &= frame["kind"].notna().to_numpy() if "kind" in frame else False
    rows = pd.DataFrame({"chain": chain, "strike": strike, "price": price, "spread": 0.0})
    if "bid" in frame and "ask" in frame:
        rows["spread"] = np.fmax(numbers(frame, "ask") - numbers(frame, "bid"), 0) / 2
    is_put = puts_of(frame)
    calls, puts = (rows[usable & s].groupby(["chain", "strike"]).mean() for s in (~is_put, is_put))
    both = calls.join(puts.add_suffix("_put"), how="inner").sort_index()
    pairs = pd.DataFrame({"call": both["price"], "put": both["price_put"]})
    pairs = pairs.assign(gap=pairs["call"] - pairs["put"])
    pairs["spread"] = both["spread"] + both["spread_put"]
    row = np.zeros(chain.max(initial=-1) + 1, dtype=np.intp)
    row[chain] = np.arange(len(frame))
    row[chain[usable]] = np.flatnonzero(usable)
    table = pd.DataFrame(
        {"period": terms["period"].to_numpy()[row], "T": maturity[row], "row": row}
    )
    return Chains(chain, table, pairs.reset_index())


def stated_terms(frame: pd.DataFrame, maturity: Floats, rate: Floats) -> pd.DataFrame:
    """For each row, what the data says of the underlying; missing where it says nothing.

    ``cash`` is the present value of the cash dividends, which ``forward`` allows for. Each has
    an ``amount_`` and a ``wait_`` column too.
    """
    level = underlying_column(frame)
    spot = numbers(frame, level) if level in frame else np.full(len(frame), np.nan)
    spot = np.where((spot > 0) & np.isfinite(spot), spot, np.nan)
    rows = np.flatnonzero((maturity > 0) & np.isfinite(spot + rate + maturity))
    net = net_of_dividends(frame, rows, spot[rows], rate[rows], maturity[rows])
    forward, cash = np.full(len(frame), np.nan), np.zeros(len(frame))
    forward[rows] = net["net_spot"] * np.exp(rate[rows] * maturity[rows])
    schedule: dict[str, Floats] = {}
    for j in range(net["dividends"].shape[1] if "dividends" in net else 0):
        amount, wait = np.zeros((2, len(frame)))
        amount[rows], wait[rows] = net["dividends"][:, j], net["ex_dividends"][:, j]
        schedule |= {f"amount_{j}": amount, f"wait_{j}": wait}
        cash += amount * np.exp(-rate * wait)
    return pd.DataFrame({"spot": spot, "rate": rate, "forward": forward, "cash": cash} | schedule)


def by_gap(pairs: pd.DataFrame) -> pd.DataFrame:
    """The pairs near the money when no rate is known, with their ``rank`` from the nearest."""
    distance = pairs["gap"].abs() / pairs["strike"]
    ranked = pairs.assign(rank=distance.groupby(pairs["chain"]).rank(method="first"))
    return ranked[(distance <= _NEAR) | (ranked["rank"] <= NEAREST)]


def nearest(pairs: pd.DataFrame, table: pd.DataFrame, count: int = NEAREST) -> pd.DataFrame:
    """Each chain's pairs nearest the money, which the median of all its pairs locates."""
    centre = pairs["chain"].map(forwards(pairs, table))
    rank = (pairs["strike"] - centre).abs().groupby(pairs["chain"]).rank(method="first")
    return pairs.assign(rank=rank)[rank <= count]


def forwards(pairs: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    """Each chain's median of K + (C - P) exp(rT)."""
    growth = pairs["chain"].map(np.exp(table["rate"] * table["T"]))
    forward = (pairs["strike"] + pairs["gap"] * growth).groupby(pairs["chain"]).median()
    return forward.where(forward > 0).reindex(table.index)


def without_outliers(pairs: pd.DataFrame) -> pd.DataFrame:
    """One stale quote tilts two neighbouring slopes opposite ways, and so not their median."""
    chain = pairs["chain"]
    steps = pairs[["gap", "strike"]].groupby(chain).diff()
    slope = (steps["gap"] / steps["strike"]).groupby(chain).transform("median")
    level = pairs["gap"] - slope * pairs["strike"]
    size = (level - level.groupby(chain).transform("median")).abs()
    typical = size.groupby(chain).transform("median")
    # Prices on a tick grid can agree exactly, which must not make the next tick an outlier.
    return pairs[~(size > _OUTLIER * typical + _ROUNDING * pairs["strike"])]


def own_rates(pairs: pd.DataFrame, table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Each chain's rate from the slope of C - P in the strike, and its standard error."""
    chain = pairs["chain"]
    means = pairs[["strike", "gap"]].groupby(chain).transform("mean")
    x, y = pairs["strike"] - means["strike"], pairs["gap"] - means["gap"]
    spread = (x * x).groupby(chain).sum()
    discount = -(x * y).groupby(chain).sum() / spread.where(spread > 0)
    freedom = chain.groupby(chain).size() - 2
    variance = ((y + x * chain.map(discount)) ** 2).groupby(chain).sum() / freedom[freedom > 0]
    error = ((variance / spread) ** 0.5).reindex(table.index)
    years, discount = table["T"].where(table["T"] > 0), discount.reindex(table.index)
    rate = -np.log(discount.where(discount > 0)) / years
    return rate, error.clip(lower=_FINEST) / (discount * years).where(rate.notna())


class Premiums:
    """What early exercise adds to each pair's call and put, at the pair's own volatility.

    That volatility is the one of the option out of the money, net of its premium, so each call of
    `european` refines the last.
    """

    def __init__(self, pairs: pd.DataFrame) -> None:
        self._pairs = pairs
        self._premium = np.zeros((2, len(pairs)))
        self._last = np.full((4, len(pairs)), np.nan)

    def european(self, table: pd.DataFrame) -> pd.DataFrame:
        """The pairs without their premiums, given each chain's spot, forward, rate and T."""
        pairs, chain = self._pairs, self._pairs["chain"].to_numpy()
        spot, forward, rate, years = (
            table[["spot", "forward", "rate", "T"]].to_numpy(float)[chain].T
        )
        strike, put = pairs["strike"].to_numpy(), pairs["strike"].to_numpy() < forward
        price = np.where(put, pairs["put"] - self._premium[1], pairs["call"] - self._premium[0])
        net, kind = forward * np.exp(-rate * years), np.where(put, "put", "call")
        volatility = implied_volatility(np.fmax(price, 0), net, strike, years, rate, kind=kind)
        cash = table["cash"].to_numpy(float)[chain]
        payout = np.log(np.where(spot > cash, spot - cash, np.nan) / net) / years
        state = np.array([np.log(spot), payout * years, rate * years, volatility * years**0.5])
        moved = ~(np.abs(state - self._last) < 1e-6).all(axis=0)
        rows = np.flatnonzero(moved & np.isfinite(state).all(axis=0))
        terms = (spot[rows], strike[rows], years[rows], rate[rows], payout[rows])
        amounts, waits = (
            table.filter(like=name).to_numpy(float)[chain[rows]] for name in ("amount_", "wait_")
        )
        for side, sign in enumerate((1.0, -1.0)):
            signs = np.full(len(rows), sign)
            options = AmericanOptions(
                *terms, signs, dividends=amounts, ex_dividends=waits, tabulate=False
            )
            self._premium[side, rows] = options.premium(volatility[rows])
        self._last[:, rows] = state[:, rows]
        return pairs.assign(gap=pairs["gap"] - self._premium[0] + self._premium[1])
