"""The accounts of a hedge: what one unit of each asset gains by the next row, and its costs.

Gains are counted in cash from quoted prices. The spot net of dividends is no price that anyone
gets: it moves whenever the dividends that a row lists do.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bsbias._typing import Bools, Floats
from bsbias.data._quotes import Quotes
from bsbias.data.parsing._frame import YEAR, numbers, times
from bsbias.models.pricers._contracts import Contracts
from bsbias.studies.valuation._series import quote_times

_INSTANT = 1e-9


def _years_held(quotes: Quotes) -> Floats:
    when = quote_times(quotes)
    return np.asarray((np.roll(when, -1) - when) / YEAR)


def hedge_ratio(quotes: Quotes, call_delta: Floats) -> Floats:
    """Shares or futures for each option, from the slope of its call price in the net spot."""
    delta = quotes.own_delta(call_delta)
    return np.asarray(delta * quotes.net_spot / (quotes.spot - Contracts.of(quotes).income))


def option_gain(quotes: Quotes, prices: Floats) -> Floats:
    """The change in price, less interest on it."""
    return np.asarray(np.roll(prices, -1) - prices * np.exp(quotes.rate * _years_held(quotes)))


def underlying_gain(quotes: Quotes) -> Floats:
    """A share's change in price with its dividends, less interest. A future costs no interest."""
    if quotes.on_future:
        return np.roll(quotes.spot, -1) - quotes.spot
    years = _years_held(quotes)
    reinvested = np.expm1(Contracts.of(quotes).dividend_yield * years) * np.roll(quotes.spot, -1)
    return option_gain(quotes, quotes.spot) + reinvested + _cash_dividends(quotes, years)


def _cash_dividends(quotes: Quotes, years: Floats) -> Floats | float:
    """What goes ex before the next row, with interest until then."""
    if quotes.dividends is None or quotes.ex_dividends is None:
        return 0.0
    since = years[:, None] - quotes.ex_dividends
    paid = (quotes.dividends * np.exp(quotes.rate[:, None] * since) * (since > -_INSTANT)).sum(
        axis=1
    )
    frame, rows = quotes.frame, quotes.position
    if "ex_dividend" not in frame:
        return np.asarray(paid)
    # Some files record a dividend only on or after its ex-date.
    if frame["ex_dividend"].dtype.kind == "M":
        ago = (quote_times(quotes) - times(frame, "ex_dividend")[rows]) / YEAR
    else:
        ago = -numbers(frame, "ex_dividend")[rows]
    ago, amounts = np.roll(ago, -1), np.roll(numbers(frame, "dividend")[rows], -1)
    late = (paid == 0) & (amounts > 0) & (ago >= 0) & (ago < years - _INSTANT)
    return np.where(late, amounts * np.exp(quotes.rate * ago), paid)


@dataclass(frozen=True)
class Book:
    """What one unit gains from each quote to the next, and what trading one costs at each."""

    ends: Bools
    option_gain: Floats
    share_gain: Floats
    option_fee: Floats
    share_fee: Floats

    def returns(self, side: Floats, delta: Floats) -> tuple[Floats, Floats]:
        """Before and after costs, for the position opened or kept at each row; missing if none."""
        options = np.where(self.ends, 0.0, side)
        shares = -options * delta
        gross = options * self.option_gain + shares * self.share_gain
        fees = np.abs(np.diff(options, prepend=0)) * self.option_fee
        fees += np.abs(np.diff(shares, prepend=0)) * self.share_fee
        idle = options == 0
        # A row with no position has only the cost of closing the one before it, which pays.
        fees += np.roll(np.where(idle, fees, 0.0), -1)
        return np.where(idle, np.nan, gross), np.where(idle, np.nan, gross - fees)
