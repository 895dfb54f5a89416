"""Sriplung's exponential prediction model."""

from bsbias.models.sriplung.exponential._model import ExponentialBSModel

__all__ = ["ExponentialBSModel"]
