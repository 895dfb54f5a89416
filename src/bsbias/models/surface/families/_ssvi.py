"""Gatheral and Jacquier's (2014) surface SVI, with their power law φ = η / (θ^γ (1 + θ)^(1 − γ)).

It is free of arbitrage if θ, the total variance at the money, rises with maturity, γ is at most ½
and η(1 + |ρ|) is at most 2. So that these are simple bounds, the parameters are ``wing``, which is
η(1 + |ρ|), and the at-the-money forward volatility up to each expiry from the one before.
"""

from __future__ import annotations

import numpy as np

from bsbias._typing import Floats
from bsbias.models.surface.families._protocol import Outline, Parameters, Prices, VolatilityPrices


class SSVI:
    def __init__(self, outline: Outline) -> None:
        self._ends = outline.maturities
        level = outline.volatility
        forwards = {
            f"forward_volatility_{number}": (float(start), level, 1e-3 * level, 100 * level)
            for number, start in enumerate(outline.volatilities, 1)
        }
        self.parameters = Parameters.of(
            rho=(float(np.clip(3 * outline.skew, -0.7, 0.7)), 1.0, -0.999, 0.999),
            wing=(1.0, 2.0, 1e-4, 2.0),
            gamma=(0.45, 0.5, 0.0, 0.5),
            **forwards,
        )

    def at(self, moneyness: Floats, maturity: Floats) -> Prices:
        starts = np.append(0.0, self._ends[:-1])
        lengths = np.append(np.diff(starts), np.inf)
        years, of_point = np.unique(maturity, return_inverse=True)
        exposure, k = np.clip(years[:, None] - starts, 0, lengths), np.log(moneyness)

        def volatility(params: Floats) -> Floats:
            rho, wing, gamma = params[:3]
            theta = exposure @ params[3:] ** 2
            phi = wing / (1 + abs(rho)) / (theta**gamma * (1 + theta) ** (1 - gamma))
            scaled = phi[of_point] * k
            shape = 1 + rho * scaled + np.sqrt((scaled + rho) ** 2 + 1 - rho**2)
            return np.asarray(np.sqrt((theta / years / 2)[of_point] * shape))

        return VolatilityPrices(volatility, moneyness, maturity)
