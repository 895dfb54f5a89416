"""Dumas, Fleming and Whaley's (1998) quadratic in k = log(K/F) and T, for implied volatility.

A quadratic soon turns absurd. Here it is flat beyond the strikes and maturities that were quoted,
and stays near the range of their volatilities. It is not free of arbitrage.
"""

from __future__ import annotations

import numpy as np

from bsbias._typing import Floats
from bsbias.models.surface.families._protocol import Outline, Parameters, Prices, VolatilityPrices

_MARGIN = 1.25  # how far beyond the quoted volatilities it may go, as a factor
_QUOTES_A_TERM = 2


class AdHoc:
    def __init__(self, outline: Outline) -> None:
        self._outline = outline
        width, expiries = float(np.ptp(outline.log_moneyness_range)), len(outline.maturities)
        span, level = float(np.ptp(outline.maturities)), outline.volatility
        # Each term's range, or zero where too few expiries were quoted. The last go first.
        ranges = {"k": width, "T": span, "k2": width**2, "kT": width * span}
        ranges["T2"] = span**2 * (expiries > 2)
        kept = [name for name, size in ranges.items() if size > 0]
        kept = kept[: max(outline.quotes // _QUOTES_A_TERM - 1, 0)]
        terms = {
            name: (0.0, 100 * level / ranges[name], -np.inf, np.inf)
            if name in kept
            else (0.0, 1.0, 0.0, 0.0)
            for name in ("k", "k2", "T", "T2", "kT")
        }
        self.parameters = Parameters.of(const=(level, 100 * level, -np.inf, np.inf), **terms)

    def at(self, moneyness: Floats, maturity: Floats) -> Prices:
        outline = self._outline
        k = np.clip(np.log(moneyness), *outline.log_moneyness_range)
        years = np.clip(maturity, outline.maturities[0], outline.maturities[-1])
        terms = np.column_stack([np.ones(len(k)), k, k**2, years, years**2, k * years])
        lowest, highest = outline.volatility_range
        limits = lowest / _MARGIN, highest * _MARGIN
        return VolatilityPrices(lambda p: np.clip(terms @ p, *limits), moneyness, maturity)
