"""Bates's (1996) model: Heston's variance with Merton's jumps."""

from __future__ import annotations

from dataclasses import replace

from bsbias._typing import Floats
from bsbias.models.surface.families._fourier import FourierForm
from bsbias.models.surface.families._heston import variance_rows
from bsbias.models.surface.families._merton import jump_rows
from bsbias.models.surface.families._protocol import Outline, Parameters
from bsbias.pricing.fourier._processes import Jumps, Laws, Variance


class Bates(FourierForm):
    def __init__(self, outline: Outline) -> None:
        # Rare crashes and frequent small jumps often make separate local minima.
        choices = [
            Parameters.of(**variance_rows(outline), **jump_rows(outline, intensity, 0.15))
            for intensity in (0.3, 0.01, 5.0)
        ]
        self.parameters = replace(choices[0], starts=[choice.mean for choice in choices])

    @staticmethod
    def laws(params: Floats, maturity: Floats) -> Laws:
        return Laws(maturity, Variance(*params[:5]), Jumps(*params[5:]))
