"""Sriplung's robust model."""

from bsbias.models.sriplung.robust._model import RobustBSModel

__all__ = ["RobustBSModel"]
