"""The formula alone."""

from bsbias.models.sriplung.black_scholes._model import BlackScholesModel

__all__ = ["BlackScholesModel"]
