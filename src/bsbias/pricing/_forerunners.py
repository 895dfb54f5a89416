"""The call formulas that came before Black-Scholes, as Hassan (1999, §2.2) sets them out."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bsbias.pricing._arguments import (
    TINY,
    Floats,
    option_terms,
    payoff_sign,
    real,
    result,
    same_rows,
)
from bsbias.pricing._black_scholes import black_value, d_one
from bsbias.pricing._normal import density, mills


@same_rows
def bachelier(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    kind: ArrayLike = "call",
) -> Floats:
    """Bachelier's (1900) price, for a share whose price at expiry is normal.

    Parameters
    ----------
    spot, strike, maturity, kind : array_like
        As in `black_scholes`.
    rate : array_like
        0 gives his own formula. Otherwise it applies to the forward price and is discounted.
    volatility : array_like
        Standard deviation of a year's change in price, **in money**: about 20 where
        Black-Scholes has 0.2 on a spot of 100.

    Returns
    -------
    ndarray or float

    References
    ----------
    Bachelier, L. (1900). *Théorie de la spéculation*. Translated in P. Cootner (ed.), *The Random
    Character of Stock Market Prices*, MIT Press, 1964, 17–78.

    Examples
    --------
    >>> from bsbias.pricing import bachelier
    >>> print(bachelier(100, 100, 1, 0, 20).round(4))
    7.9788
    """
    spot, strike, maturity, rate, volatility = option_terms(
        spot, strike, maturity, rate, volatility
    )
    discount = np.exp(-rate * maturity)
    gain, deviation = spot - strike * discount, volatility * np.sqrt(maturity) * discount
    with np.errstate(over="ignore"):
        distance = np.minimum(np.abs(gain) / np.maximum(deviation, TINY), 100.0)
    time_value = deviation * density(distance) * (1 - distance * mills(-distance))
    return result(np.maximum(payoff_sign(kind) * gain, 0.0) + time_value)


@same_rows
def sprenkle(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    risk_aversion: ArrayLike = 0.0,
) -> Floats:
    """Sprenkle's (1964) call: the expected payoff on a lognormal share, not discounted.

    Parameters
    ----------
    spot, strike, maturity, volatility : array_like
        As in `black_scholes`.
    rate : array_like
        The share's expected growth rate ρ, continuously compounded.
    risk_aversion : array_like
        k in S·exp(ρT)·N(d₁) − (1 − k)·K·N(d₂). Unless it is 0 the price need not rise with
        volatility, and there is no implied volatility.

    Returns
    -------
    ndarray or float

    References
    ----------
    Sprenkle, C. (1964). Warrant prices as indicators of expectations and preferences. In P. Cootner
    (ed.), *The Random Character of Stock Market Prices*, MIT Press, 412–474.

    Examples
    --------
    >>> from bsbias.pricing import sprenkle
    >>> print(sprenkle(42, 40, 0.5, 0.1, 0.2).round(4))
    5.0034
    """
    spot, strike, maturity, rate, volatility = option_terms(
        spot, strike, maturity, rate, volatility
    )
    expected, deviation = spot * np.exp(rate * maturity), volatility * np.sqrt(maturity)
    paid = strike * ndtr(d_one(expected, strike, deviation) - deviation)
    return result(
        black_value(expected, strike, deviation) + real("risk_aversion", risk_aversion) * paid
    )


@same_rows
def boness(
    spot: ArrayLike, strike: ArrayLike, maturity: ArrayLike, rate: ArrayLike, volatility: ArrayLike
) -> Floats:
    """Boness's (1964) call: the expected payoff, discounted at the share's expected return.

    Parameters
    ----------
    spot, strike, maturity, volatility : array_like
        As in `black_scholes`.
    rate : array_like
        The share's expected return ρ. With the riskless rate here, this is Black-Scholes.

    Returns
    -------
    ndarray or float

    References
    ----------
    Boness, A. J. (1964). Elements of a theory of stock-option value. *Journal of Political Economy*
    72, 163–175.

    Examples
    --------
    >>> from bsbias.pricing import boness
    >>> print(boness(42, 40, 0.5, 0.1, 0.2).round(4))
    4.7594
    """
    return samuelson(spot, strike, maturity, rate, volatility, option_return=rate)


@same_rows
def samuelson(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    option_return: ArrayLike,
) -> Floats:
    """Samuelson's (1965) call: the expected payoff, discounted at the option's expected return.

    Parameters
    ----------
    spot, strike, maturity, volatility : array_like
        As in `black_scholes`.
    rate : array_like
        The share's expected return ρ.
    option_return : array_like
        The option's expected return κ. With both at the riskless rate, this is Black-Scholes.

    Returns
    -------
    ndarray or float

    References
    ----------
    Samuelson, P. (1965). Rational theory of warrant pricing. *Industrial Management Review* 6.

    Examples
    --------
    >>> from bsbias.pricing import samuelson
    >>> print(samuelson(42, 40, 0.5, 0.1, 0.2, option_return=0.3).round(4))
    4.3065
    """
    payoff = sprenkle(spot, strike, maturity, rate, volatility)
    years = real("maturity", maturity)
    return result(payoff * np.exp(-real("option_return", option_return) * years))
