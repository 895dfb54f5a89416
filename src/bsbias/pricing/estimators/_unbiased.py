"""Butler and Schachter's (1986) price, which is unbiased when the variance is estimated.

They expand the formula in odd powers of σ and put each power's unbiased estimator in its place.
That series cancels badly and, far from the money, diverges, so its sum is taken in closed form.
With x the log of the ratio of the two legs, ν the degrees of freedom and Q = ν·s²·T, it is the
floor plus

    √(asset · cash / 4π) · Γ(ν/2) / Γ(b) · ∫ (1 + x²/y²)^(−ν/2) · ₀F₁(b; −y²/16) dy

over 0 < y < √(Q − x²), where b = (ν + 1)/2. The series converges if Q > x². Otherwise the range is
empty, and the floor alone is the value that keeps the estimator unbiased.
"""

import warnings
from typing import Literal, overload

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike, NDArray
from scipy.special import hyp0f1, poch

from bsbias.pricing._arguments import TINY, Floats, option_terms, payoff_sign, result, same_rows
from bsbias.pricing.estimators._estimation_bias import degrees_of_freedom

_BLOCK = 1024


@overload
def unbiased_black_scholes(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    df: ArrayLike,
    kind: ArrayLike = "call",
    return_converged: Literal[False] = False,
) -> Floats: ...
@overload
def unbiased_black_scholes(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    df: ArrayLike,
    kind: ArrayLike = "call",
    return_converged: Literal[True],
) -> tuple[Floats, NDArray[np.bool_]]: ...
@same_rows
def unbiased_black_scholes(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    df: ArrayLike,
    kind: ArrayLike = "call",
    return_converged: bool = False,
) -> Floats | tuple[Floats, NDArray[np.bool_]]:
    """Butler and Schachter's price, whose mean over sample variances is the Black-Scholes price.

    Parameters
    ----------
    spot, strike, maturity, rate, kind : array_like
        As in `black_scholes`, with the spot net of dividends.
    volatility : array_like
        The square root of the sample variance.
    df : array_like
        Degrees of freedom of the sample variance: the number of normal returns less one.
    return_converged : bool
        Also return where the series converges, instead of warning where it does not.

    Returns
    -------
    price : ndarray or float
    converged : ndarray of bool
        Only with ``return_converged=True``. It is False where the price is missing.

    Warns
    -----
    UserWarning
        If the series diverges, as it does when the log of the forward over the strike is more
        than ``volatility * sqrt(df * maturity)`` in size. The price there is the no-arbitrage
        floor, which keeps the mean right but says nothing of that one option's time value.

    Notes
    -----
    Unbiasedness rests on independent normal returns with a constant variance.

    References
    ----------
    Butler, J. and Schachter, B. (1986). Unbiased estimation of the Black-Scholes formula. *Journal
    of Financial Economics* 15, 341–357.

    Examples
    --------
    >>> from bsbias.pricing import unbiased_black_scholes
    >>> print(unbiased_black_scholes(50, 50, 1, 0.015, 0.025**0.5, df=14).round(4))
    3.5692
    """
    spot, strike, maturity, rate, volatility = option_terms(
        spot, strike, maturity, rate, volatility
    )
    df = degrees_of_freedom(df)
    asset, cash, squares, df, sign = np.broadcast_arrays(
        spot,
        strike * np.exp(-rate * maturity),
        df * volatility**2 * maturity,
        df,
        payoff_sign(kind),
    )
    x = np.log(np.maximum(asset, TINY)) - np.log(np.maximum(cash, TINY))
    price = np.array(np.maximum(sign * (asset - cash), 0.0) + 0 * squares)
    rows = (squares > x * x) & ~np.isnan(price)
    terms = np.array([x[rows] ** 2, squares[rows], df[rows]])
    blocks = np.split(terms, range(_BLOCK, rows.sum(), _BLOCK), axis=1)
    price[rows] += np.sqrt(asset * cash)[rows] * np.concatenate([_sum(*block) for block in blocks])

    # With no variance left there is no series, and the floor is the price.
    diverged = ~rows & (squares > 0) & ~np.isnan(price)
    if return_converged:
        return result(price), np.asarray(~diverged & ~np.isnan(price))[()]
    if diverged.any():
        warnings.warn(
            f"Butler and Schachter's series diverges for {diverged.sum():,} of {price.size:,} "
            "options, which are too far from the money for so few returns. They are priced at "
            "their no-arbitrage floor; return_converged=True says which they are.",
            UserWarning,
            stacklevel=3,
        )
    return result(price)


def _sum(xx: Floats, squares: Floats, df: Floats) -> Floats:
    """The integral, in log y and from where the integrand is exp(-36) of its last value."""
    top = squares - xx
    least = xx / (np.expm1(72 / df) + np.exp(72 / df) * xx / top)
    width = np.log(top / np.maximum(least, 1e-31 * top)) / 2
    points, weights = leggauss(80)
    place = (1 + points[:, None]) / 2
    yy = top * np.exp(-2 * width * place**2)
    heights = np.sqrt(yy) * np.exp(-df / 2 * np.log1p(xx / yy)) * _bessel((df + 1) / 2, yy / 16)
    return np.asarray(
        weights @ (place * heights) * width / (2 * np.sqrt(np.pi) * poch(df / 2, 0.5))
    )


def _bessel(b: Floats, z: Floats) -> Floats:
    """₀F₁(b; −z). SciPy's overflows for a long sample, where the power series is quick."""
    b = np.broadcast_to(b, z.shape)
    far = z > 15 * b
    near, term, total = np.where(far, 0.0, z), np.ones(z.shape), np.ones(z.shape)
    for k in range(80):
        term *= -near / ((k + 1) * (b + k))
        total += term
        if not (np.abs(term) > 1e-17).any():
            break
    b, z = b[far], z[far]
    total[far] = np.where(b < 100, hyp0f1(np.minimum(b, 100), -z), np.exp(-z / b))
    return total
