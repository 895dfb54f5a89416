"""Merton's (1976) jump diffusion."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bsbias._typing import Floats
from bsbias.models.surface.families._fourier import FourierForm, Rows
from bsbias.models.surface.families._protocol import Outline, Parameters
from bsbias.pricing.fourier._processes import Diffusion, Jumps, Laws


def jump_rows(outline: Outline, intensity: float, share: float) -> Rows:
    """The rows of `Parameters.of`, starting where jumps make ``share`` of the variance."""
    level = outline.volatility
    size = min(level * np.sqrt(share / intensity / 2), 0.8)
    return {
        "jump_intensity": (intensity, 20.0, 0.0, 200.0),
        "jump_mean": (float(size * np.clip(10 * outline.skew, -1, 1)), 1.0, -3.0, 1.5),
        "jump_std": (size, 1.0, min(level / 50, 0.1), 1.5),
    }


class Merton(FourierForm):
    def __init__(self, outline: Outline) -> None:
        level = outline.volatility
        diffusion = (0.75 * level, 3 * level, level / 100, 20 * level)
        rare, frequent = (
            Parameters.of(volatility=diffusion, **jump_rows(outline, intensity, 0.45))
            for intensity in (0.5, 5.0)
        )
        self.parameters = replace(rare, starts=[rare.mean, frequent.mean])

    @staticmethod
    def laws(params: Floats, maturity: Floats) -> Laws:
        return Laws(maturity, Diffusion(params[0]), Jumps(*params[1:]))
