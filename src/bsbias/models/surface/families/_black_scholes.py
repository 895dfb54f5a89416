"""One volatility for all of a period's options."""

from __future__ import annotations

import numpy as np

from bsbias._typing import Floats
from bsbias.models.surface.families._protocol import Outline, Parameters, Prices, VolatilityPrices


class BlackScholes:
    def __init__(self, outline: Outline) -> None:
        self.parameters = Parameters.of(volatility=(outline.volatility, 10.0, 1e-4, 50.0))

    def at(self, moneyness: Floats, maturity: Floats) -> Prices:
        return VolatilityPrices(lambda p: np.full(len(moneyness), p[0]), moneyness, maturity)
