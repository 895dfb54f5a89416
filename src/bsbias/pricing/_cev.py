"""Constant elasticity of variance: the exact price, and Beckers' approximation."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, ndtr

from bsbias.pricing._arguments import Floats, option_terms, payoff_sign, real, result, same_rows
from bsbias.pricing._black_scholes import black_value
from bsbias.pricing._normal import density, mills


@same_rows
def cev(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    psi: ArrayLike,
    kind: ArrayLike = "call",
    dividend_yield: ArrayLike = 0.0,
) -> Floats:
    """Exact European price when the volatility of returns is proportional to ``spot**(psi - 1)``.

    Parameters
    ----------
    spot, strike, maturity, rate, kind, dividend_yield : array_like
        As in `black_scholes`.
    volatility : array_like
        Volatility of returns at today's spot. The scale σ₁ of dS = μS dt + σ₁S^ψ dW is
        ``volatility * spot**(1 - psi)``.
    psi : array_like
        1 is Black-Scholes and 0.5 the square-root model. Below 1, volatility rises as the share
        falls, and a share that reaches zero stays there. Above 1 the call is Emanuel and
        MacBeth's, the one that satisfies put-call parity.

    Returns
    -------
    ndarray or float

    References
    ----------
    Cox, J. (1975). Notes on option pricing I: constant elasticity of variance diffusions. Working
    paper, Stanford University.

    Emanuel, D. and MacBeth, J. (1982). Further results on the constant elasticity of variance call
    option pricing model. *Journal of Financial and Quantitative Analysis* 17, 533–554.

    Schroder, M. (1989). Computing the constant elasticity of variance option pricing formula.
    *Journal of Finance* 44, 211–219.

    Examples
    --------
    >>> from bsbias.pricing import cev
    >>> cev(40, 40, 0.5, 0.05, 0.3, psi=[0.5, 1]).round(6)
    array([3.855508, 3.853951])
    """
    spot, strike, maturity, rate, volatility = option_terms(
        spot, strike, maturity, rate, volatility
    )
    payout, delta = real("dividend_yield", dividend_yield), 1 - real("psi", psi)
    # The forward price is a driftless CEV process on a clock that the drift stretches.
    clock = maturity * exprel(-2 * (rate - payout) * delta * maturity)
    asset, cash, deviation, delta = np.broadcast_arrays(
        spot * np.exp(-payout * maturity),
        strike * np.exp(-rate * maturity),
        volatility * np.sqrt(clock),
        delta,
    )
    time_value = np.where(np.isnan(deviation), np.nan, 0.0)
    live = (asset > 0) & (cash > 0) & (deviation > 0)
    time_value[live] = asset[live] * _time_value(
        cash[live] / asset[live], deviation[live], delta[live]
    )
    time_value = np.clip(time_value, 0.0, np.minimum(asset, cash))
    return result(np.maximum(payoff_sign(kind) * (asset - cash), 0.0) + time_value)


def _time_value(strike: Floats, deviation: Floats, delta: Floats) -> Floats:
    """The out-of-the-money price on a forward of 1, where ``delta`` is 1 − ψ."""
    log_strike = np.log(strike)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        distance = np.abs(log_strike * exprel(delta * log_strike)) / deviation
        midway = deviation * np.exp(-delta * log_strike / 2)
        reachable = distance < 40 + deviation
        series = reachable & (midway < 7) & (np.abs(delta) * midway < 0.16)
    # Past the series' reach, the chi-square is too slow only where ψ is all but 1. There the
    # series sums to a Black-Scholes price, with an error of order (1 − ψ)².
    lognormal = reachable & ~series & (np.abs(delta) < 3e-5)
    direct = reachable & ~series & ~lognormal

    value = np.zeros(len(strike))
    scale = deviation[series] * np.exp((1 - delta[series]) * log_strike[series] / 2)
    value[series] = scale * _series(distance[series], midway[series], delta[series])
    if lognormal.any():
        half = np.exp(distance[lognormal] * midway[lognormal] / 2)
        value[lognormal] = np.sqrt(strike[lognormal]) * black_value(
            1 / half, half, midway[lognormal]
        )
    if direct.any():
        value[direct] = _chi_square(strike[direct], deviation[direct], delta[direct])
    return value


def _series(distance: Floats, midway: Floats, delta: Floats) -> Floats:
    """The time value as half the expected local time at the strike.

    That is an integral over time of the transition density, whose Bessel function has a large
    argument just where the noncentral chi-square is slow. Hankel's expansion of it integrates
    term by term, through moments ∫ u^(n−½) φ(distance/√u) du that obey a recurrence.
    """
    moment = 2 * (1 - distance * mills(-distance))
    total, weight = moment.copy(), np.ones(len(moment))
    growth, square, delta2 = -(midway**2) / 8, distance**2 / 2, delta**2
    for n in range(1, 60):
        weight *= growth * (1 / n - (2 * n - 1) ** 2 / n * delta2)
        if not (np.abs(weight) > 1e-17).any():
            break
        moment = (1 - square * moment) / (n + 0.5)
        total += weight * moment
    return np.asarray(total * density(distance) / 2)


def _chi_square(strike: Floats, deviation: Floats, delta: Floats) -> Floats:
    """Schroder's form of Cox's and of Emanuel and MacBeth's prices."""
    from scipy.stats import ncx2

    start = 1 / (delta * deviation) ** 2
    end = start * strike ** (2 * delta)
    df = 1 / np.abs(delta)
    below = delta > 0
    # Each leg is a chi-square probability: (point, degrees of freedom, noncentrality).
    share_leg = np.where(below, (end, df + 2, start), (start, df, end))
    cash_leg = np.where(below, (start, df, end), (end, df + 2, start))
    value, call = np.empty(len(strike)), strike >= 1
    value[call] = ncx2.sf(*share_leg[:, call]) - strike[call] * ncx2.cdf(*cash_leg[:, call])
    value[~call] = strike[~call] * ncx2.sf(*cash_leg[:, ~call]) - ncx2.cdf(*share_leg[:, ~call])
    return value


