"""Company warrants, whose exercise dilutes the shares."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from bsbias.pricing._arguments import (
    Floats,
    choose,
    nonnegative,
    option_terms,
    positive,
    real,
    result,
    same_rows,
)
from bsbias.pricing._black_scholes import black_scholes
from bsbias.pricing._cev import cev

Dilution = Literal["equity", "scaled"]


def dilution_terms(
    shares: ArrayLike,
    warrants: ArrayLike,
    warrants_per_share: ArrayLike = 1.0,
    dilution: Dilution = "equity",
) -> tuple[Floats, Floats]:
    """``scale`` and ``feedback`` in W = scale · call(S + feedback · W)."""
    choose("dilution", dilution, get_args(Dilution))
    ratio = nonnegative("warrants", warrants) / positive("shares", shares)
    scale = 1 / (positive("warrants_per_share", warrants_per_share) + ratio)
    return scale, ratio * (dilution == "equity")


def diluted_value(
    call: Callable[..., Floats], spot: Floats, scale: Floats, feedback: Floats, *terms: Floats
) -> Floats:
    """Solve W = scale · call(spot + feedback · W, *terms) for a call with a delta of at most 1."""
    from scipy.optimize.elementwise import find_root

    def excess(
        value: Floats, spot: Floats, scale: Floats, feedback: Floats, *terms: Floats
    ) -> Floats:
        return scale * call(spot + feedback * value, *terms) - value

    arrays = np.broadcast_arrays(spot, scale, feedback, *terms)
    value = np.array(excess(np.zeros(()), *arrays))
    rows = (value > 1e-200) & (feedback > 0)
    if rows.any():
        args = tuple(array[rows] for array in arrays)
        most = value[rows] / (1 - args[1] * args[2])
        value[rows] = find_root(excess, (value[rows] / 2, 2 * most), args=args).x
    return value


@same_rows
def warrant(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    shares: ArrayLike,
    warrants: ArrayLike,
    warrants_per_share: ArrayLike = 1.0,
    dilution: Dilution = "equity",
    psi: ArrayLike = 1.0,
) -> Floats:
    """Price of a European warrant, allowing for the shares that its exercise creates.

    Parameters
    ----------
    spot : array_like
        Share price less the present value of dividends before expiry; see `dividend_value`
        and `dividend_stream_value`.
    strike, maturity, rate : array_like
        As in `black_scholes`. The strike is for one share.
    volatility : array_like
        Today's volatility of the equity per share, S + (M/N)W; of the share itself under
        ``dilution="scaled"``.
    shares, warrants : array_like
        Shares (N) and warrants (M) outstanding. A covered warrant dilutes nothing: give
        ``warrants=0``.
    warrants_per_share : array_like
        Warrants needed to buy one share, 1/γ.
    dilution : {"equity", "scaled"}
        "equity" solves W = N/(N/γ + M) · call(S + (M/N)W), as Lauterbach and Schultz (1990) do.
        "scaled" is N/(N/γ + M) · call(S), which Le Plastrier (1986) uses for warrants that
        were issued free.
    psi : array_like
        The call is `cev` with this ψ; 1 is Black-Scholes.

    Returns
    -------
    ndarray or float

    References
    ----------
    Lauterbach, B. and Schultz, P. (1990). Pricing warrants: an empirical study of the Black-Scholes
    model and its alternatives. *Journal of Finance* 45, 1181–1209.

    Le Plastrier, M., Thomas, W. and Affleck-Graves, J. (1986). The valuation of call options on
    gilts and warrants in South Africa. *Investment Analysts Journal* 27, 23–29.

    Examples
    --------
    >>> from bsbias.pricing import warrant
    >>> print(warrant(48, 40, 0.5, 0.08, 0.3, shares=10_000, warrants=1_000).round(6))
    10.141982
    """
    spot, *terms = option_terms(spot, strike, maturity, rate, volatility)
    scale, feedback = dilution_terms(shares, warrants, warrants_per_share, dilution)

    def call(equity: Floats, k: Floats, t: Floats, r: Floats, v: Floats, psi: Floats) -> Floats:
        if np.all(psi == 1):
            return black_scholes(equity, k, t, r, v)
        return cev(equity, k, t, r, v, psi=psi)

    return result(diluted_value(call, spot, scale, feedback, *terms, real("psi", psi)))
