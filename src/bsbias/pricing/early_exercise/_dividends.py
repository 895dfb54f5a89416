"""Known cash dividends: their present value, and American calls on shares that pay them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, log_ndtr, ndtr, ndtri

from bsbias.pricing._arguments import (
    TINY,
    Floats,
    nonnegative,
    option_terms,
    real,
    refuse,
    result,
    same_rows,
)
from bsbias.pricing._black_scholes import black_value, d_one
from bsbias.pricing._normal import bivariate, mills


def with_dividend_axis(
    dividend: ArrayLike, ex_dividend: ArrayLike, ndim: int
) -> tuple[Floats, Floats]:
    """Amounts and times whose last axis lists a row's dividends; rows have ``ndim`` axes."""
    amounts, times = nonnegative("dividend", dividend), real("ex_dividend", ex_dividend)
    if times.ndim <= ndim:
        amounts, times = amounts[..., None], times[..., None]
    return amounts, times


def schedule(
    dividend: ArrayLike, ex_dividend: ArrayLike, maturity: Floats, terms: tuple[Floats, ...]
) -> tuple[Floats, Floats]:
    """The dividends that go ex in each option's life; the others get amount and time zero."""
    shape = np.broadcast_shapes(*(term.shape for term in terms))
    amounts, times = with_dividend_axis(dividend, ex_dividend, len(shape))
    try:
        np.broadcast_shapes(amounts.shape, times.shape, (*shape, 1))
    except ValueError:
        raise ValueError(
            f"dividend and ex_dividend have shapes {np.shape(dividend)} and "
            f"{np.shape(ex_dividend)}, which do not fit options of shape {shape}. Give one "
            "dividend for each row, or k of them with shape (rows, k) or (1, k)."
        ) from None
    idle = (amounts == 0) | (times <= 0) | (times > maturity[..., None])
    return np.where(idle, 0.0, amounts), np.where(idle, 0.0, times)


def net_of(spot: Floats, income: Floats, name: str = "dividends") -> Floats:
    """The spot less the present value ``income``, which must leave something."""
    complaint = f"The present value of the {name} must be below the spot. Check their units."
    refuse((income >= spot) & (income > 0), income, complaint)
    return spot - income


@same_rows
def dividend_value(
    maturity: ArrayLike, rate: ArrayLike, *, dividend: ArrayLike, ex_dividend: ArrayLike
) -> Floats:
    """Present value of the cash dividends that go ex before expiry.

    Subtract it from the spot to price a European option or a warrant on an escrowed dividend.

    Parameters
    ----------
    maturity, rate, dividend, ex_dividend : array_like
        As in `black_approximation`. A last axis of ``ex_dividend`` that ``maturity`` and
        ``rate`` lack lists the dividends of one option.

    Returns
    -------
    ndarray or float

    Examples
    --------
    >>> from bsbias.pricing import black_scholes, dividend_value
    >>> net = 80 - dividend_value(1 / 3, 0.06, dividend=4, ex_dividend=0.25)
    >>> print(black_scholes(net, 82, 1 / 3, 0.06, 0.3).round(6))
    3.510746
    """
    maturity, rate = nonnegative("maturity", maturity), real("rate", rate)
    amounts, times = schedule(dividend, ex_dividend, maturity, (maturity, rate))
    value = (amounts * np.exp(-rate[..., None] * times)).sum(axis=-1)
    return result(np.where(np.isnan(maturity), np.nan, value))


