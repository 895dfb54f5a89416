"""Options on coupon bonds."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from bsbias.pricing._arguments import Floats, nonnegative, option_terms, positive, refuse, same_rows
from bsbias.pricing._black_scholes import black_scholes
from bsbias.pricing.early_exercise._dividends import net_of


@same_rows
def bond_option(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    coupon: ArrayLike,
    next_coupon: ArrayLike,
    coupons_per_year: ArrayLike = 2,
    kind: ArrayLike = "call",
) -> Floats:
    """European option on a coupon bond that is struck on the clean price (Le Plastrier 1986).

    This is Black-Scholes with the interest that accrues during the option's life treated as
    dividends. Each part is discounted from the day it is paid: the next coupon date, or expiry,
    when the buyer of the bond pays accrued interest.

    Parameters
    ----------
    spot, strike : array_like
        Clean prices.
    maturity, rate, volatility, kind : array_like
        As in `black_scholes`. The maturity is the option's.
    coupon : array_like
        A year's interest in the units of ``spot``: 12 for a 12% bond priced per 100.
    next_coupon : array_like
        Years to the next coupon date.
    coupons_per_year : array_like

    Returns
    -------
    ndarray or float

    Notes
    -----
    A lognormal price ignores the pull to par, so the bond should long outlive the option.

    Le Plastrier leaves out the cost of financing the interest A that has already accrued, so calls
    are too cheap and puts too dear: the call below by 1.6%. To include that cost, add
    A(1 − exp(−rt)) to ``spot``, where t is the time to the next coupon or to expiry, whichever
    comes first.

    References
    ----------
    Le Plastrier, M., Thomas, W. and Affleck-Graves, J. (1986). The valuation of call options on
    gilts and warrants in South Africa. *Investment Analysts Journal* 27, 23–29.

    Examples
    --------
    >>> from bsbias.pricing import bond_option
    >>> print(bond_option(95, 95, 0.25, 0.12, 0.1, coupon=12, next_coupon=0.1).round(4))
    1.7758
    """
    spot, strike, maturity, rate, volatility = option_terms(
        spot, strike, maturity, rate, volatility
    )
    period = 1 / positive("coupons_per_year", coupons_per_year)
    wait = nonnegative("next_coupon", next_coupon)
    # A half-year between coupon dates can have 184 days.
    refuse(wait > period + 0.01, wait, "next_coupon must be in years, within one coupon period.")
    first = np.minimum(wait, maturity)
    whole = np.floor((maturity - first) / period) * period
    annuity = whole * exprel(-rate * whole) / exprel(rate * period)
    accrual = (first + annuity) * np.exp(-rate * first)
    accrual = accrual + (maturity - first - whole) * np.exp(-rate * maturity)
    net = net_of(spot, nonnegative("coupon", coupon) * accrual, "coupons")
    return black_scholes(net, strike, maturity, rate, volatility, kind=kind)
