"""A few thousand rows in whole chains, and the measures that a misreading disturbs."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats, Ints
from bsbias.data.market._parity import is_from_parity
from bsbias.data.parsing._dates import DAY
from bsbias.data.parsing._frame import (
    net_of_dividends,
    numbers,
    puts_of,
    still_in,
    underlying_column,
    warrant_ratios,
)
from bsbias.data.sample._series import combine_keys, starts_of
from bsbias.exceptions import DataError
from bsbias.pricing import black_scholes, implied_volatility

_MOST_ROWS, _PERIODS, _SCATTERED = 3000, 6, 1000
_MOST_VOLATILITIES = 200
_NEEDED = (
    r"underlying|kind|left_out|bid|ask|time|expiry|ends|maturity|spot|forward|(ex_)?dividend.*"
)
FEWEST = 3  # pairs, steps or rows that make a pattern


def median(values: Floats) -> float:
    """Of the values that are not missing; missing if all are."""
    values = values[~np.isnan(values)]
    return float(np.median(values)) if len(values) else np.nan


def medians(values: Floats, groups: Ints, size: int) -> Floats:
    """The upper median in each of ``size`` groups; missing in an empty one."""
    counts = np.bincount(groups, minlength=size)
    ordered = np.append(values[np.lexsort([values, groups])], np.nan)
    return np.where(counts > 0, ordered[np.cumsum(counts) - counts + counts // 2], np.nan)


def far_apart(groups: Ints) -> tuple[Ints, Ints]:
    """Pairs each of the first half of a run of equal ``groups`` with one of its second half."""
    firsts = np.flatnonzero(starts_of(groups)) if len(groups) else np.zeros(0, int)
    sizes = np.diff(firsts, append=len(groups))
    low = np.flatnonzero(np.arange(len(groups)) < np.repeat(firsts + sizes // 2, sizes))
    return low, low + np.repeat((sizes + 1) // 2, sizes)[low]


@dataclass(frozen=True)
class Chains:
    """How the priced rows relate. A chain has one period, spot and maturity.

    ``code`` is each row's chain. ``twins`` are pairs of rows for one contract, ``steps`` pairs of
    one kind at a lower and a higher strike, and ``pairs`` a call and its put.
    """

    code: Ints
    twins: tuple[Ints, Ints]
    steps: tuple[Ints, Ints]
    pairs: tuple[Ints, Ints]

    @classmethod
    def of(cls, code: Ints, strike: Floats, is_put: Bools, price: Floats) -> Chains:
        rows = np.flatnonzero(price > 0)
        rows = rows[np.lexsort([price[rows], is_put[rows], strike[rows], code[rows]])]
        same = (np.diff(code[rows]) == 0) & (np.diff(strike[rows]) == 0)
        twin = same & (is_put[rows][1:] == is_put[rows][:-1])
        before, after = rows[:-1], rows[1:]
        single = np.append(rows[:1], after[~twin])
        single = single[np.lexsort([strike[single], is_put[single], code[single]])]
        low, high = far_apart(2 * code[single] + is_put[single])
        paired = same & ~twin
        return cls(
            code,
            (before[twin], after[twin]),
            (single[low], single[high]),
            (before[paired], after[paired]),
        )


@dataclass(frozen=True)
class Probe:
    """Rows of ``frame`` at ``position``, under one reading. `dataclasses.replace` makes another.

    ``payout`` is the dividend yield, and ``cash`` the present value of the cash dividends. A
    ``price``, ``bid`` or ``ask`` may be missing. A ``period`` is one underlying at one time.
    """

    frame: pd.DataFrame
    position: Ints
    name: Ints
    period: Ints
    time: Any
    chains: Chains
    is_put: Bools
    price: Floats
    bid: Floats
    ask: Floats
    spot: Floats
    strike: Floats
    maturity: Floats
    rate: Floats
    payout: Floats
    cash: Floats
    on_forward: bool

    def label(self, row: Any) -> str:
        return f"row {self.frame.index[self.position[row]]}"

    def requoted(self, is_put: Bools, price: Floats) -> Probe:
        """With other kinds or prices, which changes how the rows relate."""
        chains = Chains.of(self.chains.code, self.strike, is_put, price)
        return replace(self, is_put=is_put, price=price, chains=chains)

    def counts_down(self, factor: float, *, over_weekends: bool = False) -> bool:
        """Whether a column of maturities times ``factor`` gives far fewer expiries than it does.

        Trading days count down as calendar days do, except ``over_weekends``.
        """
        if self.time is None or "expiry" in self.frame:
            return False
        days = (self.time - np.datetime64("1970-01-05")) / DAY  # from a Monday
        own, other = ((days + 365 * each * self.maturity).round(2) for each in (1, factor))
        if over_weekends:
            own = combine_keys([days // 7, other])
        return len(np.unique(other)) <= 0.6 * len(np.unique(own))

    @cached_property
    def discount(self) -> Floats:
        return np.exp(-np.clip(self.rate * self.maturity, -50, 50))

    @cached_property
    def net_spot(self) -> Floats:
        if self.on_forward:
            return self.spot * self.discount
        net = self.spot * np.exp(-np.clip(self.payout * self.maturity, -50, 50))
        return np.maximum(net - self.cash, 1e-3 * net)

    @cached_property
    def level(self) -> Floats:
        """The spot, unless implied forwards have overruled it."""
        return self.net_spot if is_from_parity(self.frame) else self.spot

    @cached_property
    def forward_value(self) -> Floats:
        """What a call less its put is worth, by put-call parity."""
        return self.net_spot - self.strike * self.discount

    @cached_property
    def floor(self) -> Floats:
        return np.maximum(np.where(self.is_put, -self.forward_value, self.forward_value), 0)

    def under_floor(self, margin: float) -> Bools:
        """The rows whose price, and ask too, is under the floor by this share of the spot."""
        return np.fmax(self.price, self.ask + 0 * self.price) < self.floor - margin * self.spot

    @cached_property
    def near_pairs(self) -> tuple[Ints, Ints, Floats]:
        """The calls and puts near the money by their own prices, and their chain's straddle."""
        calls, puts = self.chains.pairs
        chain, straddle = self.chains.code[calls], self.price[calls] + self.price[puts]
        least = np.full(len(self.price), np.inf)
        np.minimum.at(least, chain, straddle)
        near = straddle < 1.75 * least[chain]
        return calls[near], puts[near], least[chain][near]

    @cached_property
    def parity_errors(self) -> Floats:
        calls, puts, _ = self.near_pairs
        return self.price[calls] - self.price[puts] - self.forward_value[calls]

    @cached_property
    def gap(self) -> float:
        """The typical breach of parity over the straddle; missing with too few pairs.

        That is about the share by which it would bias a volatility taken from the calls.
        """
        errors = np.abs(self.parity_errors) / self.near_pairs[2]
        return median(errors) if len(errors) >= FEWEST else np.nan

    @cached_property
    def wide_gap(self) -> float:
        """As `gap`, for the worst fifth of the pairs, which may be those of one expiry."""
        return float(np.quantile(np.abs(self.parity_errors) / self.near_pairs[2], 0.8))

    @cached_property
    def parity_discounts(self) -> tuple[Ints, Floats]:
        """Some calls, and the discount factors from the slope of call less put in the strike."""
        calls, puts, _ = self.near_pairs
        low, high = far_apart(self.chains.code[calls])
        value, strike = self.price[calls] - self.price[puts], self.strike[calls]
        return calls[low], (value[low] - value[high]) / (strike[high] - strike[low])

    def _volatilities(self, rows: Ints) -> Floats:
        """Zero under the floor, and infinite over the ceiling."""
        net, price = self.net_spot[rows], (self.price + self.is_put * self.forward_value)[rows]
        found = implied_volatility(
            np.maximum(price, 0), net, (self.strike * self.discount)[rows], self.maturity[rows], 0.0
        )
        return np.where(np.isnan(found), np.where(price >= net, np.inf, 0.0), found)

    @cached_property
    def _nearest(self) -> Ints:
        rows = np.flatnonzero(self.price > 0)
        distance = np.abs(self.forward_value / self.net_spot)[rows] / np.sqrt(self.maturity[rows])
        count = min(max(len(rows) // 5, FEWEST), _MOST_VOLATILITIES)
        return rows[np.argsort(distance)[:count]]

    @cached_property
    def volatility(self) -> float:
        """The median implied volatility near the money, of the prices that are over the floor."""
        found = self._volatilities(self._nearest)
        return median(found[found > 0])

    @cached_property
    def misfit(self) -> float:
        """The mean error of Black-Scholes at that volatility, over the price at the money."""
        if not 0 < self.volatility < np.inf:
            return np.inf
        rows = np.flatnonzero(self.price > 0)
        net, years = self.net_spot[rows], self.maturity[rows]
        call = black_scholes(net, (self.strike * self.discount)[rows], years, 0.0, self.volatility)
        error = call - (self.price + self.is_put * self.forward_value)[rows]
        return float(
            np.minimum(np.abs(error) / (0.4 * self.volatility * net * years**0.5), 1).mean()
        )


def _drawn(position: Ints, columns: Mapping[str, Any]) -> Ints:
    """Whole chains of a few periods, with rows from all along the data if those are few."""
    if len(columns["spot"]) <= _MOST_ROWS:
        return np.arange(len(columns["spot"]))
    keys = columns.get("time", columns["maturity"]).view(np.int64)
    seeds = np.unique(
        keys[position[np.linspace(0, len(position) - 1, 2 * _PERIODS + 1).astype(int)[1::2]]]
    )
    rows = np.concatenate([np.flatnonzero(keys == seed) for seed in seeds])
    if len(rows) > _MOST_ROWS:
        chain = combine_keys([keys[rows], np.nan_to_num(columns["maturity"][rows])])
        turn = np.random.default_rng(0).permutation(chain.max() + 1)[chain]
        rows = rows[np.argsort(turn, kind="stable")[:_MOST_ROWS]]
    if len(rows) < _SCATTERED or len(position) < len(keys) / 4:
        # An odd step, so as not to see only one of two kinds that alternate.
        rows = np.append(rows, position[:: len(position) // _SCATTERED | 1])
    return np.unique(rows)


def draw_probe(frame: pd.DataFrame, position: Ints, columns: Mapping[str, Any]) -> Probe:
    """Some of the usable rows at ``position``, and the puts beside them even if a fit drops those.

    ``columns`` holds the terms of every row of the frame.
    """
    rows = _drawn(position, columns)
    some = frame.loc[:, [bool(re.fullmatch(_NEEDED, str(name))) for name in frame.columns]].take(
        rows
    )
    terms = {n: columns[n][rows] for n in ("price", "spot", "strike", "maturity", "rate")}
    is_put, on_forward = puts_of(some), underlying_column(frame) == "forward"
    absent = np.full(len(rows), np.nan)
    terms |= {
        n: numbers(some, n) if n in some and some[n].dtype.kind == "f" else absent
        for n in ("bid", "ask")
    }
    has_yield = "dividend_yield" in some and not on_forward
    terms["payout"] = numbers(some, "dividend_yield") if has_yield else np.zeros(len(rows))
    sound = np.logical_and.reduce(
        [(terms[n] > 0) & (terms[n] < np.inf) for n in ("price", "spot", "strike", "maturity")]
    )
    sound &= np.isfinite(terms["rate"]) & np.isfinite(terms["payout"]) & is_put & still_in(some)
    kept = np.flatnonzero(sound | (position[np.searchsorted(position[:-1], rows)] == rows))
    terms = {name: values[kept] for name, values in terms.items()}
    for role in ("price", "spot", "strike", "maturity"):  # so that no other reading overflows
        terms[role] = np.minimum(terms[role], 1e30)
    if warrant_ratios(frame) is not None:  # a right to part of a share has no fixed scale
        terms["price"] = absent[kept]

    cash = np.zeros(len(kept))
    if "dividend" in some and not on_forward:
        with suppress(DataError):  # validation refuses a bad dividend
            spot, plain = terms["spot"], some.drop(columns="dividend_yield", errors="ignore")
            rate = np.clip(terms["rate"], -1, 1)
            cash = spot - net_of_dividends(plain, kept, spot, rate, terms["maturity"])["net_spot"]
    name = np.zeros(len(kept), dtype=np.intp)
    if "underlying" in some:
        name = pd.factorize(some["underlying"], use_na_sentinel=False)[0][kept]
    time = columns["time"][rows[kept]] if "time" in columns else None
    period = combine_keys([name, terms["spot"] if time is None else time])
    code = combine_keys([period, terms["spot"], terms["maturity"]])
    chains = Chains.of(code, terms["strike"], is_put[kept], terms["price"])
    return Probe(
        frame,
        rows[kept],
        name,
        period,
        time,
        chains,
        is_put[kept],
        cash=cash,
        on_forward=on_forward,
        **terms,
    )
