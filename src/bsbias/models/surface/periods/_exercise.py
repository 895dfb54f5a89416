"""Between American prices and the European ones that have the same implied volatility."""

from __future__ import annotations

import numpy as np

from bsbias._typing import Floats
from bsbias.models.surface.periods._rows import ChainRows
from bsbias.pricing.early_exercise._american import AmericanOptions


def options(
    rows: ChainRows, forward: Floats, spot: Floats, elapsed: Floats | float = 0.0
) -> AmericanOptions:
    """The rows as American options, with the yield that leads from ``spot`` to ``forward``."""
    maturity, waits = rows.maturity - elapsed, np.maximum(rows.ex_dividends - np.c_[elapsed], 0)
    cash = (rows.dividends * np.exp(-rows.rate[:, None] * waits)).sum(axis=1)
    # Rounding errors would give each row a yield, and so an exercise boundary, of its own.
    growth = np.round(np.log(forward / (spot - cash)) / maturity, 9)
    spot = np.where(rows.on_future, forward, spot)
    payout = np.where(rows.on_future, rows.rate, rows.rate - growth)
    paying = bool(rows.dividends.any())
    return AmericanOptions(
        *(spot, rows.strike, maturity, rows.rate, payout, np.where(rows.is_put, -1.0, 1.0)),
        dividends=rows.dividends if paying else None,
        ex_dividends=waits if paying else None,
        tabulate=True,
    )


def european_prices(rows: ChainRows, forward: Floats, spot: Floats) -> Floats:
    """Missing where a price has no implied volatility, as when exercise is due at once."""
    american = options(rows, forward, spot)
    volatility = american.implied_volatility(rows.price)[0]
    found = np.flatnonzero(np.isfinite(volatility))
    prices = np.full(len(rows), np.nan)
    prices[found] = american.european(volatility[found], found)
    return prices