@same_rows
def dividend_stream_value(
    maturity: ArrayLike, rate: ArrayLike, *, payment: ArrayLike, growth: ArrayLike = 0.0
) -> Floats:
    """Present value of a dividend paid continuously until expiry (Le Plastrier 1986).

    Parameters
    ----------
    maturity, rate : array_like
        As in `black_scholes`.
    payment : array_like
        Cash per share per year, today.
    growth : array_like
        Continuously compounded growth of the payment. It may equal or exceed the rate.

    Returns
    -------
    ndarray or float

    References
    ----------
    Le Plastrier, M., Thomas, W. and Affleck-Graves, J. (1986). The valuation of call options on
    gilts and warrants in South Africa. *Investment Analysts Journal* 27, 23–29.

    Examples
    --------
    >>> from bsbias.pricing import dividend_stream_value
    >>> print(dividend_stream_value(5, 0.08, payment=2, growth=0.03).round(4))
    8.848
    """
    years = nonnegative("maturity", maturity)
    exponent = (real("growth", growth) - real("rate", rate)) * years
    return result(nonnegative("payment", payment) * years * exprel(exponent))


@same_rows
def black_approximation(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    dividend: ArrayLike,
    ex_dividend: ArrayLike,
) -> Floats:
    """Black's approximation to an American call on a share with cash dividends.

    It is the largest of the European values to expiry and to just before each ex-date. Each is
    Black-Scholes on the spot less the present value of the dividends that go ex before then.

    Parameters
    ----------
    spot, strike, maturity, rate, volatility : array_like
        As in `black_scholes`.
    dividend : array_like
        Cash per share.
    ex_dividend : array_like
        Years to the ex-date. A dividend counts if ``0 < ex_dividend <= maturity``.
        If ``ex_dividend`` has more axes than each of the first five arguments, its last axis
        lists the dividends of one option: shape ``(k,)`` for a single option, and ``(rows, k)``
        or ``(1, k)`` for a column of them. Pad short rows with an amount of zero.

    Returns
    -------
    ndarray or float

    References
    ----------
    Black, F. (1975). Fact and fantasy in the use of options. *Financial Analysts Journal* 31, 36–41
    and 61–72.

    Examples
    --------
    >>> from bsbias.pricing import black_approximation
    >>> two = {"dividend": [0.5, 0.5], "ex_dividend": [2 / 12, 5 / 12]}
    >>> print(black_approximation(40, 40, 0.5, 0.09, 0.3, **two).round(2))
    3.67
    """
    terms = option_terms(spot, strike, maturity, rate, volatility)
    spot, strike, maturity, rate, volatility = terms
    amounts, times = schedule(dividend, ex_dividend, maturity, terms)
    present = amounts * np.exp(-rate[..., None] * times)

    def european(asset: Floats, years: Floats) -> Floats:
        return black_value(asset, strike * np.exp(-rate * years), volatility * np.sqrt(years))

    value = european(net_of(spot, present.sum(axis=-1)), maturity)
    for time in np.moveaxis(times, -1, 0):
        paid = np.where(times < time[..., None], present, 0.0).sum(axis=-1)
        value = np.where(time > 0, np.maximum(value, european(spot - paid, time)), value)
    return result(value)


@same_rows
def roll_geske_whaley(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    dividend: ArrayLike,
    ex_dividend: ArrayLike,
    drop_ratio: ArrayLike = 1.0,
) -> Floats:
    """Roll-Geske-Whaley price of an American call on a share with one cash dividend.

    Parameters
    ----------
    spot, strike, maturity, rate : array_like
        As in `black_scholes`.
    volatility : array_like
        Volatility of the spot net of the dividend's present value.
    dividend, ex_dividend : array_like
        Cash per share and years to the ex-date, as in `black_approximation`. At most one
        dividend may go ex in an option's life; with none, the price is Black-Scholes.
    drop_ratio : array_like
        The fall of the share on the ex-date, as a fraction of the dividend.

    Returns
    -------
    ndarray or float

    Notes
    -----
    The holder exercises just before the ex-date or at expiry. No other time is ever better
    unless the rate is negative, and then this price is a lower bound.

    References
    ----------
    Roll, R. (1977). An analytic valuation formula for unprotected American call options on stocks
    with known dividends. *Journal of Financial Economics* 5, 251–258.

    Geske, R. (1979). The valuation of compound options. *Journal of Financial Economics* 7, 63–81.

    Whaley, R. (1981). On the valuation of American call options on stocks with known dividends.
    *Journal of Financial Economics* 9, 207–211.

    Examples
    --------
    >>> from bsbias.pricing import roll_geske_whaley
    >>> print(roll_geske_whaley(80, 82, 1 / 3, 0.06, 0.3, dividend=4, ex_dividend=0.25).round(6))
    4.386034
    """
    terms = option_terms(spot, strike, maturity, rate, volatility)
    amounts, times = schedule(dividend, ex_dividend, terms[2], terms)
    count = (times > 0).sum(axis=-1)
    refuse(
        count > 1,
        count,
        "Roll-Geske-Whaley allows one dividend before expiry; black_approximation and american "
        "take several.",
    )
    drop = amounts.sum(axis=-1) * nonnegative("drop_ratio", drop_ratio)
    spot, strike, maturity, rate, volatility, drop, time = np.broadcast_arrays(
        *terms, drop, times.sum(axis=-1)
    )
    asset = net_of(spot, drop * np.exp(-rate * time))
    late, early = strike * np.exp(-rate * maturity), (strike - drop) * np.exp(-rate * time)
    share = np.divide(time, maturity, out=np.array(time), where=maturity > 0)
    return result(one_dividend_call(asset, early, late, volatility * np.sqrt(maturity), share))


