"""A trader's rules: repeat a contract's last price, or its last implied volatility."""

from __future__ import annotations

import numpy as np

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.data.sample._series import combine_keys, starts_of
from bsbias.forecasting._breaks import splits_in
from bsbias.forecasting._protocol import Formula, Window


def carried_terms(quotes: Quotes, pricer: Formula) -> tuple[Floats, Floats]:
    """Each quote's implied volatility, and what its price lacks of the floor, as a negative.

    Under the floor the volatility is zero. It is missing for a price that is above the ceiling.
    """
    volatility, shortfall = np.full(len(quotes), np.nan), np.zeros(len(quotes))
    priced = np.flatnonzero(~np.isnan(quotes.price))
    if not len(priced):
        return volatility, shortfall
    quotes = quotes.take(priced)
    found = pricer.implied_or_zero(quotes)
    volatility[priced] = found
    floored = np.flatnonzero(found == 0)
    if len(floored):
        low = quotes.take(floored)
        shortfall[priced[floored]] = low.price - pricer.price(low, found[floored])
    return volatility, shortfall


def carry(quotes: Quotes, pricer: Formula, volatility: Floats, shortfall: Floats) -> Floats:
    """Prices, in the rows' own kind, at the terms of earlier quotes. None is negative."""
    price = quotes.to_own(pricer.price(quotes, np.nan_to_num(volatility)) + shortfall)
    return np.where(np.isnan(volatility), np.nan, np.maximum(price, 0))


def previous_quotes(contracts: Ints, time: Floats | Ints, observed: Bools) -> Ints:
    """Each row's latest observed row of the same contract from an earlier time, or -1."""
    order = np.lexsort((time, contracts))
    rows, starts = np.arange(len(order)), starts_of(contracts[order])
    latest = np.maximum.accumulate(np.where(observed[order], rows, -1))
    marks = starts, starts | starts_of(time[order])
    first, run = (np.maximum.accumulate(np.where(mark, rows, 0)) for mark in marks)
    previous = np.empty_like(order)
    previous[order] = np.where(
        (run > first) & (latest[run - 1] >= first), order[latest[run - 1]], -1
    )
    return previous


def rule_forecast(prices: Floats, window: Window) -> Floats:
    """One of the `simple_rules` as a `Forecaster`."""
    errors = window.panel.quotes.own_price - prices
    return window.with_limits(prices[window.test], errors[window.train])


def simple_rules(panel: Panel, asked: Quotes, pricer: Formula) -> dict[str, Floats]:
    """The three rules, on a panel whose series are contracts. A first quote has no forecast.

    ``asked`` has its rows `as_foreseen`.
    """
    quotes = panel.quotes
    volatility, shortfall = carried_terms(quotes, pricer)
    time = np.asarray(quotes.time).view(np.int64)
    contracts = combine_keys([np.cumsum(panel.starts), splits_in(quotes)])
    before = previous_quotes(contracts, time, ~np.isnan(volatility))
    last = np.where(before < 0, np.nan, volatility[before])
    return {
        "last_iv": carry(asked, pricer, last, np.zeros(len(quotes))),
        "carry": carry(asked, pricer, last, shortfall[before]),
        "last_price": np.where(before < 0, np.nan, quotes.own_price[before]),
    }
