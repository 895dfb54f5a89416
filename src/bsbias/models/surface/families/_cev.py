"""Constant elasticity of variance (Cox 1975). ``volatility`` is that at today's forward."""

from __future__ import annotations

import numpy as np

from bsbias import pricing
from bsbias._typing import Floats
from bsbias.models.surface.families._custom import FormulaPrices
from bsbias.models.surface.families._protocol import Outline, Parameters, Prices

_STEP = 1e-4  # in the forward, over the root of the maturity


class CEV:
    def __init__(self, outline: Outline) -> None:
        level = outline.volatility
        # Near the money, the slope of log volatility in log strike is (ψ − 1) / 2.
        psi = 1 + 2 * outline.skew / (level * np.sqrt(np.median(outline.maturities)))
        self.parameters = Parameters.of(
            volatility=(level, 3 * level, level / 100, 20 * level),
            psi=(float(np.clip(psi, -3, 2)), 10.0, -50.0, 20.0),
        )

    def at(self, moneyness: Floats, maturity: Floats) -> Prices:
        return FormulaPrices(pricing.cev, self.parameters, moneyness, maturity)

    def minimum_variance_delta(self, params: Floats, moneyness: Floats, maturity: Floats) -> Floats:
        """The market is complete, so this is the delta with volatility moving as the model says."""
        (volatility, psi), step = params, _STEP * np.sqrt(maturity)
        down, up = (
            pricing.cev(forward, moneyness, maturity, 0, volatility * forward ** (psi - 1), psi=psi)
            for forward in (1 - step, 1 + step)
        )
        return (up - down) / (2 * step)
