"""Implied volatility, with a reason for each row that has none."""

from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsbias.pricing._arguments import Floats, option_terms, payoff_sign, real, result
from bsbias.pricing._invert_black import implied_deviation

_REASONS = np.array(
    ["", "missing input", "expired", "below the floor", "above the ceiling", "no time value left"],
    dtype=object,
)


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
def implied_volatility(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    *,
    kind: ArrayLike = "call",
    dividend_yield: ArrayLike = 0.0,
    return_reason: bool = False,
    **terms: Any,
) -> Floats | tuple[Floats, NDArray[Any]]:
    """The volatility at which Black-Scholes gives ``price``; NaN where there is none."""
    spot, strike, maturity, rate, _ = option_terms(spot, strike, maturity, rate, 0.0)
    asset = spot * np.exp(-real("dividend_yield", dividend_yield) * maturity)
    price, asset, cash, maturity, sign = np.broadcast_arrays(
        real("price", price), asset, strike * np.exp(-rate * maturity), maturity, payoff_sign(kind)
    )
    floor = np.maximum(sign * (asset - cash), 0.0)
    time_value, headroom = price - floor, np.where(sign > 0, asset, cash) - price
    rounding = np.where(floor > 0, 4e-16 * np.maximum(asset, cash), 0.0)
    tests = [np.isnan(time_value), maturity == 0, time_value < -rounding, headroom <= 0]
    code = np.select([*tests, time_value <= rounding], [1, 2, 3, 4, 5], 0)
    ok = code == 0
    volatility = np.full(price.shape, np.nan)
    deviation = implied_deviation(time_value[ok], headroom[ok], asset[ok], cash[ok])
    volatility[ok] = deviation / np.sqrt(maturity[ok])
    return (result(volatility), _REASONS[code]) if return_reason else result(volatility)
