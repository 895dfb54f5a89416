"""Stochastic volatility: Heston's model, and Bates's, which adds jumps."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from bsbias.pricing._arguments import (
    Floats,
    distinct,
    nonnegative,
    option_terms,
    payoff_sign,
    real,
    refuse,
    result,
    same_rows,
)
from bsbias.pricing._merton import checked_jumps, mixture
from bsbias.pricing.fourier._lewis import Accuracy, time_values
from bsbias.pricing.fourier._processes import Jumps, Laws, Variance

_ACCURACY = Accuracy(tolerance=1e-13, most=1024, wings=1e-9)
_DOUBTFUL = 1e-8  # an error, as a share of the forward, that draws a warning
_ROWS, _LAWS = 4096, 128  # the most in one pass


@same_rows
def heston(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    *,
    v0: ArrayLike,
    kappa: ArrayLike,
    theta: ArrayLike,
    sigma: ArrayLike,
    rho: ArrayLike,
    kind: ArrayLike = "call",
    dividend_yield: ArrayLike = 0.0,
) -> Floats:
    """Heston's price of a European option, when the variance follows dv = κ(θ − v)dt + σ√v dW.

    Parameters
    ----------
    spot, strike, maturity, rate, kind, dividend_yield : array_like
        As in `black_scholes`.
    v0, theta : array_like
        Today's variance and its long-run mean: 0.04 for a volatility of 20%.
    kappa : array_like
        Speed of mean reversion, per year.
    sigma : array_like
        Volatility of the variance. At 0 the price is Black-Scholes at the average variance.
        Feller's condition, 2κθ ≥ σ², need not hold.
    rho : array_like
        Correlation between the share's return and the change in its variance.

    Returns
    -------
    ndarray or float

    Warns
    -----
    UserWarning
        If the integral's error may exceed 1e-8 of the forward, which takes a nearly degenerate
        distribution.

    Notes
    -----
    Options that share a maturity and parameters share most of the work, so price a chain in one
    call.

    References
    ----------
    Heston, S. (1993). A closed-form solution for options with stochastic volatility with
    applications to bond and currency options. *Review of Financial Studies* 6, 327–343.

    Albrecher, H., Mayer, P., Schoutens, W. and Tistaert, J. (2007). The little Heston trap.
    *Wilmott*, January, 83–92.

    Examples
    --------
    >>> from bsbias.pricing import heston
    >>> model = {"v0": 0.04, "kappa": 4, "theta": 0.25, "sigma": 1, "rho": -0.5}
    >>> print(heston(100, 100, 1, 0.01, dividend_yield=0.02, **model).round(8))
    16.07015492
    """
    terms = option_terms(spot, strike, maturity, rate, 0.0)[:4]
    variance = checked_variance(v0, kappa, theta, sigma, rho)
    return _price(terms, kind, dividend_yield, variance, Jumps(0.0, 0.0, 0.0))


@same_rows
def bates(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    *,
    v0: ArrayLike,
    kappa: ArrayLike,
    theta: ArrayLike,
    sigma: ArrayLike,
    rho: ArrayLike,
    jump_intensity: ArrayLike,
    jump_mean: ArrayLike,
    jump_std: ArrayLike,
    kind: ArrayLike = "call",
    dividend_yield: ArrayLike = 0.0,
) -> Floats:
    """Bates's price of a European option, with Heston's variance and Merton's jumps.

    Parameters
    ----------
    spot, strike, maturity, rate, v0, kappa, theta, sigma, rho, kind, dividend_yield : array_like
        As in `heston`.
    jump_intensity, jump_mean, jump_std : array_like
        As in `merton`.

    Returns
    -------
    ndarray or float

    Warns
    -----
    UserWarning
        As `heston` does.

    References
    ----------
    Bates, D. (1996). Jumps and stochastic volatility: exchange rate processes implicit in Deutsche
    mark options. *Review of Financial Studies* 9, 69–107.

    Examples
    --------
    >>> from bsbias.pricing import bates
    >>> model = {"v0": 0.0225, "kappa": 2, "theta": 0.0225, "rho": -0.7}
    >>> crash = {"jump_intensity": 0.1, "jump_mean": -0.9, "jump_std": 0.45}
    >>> bates(100, 100, 0.25, 0.05, sigma=[0, 0.5], **model, **crash).round(4)
    array([4.3912, 4.3973])
    """
    terms = option_terms(spot, strike, maturity, rate, 0.0)[:4]
    variance = checked_variance(v0, kappa, theta, sigma, rho)
    jumps = checked_jumps(terms[2], jump_intensity, jump_mean, jump_std)
    return _price(terms, kind, dividend_yield, variance, jumps)


def checked_variance(
    v0: ArrayLike, kappa: ArrayLike, theta: ArrayLike, sigma: ArrayLike, rho: ArrayLike
) -> Variance:
    rho = real("rho", rho)
    refuse(np.abs(rho) > 1, rho, "rho is a correlation, from -1 to 1.")
    named = {"v0": v0, "kappa": kappa, "theta": theta, "sigma": sigma}
    return Variance._make([*(nonnegative(name, value) for name, value in named.items()), rho])


def _price(
    terms: tuple[Floats, ...],
    kind: ArrayLike,
    dividend_yield: ArrayLike,
    variance: Variance,
    jumps: Jumps,
) -> Floats:
    spot, strike, maturity, rate = terms
    asset = spot * np.exp(-real("dividend_yield", dividend_yield) * maturity)
    cash = strike * np.exp(-rate * maturity)
    floor = np.maximum(payoff_sign(kind) * (asset - cash), 0.0)
    arrays = np.broadcast_arrays(asset, cash, maturity, *variance, *jumps)
    table = np.reshape(arrays, (len(arrays), -1))
    asset, cash, maturity = table[:3]
    variance, total = Variance(*table[3:8]), Variance(*table[3:8]).expected_total(maturity)

    value, known = np.full(len(asset), np.nan), ~np.isnan(table).any(axis=0)
    random = known & (variance.sigma > 1e-30) & (total > 1e-30) & (asset > 0) & (cash > 0)
    rows = known & ~random
    value[rows] = mixture(
        asset[rows], cash[rows], total[rows], maturity[rows], Jumps(*table[8:, rows])
    )
    k = np.log(cash[random]) - np.log(asset[random])
    value[random] = asset[random] * _time_values(k, table[2:, random])
    return result(floor + value.reshape(arrays[0].shape))


def _time_values(k: Floats, columns: Floats) -> Floats:
    """Prices on a forward of 1. ``columns`` are the maturity and the eight parameters."""
    first, law = distinct(*columns)
    order = np.argsort(law, kind="stable")
    passes = np.flatnonzero(np.diff(law[order] // _LAWS + np.arange(len(k)) // _ROWS)) + 1
    value, error = np.empty((2, len(k)))
    for rows in np.split(order, passes) if len(k) else ():
        own = columns[:, first[law[rows[0]] : law[rows[-1]] + 1]]
        # Jumps that never come have no size, so that their moments cannot overflow.
        jumps = Jumps(*own[6:] * (own[6] > 0)) if own[6].any() else None
        laws = Laws(own[0], Variance(*own[1:6]), jumps)
        values, error[rows] = time_values(laws, k[rows], law[rows] - law[rows[0]], _ACCURACY)
        value[rows] = values[:, 0]
    if (error > _DOUBTFUL).any():
        warnings.warn(
            f"{np.sum(error > _DOUBTFUL):,} of {len(k):,} prices may be off by up to "
            f"{error.max():.0e} of the forward, because the distribution is nearly degenerate. "
            "Move rho away from ±1, or v0 and jump_std away from 0.",
            UserWarning,
            stacklevel=5,
        )
    return value