@same_rows
def beckers_approximation(
    spot: ArrayLike, strike: ArrayLike, maturity: ArrayLike, rate: ArrayLike, volatility: ArrayLike
) -> Floats:
    """Beckers' (1980) approximation to the square-root CEV call, ``cev(..., psi=0.5)``.

    It is here to reproduce published work. It is 2% too high at a warrant's maturity and
    volatility, and can break the no-arbitrage bounds, so prefer `cev`.

    Parameters
    ----------
    spot, strike, maturity, rate, volatility : array_like
        As in `cev`.

    Returns
    -------
    ndarray or float

    References
    ----------
    Beckers, S. (1980). The constant elasticity of variance model and its implications for option
    pricing. *Journal of Finance* 35, 661–673.

    Examples
    --------
    >>> from bsbias.pricing import beckers_approximation
    >>> print(beckers_approximation(20, 25, 4, 0.07, 0.55).round(7))
    8.5352454
    """
    spot, strike, maturity, rate, volatility = option_terms(
        spot, strike, maturity, rate, volatility
    )
    cash = strike * np.exp(-rate * maturity)
    variance = volatility**2 * maturity * exprel(-rate * maturity)
    sure = (variance < 1e-100) | (spot == 0)
    y = 4 / np.where(sure, 1.0, variance)
    z = y * cash / np.where(sure, 1.0, spot)
    value = spot * ndtr(_sankaran(4, y, z)) - cash * ndtr(_sankaran(0, y, z))
    return result(np.where(sure, np.maximum(spot - cash, 0.0) + 0 * variance, value))


def _sankaran(df: int, y: Floats, z: Floats) -> Floats:
    """The normal deviate of the chance that a chi-square with noncentrality y exceeds z."""
    h = 1 - 2 * (df + y) * (df + 3 * y) / (3 * (df + 2 * y) ** 2)
    p = (df + 2 * y) / (df + y) ** 2
    mean = 1 + h * (h - 1) * p - h * (h - 1) * (2 - h) * (1 - 3 * h) * p**2 / 2
    variance = 2 * h**2 * p * (1 - (1 - h) * (1 - 3 * h) * p)
    return np.asarray((mean - (z / (df + y)) ** h) / np.sqrt(variance))