def one_dividend_call(
    asset: Floats, early: Floats, late: Floats, whole: Floats, time: Floats
) -> Floats:
    """The call, when σ√T is ``whole`` and the ex-date comes after the share ``time`` of its life.

    ``early`` and ``late`` are the present costs of the ex-dividend share by each route. Waiting is
    worth a put, so exercise can pay only if it is the cheaper route.
    """
    value, first = black_value(asset, late, whole), whole * np.sqrt(time)
    may_exercise = (time > 0) & (early < late) & ~np.isnan(value)
    plain = may_exercise & ((early <= 0) | (first < 1e-100) | (time >= 1 - 1e-15))
    value[plain] = black_value(asset[plain], early[plain], first[plain])
    rows = may_exercise & ~plain
    value[rows] = np.maximum(
        value[rows], _compound(*(a[rows] for a in (asset, early, late, first, whole)))
    )
    return value


def _compound(asset: Floats, early: Floats, late: Floats, first: Floats, whole: Floats) -> Floats:
    rest = np.maximum(np.sqrt((whole - first) * (whole + first)), TINY)
    boundary = _exercise_boundary(early / late, rest)
    a1 = d_one(asset, late, whole)
    b1 = a1 * (whole / first) - (boundary + rest * rest / 2) / first
    b2, correlation = b1 - first, np.maximum(-first / whole, -1 + 2e-16)
    shares = ndtr(b1) + bivariate(a1, -b1, correlation)
    paid = early * ndtr(b2) + late * bivariate(a1 - whole, -b2, correlation)
    return np.asarray(asset * shares - paid)


def _exercise_boundary(cost: Floats, deviation: Floats) -> Floats:
    """The log moneyness y at which a put with unit strike is worth ``1 - cost``.

    The put's logarithm is concave in y, so Newton's method descends to the root from above. The
    price is stationary in the boundary, so the error left here reaches it only as a square.
    """
    target = np.log1p(-cost)
    y: Any = deviation * (deviation / 2 + ndtri(np.minimum(cost, 1 - 2e-16)))
    rows = np.arange(len(y))
    for _ in range(100):
        s = deviation[rows]
        d1 = y[rows] / s + s / 2
        with np.errstate(over="ignore", invalid="ignore"):
            deep = y[rows] + log_ndtr(-d1) - log_ndtr(s - d1)
            share = np.where(d1 > 0, mills(-d1) / mills(s - d1), np.exp(deep))
        share = np.clip(share, TINY, 1 - 2e-16)
        step = (log_ndtr(s - d1) + np.log1p(-share) - target[rows]) * (1 - share) / share
        y[rows] += step
        rows = rows[np.abs(step) > 1e-7 * s + 1e-14]
        if not len(rows):
            break
    return np.asarray(y)
