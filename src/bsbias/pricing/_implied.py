"""Implied volatility, with a reason for each row that has none."""

from collections.abc import Callable
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsbias.pricing._arguments import (
    Floats,
    Ints,
    option_terms,
    payoff_sign,
    real,
    result,
    same_rows,
)
from bsbias.pricing._black_scholes import black, black_scholes
from bsbias.pricing._cev import cev
from bsbias.pricing._forerunners import sprenkle
from bsbias.pricing._heston import bates, heston
from bsbias.pricing._warrants import dilution_terms, warrant
from bsbias.pricing.early_exercise._american import american, checked_options
from bsbias.pricing.early_exercise._dividends import with_dividend_axis
from bsbias.pricing.inversion._black import invert_black
from bsbias.pricing.inversion._search import ABOVE_CEILING, MISSING, REASONS, diagnose

_BLOCK = 8192  # rows whose temporaries stay in the processor's cache


@overload
def implied_volatility(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    *,
    return_reason: Literal[False] = False,
    **terms: Any,
) -> Floats: ...
@overload
def implied_volatility(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    *,
    return_reason: Literal[True],
    **terms: Any,
) -> tuple[Floats, NDArray[Any]]: ...
@same_rows
def implied_volatility(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    *,
    kind: ArrayLike = "call",
    dividend_yield: ArrayLike = 0.0,
    pricer: Callable[..., Floats] = black_scholes,
    return_reason: bool = False,
    **terms: Any,
) -> Floats | tuple[Floats, NDArray[Any]]:
    """The volatility at which a formula gives ``price``; NaN where there is none.

    Parameters
    ----------
    price : array_like
    spot, strike, maturity, rate, kind, dividend_yield : array_like
        As in `black_scholes`.
    pricer : function
        Any formula of this module that takes a volatility, or your own with the same first five
        arguments and a price that rises with volatility.
    return_reason : bool
        Also return why each row has no solution.
    **terms
        The pricer's own keywords, such as ``psi`` for `cev`.

    Returns
    -------
    volatility : ndarray or float
    reason : ndarray of str
        Only with ``return_reason=True``. It is "" for a solved row, and otherwise
        "missing input", "expired", "below the floor" (the price at zero volatility),
        "no time value left" (on the floor, to rounding) or "above the ceiling" (or on it).
        An American option priced at its payoff has no time value left: every volatility up to
        some level gives that price.

    Examples
    --------
    >>> from bsbias.pricing import cev, implied_volatility
    >>> volatility, reason = implied_volatility([4.76, 1], 42, 40, 0.5, 0.1, return_reason=True)
    >>> volatility.round(3), reason.tolist()
    (array([0.2, nan]), ['', 'below the floor'])
    >>> print(implied_volatility(3.855508, 40, 40, 0.5, 0.05, pricer=cev, psi=0.5).round(6))
    0.3
    """
    if not callable(pricer):
        raise ValueError(f"pricer={pricer!r} must be a function, such as bsbias.pricing.cev.")
    if pricer in (heston, bates):
        raise ValueError(
            f"{pricer.__name__} has no volatility argument to solve for. For the Black-Scholes "
            "volatility of its prices, leave out pricer= and the model's parameters."
        )
    if pricer is sprenkle and np.any(np.abs(terms.get("risk_aversion", 0.0)) > 0):
        raise ValueError(
            "With risk_aversion, Sprenkle's price need not rise with volatility, so no single "
            "volatility is implied. Leave risk_aversion at 0."
        )
    price = real("price", price)
    spot, strike, maturity, rate, _ = option_terms(spot, strike, maturity, rate, 0.0)
    # Not every pricer has these two, so they are passed on only when they matter.
    if not (isinstance(kind, str) and kind == "call"):
        terms["kind"] = kind
    if np.ndim(dividend_yield) or dividend_yield != 0:
        terms["dividend_yield"] = dividend_yield

    if pricer is warrant:  # the warrant's price gives the equity, so no fixed point is left
        psi = real("psi", terms.pop("psi", 1.0))
        scale, feedback = dilution_terms(**terms)
        spot, price = spot + feedback * np.maximum(price, 0.0), price / scale
        pricer, terms = (black_scholes, {}) if np.array_equal(psi, 1) else (cev, {"psi": psi})
    if pricer is black:
        if "dividend_yield" in terms:
            raise ValueError("A forward already allows for dividends. Leave dividend_yield out.")
        pricer, terms = black_scholes, terms | {"dividend_yield": rate}
    if pricer is black_scholes:
        volatility, code = _invert_european(price, spot, strike, maturity, rate, **terms)
    elif pricer is american:
        volatility, code = _invert_american((price, spot, strike, maturity, rate), terms)
    else:
        volatility, code = _search(pricer, (price, spot, strike, maturity, rate), terms)
    return (result(volatility), REASONS[code]) if return_reason else result(volatility)


