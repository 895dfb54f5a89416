"""Pricing formulas and volatility estimators, on arrays."""

from bsbias.pricing._black_scholes import Greeks, black_scholes, greeks
from bsbias.pricing._cev import cev
from bsbias.pricing._dividends import black_approximation, roll_geske_whaley
from bsbias.pricing._implied import implied_volatility

__all__ = [
    "Greeks",
    "black_approximation",
    "black_scholes",
    "cev",
    "greeks",
    "implied_volatility",
    "roll_geske_whaley",
]
