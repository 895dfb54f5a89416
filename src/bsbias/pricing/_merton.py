"""Merton's jump diffusion, as a Poisson mixture of Black-Scholes prices."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from bsbias.pricing._arguments import (
    Floats,
    nonnegative,
    option_terms,
    payoff_sign,
    real,
    refuse,
    result,
    same_rows,
)
from bsbias.pricing._black_scholes import black_value
from bsbias.pricing.fourier._processes import Jumps

_MOST_JUMPS = 1e5


@same_rows
def merton(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    jump_intensity: ArrayLike,
    jump_mean: ArrayLike,
    jump_std: ArrayLike,
    kind: ArrayLike = "call",
    dividend_yield: ArrayLike = 0.0,
) -> Floats:
    """Merton's price of a European option on a share that also moves by lognormal jumps.

    Parameters
    ----------
    spot, strike, maturity, rate, kind, dividend_yield : array_like
        As in `black_scholes`.
    volatility : array_like
        Volatility between jumps.
    jump_intensity : array_like
        Expected jumps in a year, λ.
    jump_mean, jump_std : array_like
        Mean and standard deviation of a jump in the log price.

    Returns
    -------
    ndarray or float

    References
    ----------
    Merton, R. (1976). Option pricing when underlying stock returns are discontinuous. *Journal of
    Financial Economics* 3, 125–144.

    Examples
    --------
    >>> from bsbias.pricing import merton
    >>> crash = {"jump_intensity": 0.1, "jump_mean": -0.9, "jump_std": 0.45}
    >>> print(merton(100, 100, 0.25, 0.05, 0.15, **crash).round(6))
    4.391246
    """
    spot, strike, maturity, rate, volatility = option_terms(
        spot, strike, maturity, rate, volatility
    )
    jumps, sign = checked_jumps(maturity, jump_intensity, jump_mean, jump_std), payoff_sign(kind)
    asset = spot * np.exp(-real("dividend_yield", dividend_yield) * maturity)
    cash = strike * np.exp(-rate * maturity)
    time_value = mixture(asset, cash, volatility**2 * maturity, maturity, jumps)
    return result(np.maximum(sign * (asset - cash), 0.0) + time_value)


def checked_jumps(maturity: Floats, intensity: ArrayLike, mean: ArrayLike, std: ArrayLike) -> Jumps:
    jumps = Jumps(
        nonnegative("jump_intensity", intensity),
        real("jump_mean", mean),
        nonnegative("jump_std", std),
    )
    size = np.abs(jumps.mean) + jumps.std**2 / 2
    refuse(size > 50, size, "jump_mean and jump_std are too large. They are decimals, not percent.")
    count = jumps.intensity * maturity * np.maximum(1 + jumps.growth(1), 1)
    complaint = (
        f"Over {_MOST_JUMPS:,.0f} jumps before expiry, weighted by their size, are too many to "
        "sum. jump_intensity is per year, and jump_mean and jump_std are decimals."
    )
    refuse(count > _MOST_JUMPS, count, complaint)
    return jumps


def mixture(
    asset: Floats, cash: Floats, variance: Floats, maturity: Floats, jumps: Jumps
) -> Floats:
    """The out-of-the-money price, from the two legs and the diffusion's total variance."""
    count = jumps.intensity * maturity
    # With the share as the unit of account, jumps come at another rate.
    arrays = np.broadcast_arrays(
        asset, cash, variance, count, count * (1 + jumps.growth(1)), jumps.std**2
    )
    table = np.reshape(arrays, (len(arrays), -1))
    value = np.where(np.isnan(table).any(axis=0), np.nan, 0.0)
    rows, n = np.flatnonzero(value == 0), 0
    while len(rows):
        asset, cash, variance, count, tilted, square = table[:, rows]
        share, paid = (np.exp(xlogy(n, mean) - mean - gammaln(n + 1)) for mean in (tilted, count))
        call = asset < cash
        deviation = np.sqrt(variance + n * square)
        value[rows] += black_value(asset * share, cash * paid, deviation, np.where(call, 1.0, -1.0))
        # A term is at most the leg that is received, which falls once n has passed its mean.
        rising = n < np.where(call, tilted, count)
        bound = np.where(call, asset * share, cash * paid)
        rows, n = rows[rising | (bound > 1e-16 * value[rows] + 1e-250)], n + 1
    return np.asarray(np.minimum(value, table[:2].min(axis=0)).reshape(arrays[0].shape))
