"""Simulated daily chains of calls and puts, whose volatility moves and whose smile is known."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias import pricing
from bsbias._typing import Bools, Floats, check_count
from bsbias.data.sample._series import recur, starts_of
from bsbias.exceptions import SpecificationError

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
    seed: int | None = 0,
) -> pd.DataFrame:
    """Simulate daily closes of European calls and puts on one stock.

    An option's log volatility is the day's level, plus ``skew`` × log(S/K), plus ``term`` × its
    years to expiry, plus an error of its strike's own. The level and that error are AR(1) with a
    daily correlation of 0.9. With the defaults, Black-Scholes is right on average. An option is
    quoted while its time value at the day's level is above 0.04% of the spot.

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
    seed : int or None

    Returns
    -------
    DataFrame
        In bsbias's columns, on the underlying "SIMULATED". Its column ``level`` is the true one.

    Examples
    --------
    >>> chain = simulate_chain(days=5, skew=0.5)
    >>> chain["time"].nunique(), sorted(set(chain["kind"]))
    (5, ['call', 'put'])
    """
    for name, count in (("days", days), ("expiries", expiries), ("strikes", strikes)):
        check_count(name, count, 1)
    if not (volatility > 0 and min(level_noise, volatility_noise, price_noise) >= 0):
        raise SpecificationError("volatility must be positive, and no noise may be negative.")
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range(_FIRST_DAY, periods=days).to_numpy("datetime64[D]")
    level = volatility * np.exp(level_noise * _stationary_ar1(np.arange(days) == 0, rng))
    moves = level / np.sqrt(252) * rng.standard_normal(days)
    path = 100 * np.exp(np.cumsum(moves) - moves[0])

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
    own = level[day] * np.exp(skew * np.log(spot / strike) + term * maturity)
    terms = (spot, strike, maturity, _RATE)
    forward_gap = spot - strike * np.exp(-_RATE * maturity)
    time_value = pricing.black_scholes(*terms, level[day]) - np.maximum(forward_gap, 0)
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
    return pd.DataFrame(columns)[price > 0].reset_index(drop=True)


def _stationary_ar1(starts: Bools, rng: np.random.Generator) -> Floats:
    """AR(1) series of unit variance, a new one at each of ``starts``."""
    carry = np.where(starts, 0.0, _PERSISTENCE)
    return recur(carry, np.sqrt(1 - carry**2) * rng.standard_normal(len(carry)))
