"""The Black-Scholes price and its derivatives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bsbias.pricing._arguments import (
    TINY,
    Floats,
    nonnegative,
    option_terms,
    payoff_sign,
    real,
    result,
    same_rows,
)
from bsbias.pricing._normal import density


def d_one(asset: Floats, cash: Floats, deviation: Floats) -> Floats:
    """d₁ from the present values of the two legs and σ√T; infinite where the outcome is sure."""
    with np.errstate(divide="ignore", over="ignore"):
        distance = np.log(asset / np.maximum(cash, TINY)) / np.maximum(deviation, TINY)
    return np.asarray(distance + deviation / 2)


def black_value(
    asset: Floats, cash: Floats, deviation: Floats, sign: Floats | float = 1.0
) -> Floats:
    """The price from the present values of the two legs and σ√T, with no checks."""
    d1 = d_one(asset, cash, deviation)
    value = sign * (asset * ndtr(sign * d1) - cash * ndtr(sign * (d1 - deviation)))
    # Rounding can leave the difference a hair below the floor; adding 0.0 turns -0.0 into 0.0.
    return np.asarray(np.maximum(value, np.maximum(sign * (asset - cash), 0.0)) + 0.0)


@same_rows
def black_scholes(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    kind: ArrayLike = "call",
    dividend_yield: ArrayLike = 0.0,
) -> Floats:
    """Black-Scholes price of a European option.

    Parameters
    ----------
    spot, strike : array_like
        Price of the underlying, and exercise price.
    maturity : array_like
        Years to expiry.
    rate : array_like
        Continuously compounded riskless rate, as a decimal. It may be negative.
    volatility : array_like
        Standard deviation of a year's log return, as a decimal.
    kind : {"call", "put"} or array_like of them
    dividend_yield : array_like
        Continuous dividend yield, as a decimal.

    Returns
    -------
    ndarray or float
        The arguments broadcast together. A row with a missing argument is missing.

    References
    ----------
    Black, F. and Scholes, M. (1973). The pricing of options and corporate liabilities. *Journal of
    Political Economy* 81, 637–654.

    Examples
    --------
    >>> from bsbias.pricing import black_scholes
    >>> black_scholes(42, 40, 0.5, 0.1, 0.2, kind=["call", "put"]).round(4)
    array([4.7594, 0.8086])
    """
    spot, strike, maturity, rate, volatility = option_terms(
        spot, strike, maturity, rate, volatility
    )
    asset = spot * np.exp(-real("dividend_yield", dividend_yield) * maturity)
    cash = strike * np.exp(-rate * maturity)
    return result(black_value(asset, cash, volatility * np.sqrt(maturity), payoff_sign(kind)))


@same_rows
def black(
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    kind: ArrayLike = "call",
) -> Floats:
    """Black's (1976) price of a European option on a forward or a futures contract.

    Parameters
    ----------
    forward : array_like
        Forward price of the underlying for the option's expiry, or the futures price.
    strike, maturity, rate, volatility, kind : array_like
        As in `black_scholes`. The rate only discounts the payoff.

    Returns
    -------
    ndarray or float

    See Also
    --------
    american : With ``dividend_yield=rate`` it prices an American option on futures.

    References
    ----------
    Black, F. (1976). The pricing of commodity contracts. *Journal of Financial Economics* 3,
    167–179.

    Examples
    --------
    >>> from bsbias.pricing import black
    >>> print(black(20, 20, 4 / 12, 0.09, 0.25, kind="put").round(4))
    1.1166
    """
    forward = nonnegative("forward", forward)
    return black_scholes(
        forward, strike, maturity, rate, volatility, kind=kind, dividend_yield=rate
    )


class Greeks(NamedTuple):
    """Derivatives of the Black-Scholes price, each per unit of its argument.

    Attributes
    ----------
    delta, gamma : ndarray
        First and second derivatives in the spot.
    vega : ndarray
        In the volatility. Divide by 100 for one percentage point.
    theta : ndarray
        In calendar time, per year. Divide by 365 for one day.
    rho : ndarray
        In the rate.
    """

    delta: Floats
    gamma: Floats
    vega: Floats
    theta: Floats
    rho: Floats


@same_rows
def greeks(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    kind: ArrayLike = "call",
    dividend_yield: ArrayLike = 0.0,
) -> Greeks:
    """Delta, gamma, vega, theta and rho of `black_scholes`, which takes the same arguments.

    At zero maturity or volatility each is its limit, so gamma is infinite exactly at the money.

    Returns
    -------
    Greeks

    References
    ----------
    Black, F. and Scholes, M. (1973). The pricing of options and corporate liabilities. *Journal of
    Political Economy* 81, 637–654.

    Examples
    --------
    >>> from bsbias.pricing import greeks
    >>> print(greeks(42, 40, 0.5, 0.1, 0.2).delta.round(4))
    0.7791
    """
    spot, strike, maturity, rate, volatility = option_terms(
        spot, strike, maturity, rate, volatility
    )
    payout, sign = real("dividend_yield", dividend_yield), payoff_sign(kind)
    carry, cash = np.exp(-payout * maturity), strike * np.exp(-rate * maturity)
    root = np.sqrt(maturity)
    deviation = volatility * root
    d1 = sign * d_one(spot * carry, cash, deviation)
    delta = sign * carry * ndtr(d1)
    borrowed = sign * cash * ndtr(d1 - sign * deviation)
    peak = carry * density(d1)
    with np.errstate(divide="ignore", invalid="ignore"):
        gamma = np.where(peak == 0, 0.0, peak / (spot * deviation))
        decay = np.where(peak * volatility == 0, 0.0, spot * peak * volatility / (2 * root))
    theta = payout * spot * delta - rate * borrowed - decay
    return Greeks(*map(result, (delta, gamma, spot * peak * root, theta, maturity * borrowed)))
