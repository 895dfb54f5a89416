"""The bias of a Black-Scholes price that is computed from an estimated variance (Chaudhury)."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from bsbias.pricing._arguments import Floats, choose, option_terms, real, refuse, result, same_rows
from bsbias.pricing._black_scholes import black_scholes, black_value, d_one
from bsbias.pricing._normal import density

Method = Literal["exact", "second_order"]
Extremes = Literal["money", "per_spot", "small_variance"]


def degrees_of_freedom(df: ArrayLike) -> Floats:
    df = real("df", df)
    refuse(df < 1, df, "df must be at least 1: it is the number of returns less one.")
    return df


def _exact(asset: Floats, cash: Floats, deviation: Floats, df: Floats) -> Floats:
    """Integrate over u = log(s²/σ²), where the trapezoid rule converges geometrically."""
    shape = df / 2
    tail = 36 / shape  # the chi-square law has less than exp(-36) beyond each end
    reach = tail + np.sqrt(2 * tail)
    width = reach + np.log1p(reach)
    steps = int(np.nanmax(width * np.maximum(5, 2 * np.sqrt(shape)), initial=1)) + 1
    # Calls and puts have the same bias, and the one out of the money has less rounding.
    asset, cash = np.minimum(asset, cash), np.maximum(asset, cash)
    centre = black_value(asset, cash, deviation)
    total = mass = np.zeros(())
    for step in range(steps + 1):
        u = width * step / steps - reach
        weight = np.exp(shape * (u - np.expm1(u)))
        total = total + weight * (black_value(asset, cash, deviation * np.exp(u / 2)) - centre)
        mass = mass + weight
    return total / mass


@same_rows
def estimation_bias(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    df: ArrayLike,
    method: Method = "exact",
) -> Floats:
    """The expected Black-Scholes price at a sample variance, less the price at the true one.

    It is the same for calls and puts: negative near the money and positive far from it.

    Parameters
    ----------
    spot, strike, maturity, rate : array_like
        As in `black_scholes`, with the spot net of dividends.
    volatility : array_like
        The true volatility.
    df : array_like
        Degrees of freedom of the sample variance: the number of normal returns less one.
    method : {"exact", "second_order"}
        Integrate over the chi-square law of the sample variance, or take half its variance
        times the price's second derivative.

    Returns
    -------
    ndarray or float

    References
    ----------
    Boyle, P. and Ananthanarayanan, A. (1977). The impact of variance estimation in option valuation
    models. *Journal of Financial Economics* 5, 375–387.

    Chaudhury, M. (1987). On the striking price bias of the Black-Scholes formula with an estimated
    variance rate. University of Saskatchewan.

    Examples
    --------
    >>> from bsbias.pricing import estimation_bias
    >>> print(estimation_bias(50, 50, 1, 0.015, 0.025**0.5, df=14).round(6))
    -0.054716
    """
    choose("method", method, get_args(Method))
    spot, strike, maturity, rate, volatility = option_terms(
        spot, strike, maturity, rate, volatility
    )
    cash, deviation = strike * np.exp(-rate * maturity), volatility * np.sqrt(maturity)
    df = degrees_of_freedom(df)
    if method == "exact":
        return result(_exact(spot, cash, deviation, df))
    d1 = np.clip(d_one(spot, cash, deviation), -100, 100)
    return result(spot * deviation * (d1 * (d1 - deviation) - 1) * density(d1) / (4 * df))


@same_rows
def corrected_black_scholes(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    df: ArrayLike,
    method: Method = "exact",
    kind: ArrayLike = "call",
) -> Floats:
    """Black-Scholes at an estimated volatility, less the `estimation_bias` at that estimate.

    This removes the bias of order 1/df. Far from the money one corrected price can fall below
    the no-arbitrage floor; it is left there, since raising it would bring the bias back.
    `unbiased_black_scholes` removes all of the bias.

    Parameters
    ----------
    spot, strike, maturity, rate, df, method
        As in `estimation_bias`.
    volatility : array_like
        The square root of the sample variance.
    kind : {"call", "put"} or array_like of them

    Returns
    -------
    ndarray or float

    References
    ----------
    Chaudhury, M. (1987). On the striking price bias of the Black-Scholes formula with an estimated
    variance rate. University of Saskatchewan.

    Examples
    --------
    >>> from bsbias.pricing import corrected_black_scholes
    >>> print(corrected_black_scholes(50, 50, 1, 0.015, 0.025**0.5, df=14).round(4))
    3.5681
    """
    option = spot, strike, maturity, rate, volatility
    return result(
        black_scholes(*option, kind=kind) - estimation_bias(*option, df=df, method=method)
    )


@same_rows
def estimation_bias_zeros(
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    df: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """The two spots at which `estimation_bias` changes sign. It is negative between them.

    Parameters
    ----------
    strike, maturity, rate, volatility : array_like
        As in `estimation_bias`.
    df : array_like, optional
        Give it for the zeros of the exact bias. Those of the second-order bias do not need it.

    Returns
    -------
    lower, upper : ndarray or float

    References
    ----------
    Boyle, P. and Ananthanarayanan, A. (1977). The impact of variance estimation in option valuation
    models. *Journal of Financial Economics* 5, 375–387.

    Chaudhury, M. (1987). On the striking price bias of the Black-Scholes formula with an estimated
    variance rate. University of Saskatchewan.

    Examples
    --------
    >>> from bsbias.pricing import estimation_bias_zeros
    >>> [f"{spot:.2f}" for spot in estimation_bias_zeros(50, 1, 0.015, 0.025**0.5, df=14)]
    ['42.17', '57.53']
    """
    _, strike, maturity, rate, volatility = option_terms(0.0, strike, maturity, rate, volatility)
    cash, deviation = strike * np.exp(-rate * maturity), volatility * np.sqrt(maturity)
    width = deviation * np.sqrt(1 + deviation**2 / 4)
    if df is not None:
        from scipy.optimize.elementwise import find_root

        def bias(x: Floats, deviation: Floats, df: Floats) -> Floats:
            return _exact(np.exp(-x), np.ones(()), deviation, df)

        # The two zeros lie equally far from the money in logarithms.
        args = deviation, degrees_of_freedom(df)
        root = find_root(bias, (width / 10, 2 * width), args=args, tolerances={"xrtol": 1e-12})
        width = np.where(width == 0, 0.0, root.x)
    return result(cash * np.exp(-width)), result(cash * np.exp(width))


@same_rows
def estimation_bias_extremes(
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    rule: Extremes = "money",
) -> tuple[Floats, Floats, Floats]:
    """The three spots at which the second-order `estimation_bias` turns.

    Parameters
    ----------
    strike, maturity, rate, volatility : array_like
        As in `estimation_bias`.
    rule : {"money", "per_spot", "small_variance"}
        The extremes of the bias itself; those of the bias divided by the spot, which solve
        Chaudhury's cubic; or d₁ = 0 and ±√3, as in his Table 1.

    Returns
    -------
    lower_maximum, minimum, upper_maximum : ndarray or float

    References
    ----------
    Chaudhury, M. (1987). On the striking price bias of the Black-Scholes formula with an estimated
    variance rate. University of Saskatchewan.

    Examples
    --------
    >>> from bsbias.pricing import estimation_bias_extremes
    >>> [f"{spot:.2f}" for spot in estimation_bias_extremes(50, 1, 0.015, 0.025**0.5)]
    ['37.60', '49.46', '65.07']
    """
    choose("rule", rule, get_args(Extremes))
    _, strike, maturity, rate, volatility = option_terms(0.0, strike, maturity, rate, volatility)
    s = volatility * np.sqrt(maturity)
    # Each rule solves d³ + b·d² − 3d − b = 0, for d₂ under "money" and otherwise for d₁.
    b = {"money": s, "per_spot": -s, "small_variance": 0 * s}[rule]
    radius = np.sqrt(1 + b**2 / 9)
    angle = np.arccos(-((b / (3 * radius)) ** 3)) / 3
    roots = (2 * radius * np.cos(angle + turn * 2 * np.pi / 3) - b / 3 for turn in (1, 2, 0))
    shift = (s**2 / 2 if rule == "money" else -(s**2) / 2) - rate * maturity
    lower, middle, upper = (result(strike * np.exp(d * s + shift)) for d in roots)
    return lower, middle, upper