def _invert_european(
    price: Floats,
    spot: Floats,
    strike: Floats,
    maturity: Floats,
    rate: Floats,
    kind: ArrayLike = "call",
    dividend_yield: ArrayLike = 0.0,
) -> tuple[Floats, Ints]:
    own = real("dividend_yield", dividend_yield), payoff_sign(kind)
    arrays = np.broadcast_arrays(price, spot, strike, maturity, rate, *own)
    flat, pays = [array.reshape(-1) for array in arrays], own[0].any()
    volatility, code = np.empty(arrays[0].size), np.empty(arrays[0].size, dtype=np.intp)
    for start in range(0, len(code), _BLOCK):
        rows = slice(start, start + _BLOCK)
        price, spot, strike, maturity, rate, payout, sign = (array[rows] for array in flat)
        asset = spot * np.exp(-payout * maturity) if pays else spot
        cash = strike * np.exp(-rate * maturity)
        volatility[rows], code[rows] = invert_black(price, asset, cash, np.sqrt(maturity), sign)
    return volatility.reshape(arrays[0].shape), code.reshape(arrays[0].shape)


def _invert_american(quotes: tuple[Floats, ...], terms: dict[str, Any]) -> tuple[Floats, Ints]:
    price, *option = quotes
    options, known = checked_options((*option, 0 * price), **terms)
    volatility, code = np.full(known.shape, np.nan), np.full(known.shape, MISSING)
    volatility[known], code[known] = options.implied_volatility(
        np.broadcast_to(price, known.shape)[known]
    )
    return volatility, code


def _search(
    pricer: Callable[..., Floats], quotes: tuple[Floats, ...], terms: dict[str, Any]
) -> tuple[Floats, Ints]:
    """Bracket each row's volatility from below, then close in by Chandrupatla's method."""
    from scipy.optimize.elementwise import find_root

    quotes = tuple(np.broadcast_arrays(*quotes))
    floor = pricer(*quotes[1:], 0.0, **terms)
    shape = np.shape(floor)
    price, *option = (np.broadcast_to(array, shape).ravel() for array in quotes)
    by_row = _by_row(terms, quotes[0].ndim, shape)

    def excess(volatility: Floats, rows: Ints) -> Floats:
        own = terms | {name: values[rows] for name, values in by_row.items()}
        return pricer(*(array[rows] for array in option), volatility, **own) - price[rows]

    code = diagnose(price, np.ravel(floor), np.inf, option[2], np.maximum(*option[:2]))
    low, high = np.zeros(len(price)), np.full(len(price), 0.5)
    short = np.flatnonzero(code == 0)
    for _ in range(25):  # far enough for a volatility in money, as Bachelier's is
        short = short[~(excess(high[short], short) > 0)]
        if not len(short):
            break
        low[short], high[short] = high[short], 4 * high[short]
    code[short] = ABOVE_CEILING

    rows = np.flatnonzero(code == 0)
    volatility = np.full(len(price), np.nan)
    if len(rows):
        bracket = low[rows], high[rows]
        volatility[rows] = find_root(excess, bracket, args=(rows,), tolerances={"xrtol": 1e-13}).x
    return volatility.reshape(shape), code.reshape(shape)


def _by_row(terms: dict[str, Any], ndim: int, shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
    """The keywords that are arrays, with the rows laid along their first axis."""
    flat: dict[str, NDArray[Any]] = {}
    if "dividend" in terms and "ex_dividend" in terms:
        pair = np.broadcast_arrays(
            *with_dividend_axis(terms["dividend"], terms["ex_dividend"], ndim)
        )
        count = pair[0].shape[-1]
        for name, values in zip(("dividend", "ex_dividend"), pair, strict=True):
            flat[name] = np.broadcast_to(values, (*shape, count)).reshape(
                int(np.prod(shape)), count
            )
    for name, values in terms.items():
        if name not in flat and np.ndim(values):
            flat[name] = np.broadcast_to(values, shape).ravel()
    return flat
