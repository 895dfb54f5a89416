"""Black-Scholes at given volatilities."""

from __future__ import annotations

import numpy as np

from bsbias import pricing
from bsbias._typing import Floats
from bsbias.data._quotes import Quotes


def implied(quotes: Quotes) -> Floats:
    """Each row's implied volatility: zero on or below the floor, and missing if there is none."""
    terms = (quotes.net_spot, quotes.strike, quotes.maturity, quotes.rate)
    volatility = pricing.implied_volatility(quotes.price, *terms)
    floor = np.maximum(quotes.net_spot - quotes.discounted_strike, 0)
    near_floor = quotes.price - floor < quotes.net_spot - quotes.price
    return np.where(np.isnan(volatility) & near_floor, 0.0, volatility)


def price_at(quotes: Quotes, volatility: Floats | float) -> Floats:
    """Each row's Black-Scholes call price."""
    terms = (quotes.net_spot, quotes.strike, quotes.maturity, quotes.rate)
    return pricing.black_scholes(*terms, volatility)


def greeks_at(quotes: Quotes, volatility: Floats) -> pricing.Greeks:
    """Each row's Black-Scholes derivatives."""
    return pricing.greeks(quotes.net_spot, quotes.strike, quotes.maturity, quotes.rate, volatility)
