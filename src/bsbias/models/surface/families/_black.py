"""Black's formula in a surface's units: moneyness K/F, and prices over the discounted forward.

A *time value* is the price of the option that is out of the money. A call and a put share it.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from bsbias._typing import Bools, Floats
from bsbias.pricing.inversion._black import invert_black

_ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
_SMALLEST = 1e-290


def d1(moneyness: Floats, maturity: Floats | float, volatility: Floats | float) -> Floats:
    """N(d₁) is a call's forward delta."""
    deviation = volatility * np.sqrt(maturity)
    return np.asarray(deviation / 2 - np.log(moneyness) / deviation)


def time_value(moneyness: Floats, maturity: Floats | float, volatility: Floats | float) -> Floats:
    sign, upper = np.where(moneyness < 1, -1.0, 1.0), d1(moneyness, maturity, volatility)
    lower = upper - volatility * np.sqrt(maturity)
    return np.asarray(np.maximum(sign * (ndtr(sign * upper) - moneyness * ndtr(sign * lower)), 0))


def intrinsic(moneyness: Floats, is_put: Bools) -> Floats:
    """What an option's price has beside its time value."""
    return np.asarray(np.maximum(np.where(is_put, moneyness - 1, 1 - moneyness), 0))


def vega(moneyness: Floats, maturity: Floats | float, volatility: Floats | float) -> Floats:
    """It is never quite zero, so that it can divide."""
    density = np.exp(-(d1(moneyness, maturity, volatility) ** 2) / 2) / _ROOT_TWO_PI
    return np.asarray(np.maximum(density * np.sqrt(maturity), _SMALLEST))


def implied(moneyness: Floats, maturity: Floats, value: Floats) -> Floats:
    """The volatility of a quote's time value. It is missing outside the no-arbitrage bounds."""
    sign = np.where(moneyness < 1, -1.0, 1.0)
    return invert_black(value, np.ones(len(value)), moneyness, np.sqrt(maturity), sign)[0]


def model_volatility(moneyness: Floats, maturity: Floats, value: Floats) -> Floats:
    """The volatility of a model's time value, which rounding may have put on a bound."""
    ceiling = np.minimum(moneyness, 1) * (1 - 1e-12)
    return implied(moneyness, maturity, np.clip(value, _SMALLEST, ceiling))
