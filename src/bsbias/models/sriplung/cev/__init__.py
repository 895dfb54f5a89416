"""Constant elasticity of variance."""

from bsbias.models.sriplung.cev._model import CEVModel

__all__ = ["CEVModel"]
