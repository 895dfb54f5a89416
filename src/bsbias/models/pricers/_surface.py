"""Black-Scholes at given volatilities, and the quadratic surface that practitioners fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bsbias import pricing
from bsbias._typing import Floats
from bsbias.data._quotes import Quotes
from bsbias.exceptions import InsufficientDataError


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


def _terms(quotes: Quotes) -> Floats:
    m, maturity = np.log1p(quotes.moneyness), quotes.maturity
    return np.column_stack([np.ones(len(m)), m, m**2, maturity, maturity**2, m * maturity])


@dataclass(frozen=True)
class QuadraticSurface:
    """Implied volatility as a quadratic in moneyness and maturity (Dumas, Fleming and Whaley).

    A quadratic soon turns absurd, so it is held within the volatilities that it was fitted to.
    """

    coefficients: Floats
    lowest: float
    highest: float

    @classmethod
    def fit(cls, quotes: Quotes, volatility: Floats) -> QuadraticSurface:
        """Weights of vega squared make this least squares in price, to first order.

        ``volatility`` is each row's implied volatility.
        """
        solved = np.flatnonzero(volatility > 0)
        if not len(solved):
            raise InsufficientDataError(
                "No price has an implied volatility. Check the units of price, spot and strike."
            )
        quotes, volatility = quotes.take(solved), volatility[solved]
        vega = greeks_at(quotes, volatility).vega
        coefficients = np.linalg.lstsq(_terms(quotes) * vega[:, None], volatility * vega, 1e-8)[0]
        return cls(coefficients.astype(float), float(volatility.min()), float(volatility.max()))

    def volatility(self, quotes: Quotes) -> Floats:
        return np.clip(_terms(quotes) @ self.coefficients, self.lowest, self.highest)
