"""Pricing formulas and volatility estimators, on arrays.

Every formula starts with ``spot, strike, maturity, rate``. All but `heston` and `bates` then take a
``volatility``, which `implied_volatility` solves for. Arguments broadcast, a missing value makes
only its own row missing, and an impossible one raises ``ValueError``, as do Series with different
indexes.
"""

from bsbias.pricing._black_scholes import Greeks, black, black_scholes, greeks
from bsbias.pricing._bonds import bond_option
from bsbias.pricing._cev import beckers_approximation, cev
from bsbias.pricing._forerunners import bachelier, boness, samuelson, sprenkle
from bsbias.pricing._heston import bates, heston
from bsbias.pricing._implied import implied_volatility
from bsbias.pricing._merton import merton
from bsbias.pricing._warrants import warrant
from bsbias.pricing.early_exercise._american import american
from bsbias.pricing.early_exercise._dividends import (
    black_approximation,
    dividend_stream_value,
    dividend_value,
    roll_geske_whaley,
)
from bsbias.pricing.estimators._estimation_bias import (
    corrected_black_scholes,
    estimation_bias,
    estimation_bias_extremes,
    estimation_bias_zeros,
)
from bsbias.pricing.estimators._historical import (
    Normality,
    historical_volatility,
    normality,
    spread_corrected_volatility,
)
from bsbias.pricing.estimators._unbiased import unbiased_black_scholes

__all__ = [
    "Greeks",
    "Normality",
    "american",
    "bachelier",
    "bates",
    "beckers_approximation",
    "black",
    "black_approximation",
    "black_scholes",
    "bond_option",
    "boness",
    "cev",
    "corrected_black_scholes",
    "dividend_stream_value",
    "dividend_value",
    "estimation_bias",
    "estimation_bias_extremes",
    "estimation_bias_zeros",
    "greeks",
    "heston",
    "historical_volatility",
    "implied_volatility",
    "merton",
    "normality",
    "roll_geske_whaley",
    "samuelson",
    "spread_corrected_volatility",
    "sprenkle",
    "unbiased_black_scholes",
    "warrant",
]
