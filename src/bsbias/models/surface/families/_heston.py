"""Heston's (1993) stochastic volatility. Feller's condition is not imposed."""

from __future__ import annotations

import numpy as np

from bsbias._typing import Floats
from bsbias.models.surface.families._fourier import FourierForm, Rows
from bsbias.models.surface.families._protocol import Outline, Parameters
from bsbias.pricing.fourier._processes import Laws, Variance

_KAPPA, _USUAL_REVERSION = 4.0, 20.0  # the start, and the least prior deviation


def variance_rows(outline: Outline) -> Rows:
    """The rows of `Parameters.of`, on the scale of the period's own volatility."""
    level, (first, last) = outline.volatility, outline.volatilities[[0, -1]] ** 2
    least, most = 1e-4 * level**2, 400 * level**2
    # A steep smile at the first expiry can call for a reversion that is over by then.
    reversion = max(_USUAL_REVERSION, 1 / outline.maturities[0])
    return {
        "v0": (first, 3 * max(first, level**2), least, most),
        "kappa": (_KAPPA, reversion, 1e-3, 2000.0),
        "theta": (last, 5 * max(last, level**2), least, most),
        "sigma": (8 * level, 1.5 * reversion * level, 1e-3 * level, 1000 * level),
        "rho": (float(np.clip(5 * outline.skew, -0.7, 0.7)), 1.0, -0.999, 0.999),
    }


class Heston(FourierForm):
    def __init__(self, outline: Outline) -> None:
        self.parameters = Parameters.of(**variance_rows(outline))

    @staticmethod
    def laws(params: Floats, maturity: Floats) -> Laws:
        return Laws(maturity, Variance(*params))
