"""Corrections to each contract's last implied volatility."""

from bsbias.models.sriplung.dynamic._model import DynamicBSModel

__all__ = ["DynamicBSModel"]
