"""Simulated daily chains of calls and puts, whose volatility moves and whose smile is known."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bsbias import pricing
from bsbias._typing import Bools, Floats, check_count
from bsbias.data.sample._series import recur, starts_of
from bsbias.exceptions import SpecificationError
from bsbias.simulation._markets import Market, ModelName

_FIRST_DAY, _RATE, _PERSISTENCE = "2024-01-02", 0.04, 0.9
_LEAST_TIME_VALUE = 4e-4


def simulate_chain(
    *,
    days: int = 40,
    expiries: int = 4,
    strikes: int = 17,
    volatility: float = 0.25,
    skew: float = 0.0,
    term: float = 0.0,
    level_noise: float = 0.1,
    volatility_noise: float = 0.02,
    price_noise: float = 3e-5,
    model: ModelName | None = None,
    params: Mapping[str, float] | None = None,
    spread: float | None = None,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Simulate daily closes of European calls and puts on one stock.

    An option's log volatility is the day's level, plus ``skew`` × log(S/K), plus ``term`` × its
    years to expiry, plus an error of its strike's own. The level and that error are AR(1) with a
    daily correlation of 0.9. With the defaults, Black-Scholes is right on average. An option is
    quoted while its time value at the day's level is above 0.04% of the spot.

    With ``model``, the stock and its variance follow that model, with no risk premium, and each
    option's implied volatility under the model takes the place of the day's level.

    Parameters
    ----------
    days : int
        Business days. The stock starts at 100.
    expiries : int
        Monthly expiries that are listed on each day.
    strikes : int
        Strikes of each expiry, spread over 20% either side of the spot when it is listed.
    volatility : float
        The typical level.
    skew, term : float
        The mispricing. An equity index has a skew of 2 or more, and a share nearer 0.5.
    level_noise, volatility_noise : float
        Standard deviations of the log level, and of a strike's error in log volatility.
    price_noise : float
        Standard deviation of an independent error in each price, as a share of the spot.
    model : {"black_scholes", "heston", "merton", "bates"}, optional
        The model that moves the stock, on every calendar day, and prices its options. It sets the
        level, so ``level_noise`` does not apply.
    params : mapping, optional
        The model's parameters, named as in its formula in `bsbias.pricing`. Unless given, ``v0``
        (on the first day) and ``theta`` are ``volatility`` squared, ``sigma`` is twice
        ``volatility``, ``kappa`` is 2 and ``rho`` −0.7; ``jump_intensity`` is 0.5, ``jump_mean``
        −0.1 and ``jump_std`` 0.1.
    spread : float, optional
        The ask less the bid, as a share of the price, which is their midpoint. It adds the columns
        ``bid`` and ``ask``.
    seed : int or None

    Returns
    -------
    DataFrame
        In bsbias's columns, on the underlying "SIMULATED". Its column ``level`` is the true one.
        With ``model``, ``variance`` is the day's true variance between jumps and ``level`` its
        root, ``true_price`` is the model's price, and ``attrs["params"]`` holds the parameters.

    References
    ----------
    Broadie, M. and Kaya, Ö. (2006). Exact simulation of stochastic volatility and other affine jump
    diffusion processes. *Operations Research* 54, 217–231.

    Examples
    --------
    >>> chain = simulate_chain(days=5, skew=0.5)
    >>> chain["time"].nunique(), sorted(set(chain["kind"]))
    (5, ['call', 'put'])
    >>> chain = simulate_chain(days=5, model="heston", params={"rho": -0.5}, spread=0.02)
    >>> chain.attrs["params"]
    {'v0': 0.0625, 'kappa': 2.0, 'theta': 0.0625, 'sigma': 0.5, 'rho': -0.5}
    """
    for name, count in (("days", days), ("expiries", expiries), ("strikes", strikes)):
        check_count(name, count, 1)
    if not (volatility > 0 and min(level_noise, volatility_noise, price_noise) >= 0):
        raise SpecificationError("volatility must be positive, and no noise may be negative.")
    if spread is not None and not 0 <= spread < 2:
        raise SpecificationError(f"spread={spread} must be a share of the price, such as 0.02.")
    if model is None and params is not None:
        raise SpecificationError('params belong to a model. Name it too, as in model="heston".')
    market = None if model is None else Market.of(model, params, volatility)
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range(_FIRST_DAY, periods=days).to_numpy("datetime64[D]")
    if market is None:
        level = volatility * np.exp(level_noise * _stationary_ar1(np.arange(days) == 0, rng))
        moves = level / np.sqrt(252) * rng.standard_normal(days)
        path = 100 * np.exp(np.cumsum(moves) - moves[0])
    else:
        growth, variance = market.paths((dates - dates[0]).astype(float), _RATE, rng)
        path, level = 100 * growth, np.sqrt(variance)

    months = dates[0].astype("datetime64[M]") + np.arange(days // 19 + expiries + 2)
    fridays = np.busday_offset(months.astype("datetime64[D]"), 2, "forward", weekmask="Fri")
    front = np.searchsorted(fridays, dates, "right")
    listed = np.searchsorted(front + expiries, np.arange(len(fridays)), "right").clip(max=days - 1)
    day, ahead, place = np.indices((days, expiries, strikes)).reshape(3, -1)
    month = front[day] + ahead
    order = np.lexsort((day, place, month))
    error = np.empty(len(day))
    error[order] = _stationary_ar1(starts_of((month * strikes + place)[order]), rng)

    spot, maturity = path[day], (fridays[month] - dates[day]).astype(float) / 365
    unit = 10.0 ** (np.floor(np.log10(path[listed] * 0.4 / strikes)) - 1)[month]
    offsets = np.linspace(0.8, 1.2, strikes) if strikes > 1 else np.ones(1)
    strike = (np.round(path[listed][month] * offsets[place] / unit) * unit).round(10)
    fair = level[day]
    if market is not None:
        fair = market.implied_volatility(spot / strike, maturity, _RATE, variance[day])
    own = fair * np.exp(skew * np.log(spot / strike) + term * maturity)
    terms = (spot, strike, maturity, _RATE)
    forward_gap = spot - strike * np.exp(-_RATE * maturity)
    time_value = pricing.black_scholes(*terms, fair) - np.maximum(forward_gap, 0)
    call = pricing.black_scholes(*terms, own * np.exp(volatility_noise * error))

    rows = np.repeat(np.flatnonzero(time_value > _LEAST_TIME_VALUE * spot), 2)
    is_put = np.arange(len(rows)) % 2
    price = call[rows] - is_put * forward_gap[rows]
    price += price_noise * spot[rows] * rng.standard_normal(len(rows))
    columns = {
        "underlying": pd.Categorical.from_codes(0 * is_put, ["SIMULATED"]),
        "time": dates[day[rows]].astype("datetime64[us]"),
        "expiry": fridays[month[rows]].astype("datetime64[us]"),
        "strike": strike[rows],
        "kind": pd.Categorical.from_codes(is_put, ["call", "put"]),
        "spot": spot[rows],
        "rate": _RATE,
        "price": price,
        "level": level[day[rows]],
    }
    if spread is not None:
        columns |= {"bid": price * (1 - spread / 2), "ask": price * (1 + spread / 2)}
    if market is not None:
        payoff = np.maximum((1 - 2 * is_put) * forward_gap[rows], 0)
        columns |= {"variance": variance[day[rows]], "true_price": payoff + time_value[rows]}
    frame = pd.DataFrame(columns)[price > 0].reset_index(drop=True)
    if market is not None:
        frame.attrs = {"simulated": True, "params": market.params}
    return frame


def _stationary_ar1(starts: Bools, rng: np.random.Generator) -> Floats:
    """AR(1) series of unit variance, a new one at each of ``starts``."""
    carry = np.where(starts, 0.0, _PERSISTENCE)
    return recur(carry, np.sqrt(1 - carry**2) * rng.standard_normal(len(carry)))
