"""The quadratic volatility surface that practitioners fit (Dumas, Fleming and Whaley 1998)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bsbias import pricing
from bsbias._typing import Floats
from bsbias.data._quotes import Quotes
from bsbias.exceptions import InsufficientDataError

_MOST = 4  # times the median; a higher volatility is a bad quote's, whose own vega is large


def _place(quotes: Quotes) -> Floats:
    return np.column_stack([np.log1p(quotes.moneyness), quotes.maturity])


def _terms(place: Floats) -> Floats:
    m, maturity = place.T
    return np.column_stack([np.ones(len(m)), m, m**2, maturity, maturity**2, m * maturity])


@dataclass(frozen=True)
class QuadraticSurface:
    """Implied volatility as a quadratic in log moneyness and maturity.

    A quadratic soon turns absurd. So it is flat beyond its data, which lie at the ``places``, and
    is held within the ``limits`` of their volatilities.
    """

    coefficients: Floats
    places: Floats
    limits: Floats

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
        solved = solved[volatility[solved] <= _MOST * np.median(volatility[solved])]
        quotes, volatility = quotes.take(solved), volatility[solved]
        terms, place = (
            (quotes.net_spot, quotes.strike, quotes.maturity, quotes.rate),
            _place(quotes),
        )
        vega = pricing.greeks(*terms, volatility).vega
        coefficients = np.linalg.lstsq(_terms(place) * vega[:, None], volatility * vega, 1e-8)[0]
        return cls(coefficients.astype(float), place, np.quantile(volatility, [0, 1]))

    def volatility(self, quotes: Quotes) -> Floats:
        """A row with more leverage than any in the data is outside it, and takes the nearest."""
        known, place = self.places, _place(quotes)
        inside = np.clip(place, known.min(axis=0), known.max(axis=0))
        _, sizes, axes = np.linalg.svd(_terms(known), full_matrices=False)
        whiten = axes.T / np.maximum(sizes, 1e-8 * sizes[0])
        own, new = (np.sum((_terms(rows) @ whiten) ** 2, axis=1) for rows in (known, inside))
        if (outside := new > own.max() * (1 + 1e-6)).any():
            unit = known.std(axis=0) + 1e-6
            inside[outside] = known[KDTree(known / unit).query(inside[outside] / unit)[1]]
        return np.asarray(np.clip(_terms(inside) @ self.coefficients, *self.limits))
