"""Simulated option trades from the robust model, with parameters that are known."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bsbias import pricing
from bsbias._options._sample import Lag
from bsbias._typing import Floats, Ints, check_count
from bsbias.data.sample._cells import Grid
from bsbias.data.sample._panel import arrange
from bsbias.data.sample._series import recur
from bsbias.exceptions import SpecificationError

_LEVELS = {"sigma2": 0.1225, "alpha": 0.0, "beta": 0.0, "rho": 0.7}
_EXAMPLE = {
    **_LEVELS,
    "sigma2_otm": -0.008,
    "sigma2_near_otm": -0.005,
    "sigma2_atm": -0.001,
    "sigma2_near_itm": 0.004,
    "sigma2_feb2024": 0.006,
    "sigma2_mar2024": 0.002,
    "alpha": 1.0,
    "alpha_otm": 0.4,
    "beta": -0.3,
    "beta_feb2024": 0.2,
    "rho_feb2024": -0.1,
}
_FIRST_DAY = np.array(["2024-01-02"], dtype="datetime64[D]")
_MONTHS_AHEAD = np.array([1, 2, 3, 6, 9])
_SHARE_OF_TRADES = (0.3, 0.25, 0.2, 0.15, 0.1)
_OPEN, _SESSION = 34_200, 23_400  # seconds
_RATE, _STRIKE_STEP = 0.04, 2.5


def simulate(
    params: Mapping[str, float] | None = None,
    *,
    rows: int = 3700,
    days: int = 22,
    noise: float = 0.06,
    skew: float = 0.0,
    volatility_shock: float = 0.0,
    tick: float = 0.0,
    lag: Lag = "cell",
    seed: int | None = 0,
) -> pd.DataFrame:
    """Simulate call trades on one stock, priced by the robust model.

    The stock starts at 100, and its options have five expiries. A contract trades only while it
    is worth five standard deviations of the error, so that only a large negative bias can take a
    price to zero.

    Parameters
    ----------
    params : mapping, optional
        True values under `RobustBSModel`'s names, such as ``sigma2`` or ``alpha_otm``. The
        defaults are sigma2 0.1225, rho 0.7, and zero for the rest.
    rows, days : int
        Trades in all, and the business days that they are spread over.
    noise : float
        Standard deviation of the innovations, in money.
    skew : float
        Multiplies the variance by ``exp(-skew * m)``, which no class effect matches exactly.
    volatility_shock : float
        Standard deviation of a daily proportional move in every option's volatility.
    tick : float
        Prices are rounded to a multiple of this, if it is not zero.
    lag : {"cell", "contract"}
        The series along which errors are autocorrelated.
    seed : int or None

    Returns
    -------
    DataFrame
        In bsbias's columns, on the underlying "SIMULATED". ``attrs["params"]`` holds the true
        value of every parameter of the full robust model.

    Examples
    --------
    >>> data = simulate({"alpha": 0.5, "rho": 0.0}, rows=500, seed=1)
    >>> len(data), data.attrs["params"]["alpha"]
    (500, 0.5)
    """
    check_count("rows", rows, 1)
    check_count("days", days, 1)
    if not min(noise, volatility_shock, tick) >= 0:
        raise SpecificationError("noise, volatility_shock and tick must not be negative.")
    if not isinstance(params, Mapping | pd.Series | None):
        raise SpecificationError('params must be like {"rho": 0.5}. For the size, use rows=.')
    given = {**_LEVELS, **({} if params is None else dict(params))}
    if not (given["sigma2"] > 0 and abs(given["rho"]) < 1):
        raise SpecificationError("sigma2 must be positive, and rho between -1 and 1.")
    rng = np.random.default_rng(seed)
    least = max(5 * noise / np.sqrt(1 - given["rho"] ** 2), 2 * tick, 0.05)
    frame, day = _trades(rng, rows, days, np.sqrt(given["sigma2"]), least)

    panel = arrange(frame, lag=lag, cells="month")
    quotes, m = panel.quotes, panel.quotes.moneyness
    truth, by_cell = _cell_values(given, panel.grid)
    variance, alpha, beta, rho = (values[panel.cells] for values in by_cell)
    if variance.min() <= 0 or np.abs(rho).max() > 1:
        raise SpecificationError("These effects give a cell a negative variance, or |rho| > 1.")
    level = np.exp(volatility_shock * np.cumsum(rng.standard_normal(days)))[day[quotes.position]]
    volatility = level * np.sqrt(variance * np.exp(-skew * m))
    price = pricing.black_scholes(quotes.spot, quotes.strike, quotes.maturity, _RATE, volatility)
    price += alpha * (m - m.mean()) + beta * (quotes.maturity - quotes.maturity.mean())
    price += recur(rho * ~panel.starts, noise * rng.standard_normal(rows))
    if tick:
        price[:] = (np.round(price / tick) * tick).round(10)
    frame["price"] = quotes.restore(price)
    frame.attrs = {"simulated": True, "params": truth}
    return frame


def load_example() -> pd.DataFrame:
    """A simulated month of 3,700 call trades in five moneyness and five maturity classes.

    These are not market prices. They come from `simulate`, with a volatility skew, moneyness and
    maturity biases, autocorrelated errors and a tick of one cent.

    Returns
    -------
    DataFrame
        As from `simulate`.

    Examples
    --------
    >>> data = load_example()
    >>> len(data), str(data["underlying"].iloc[0])
    (3700, 'SIMULATED')
    """
    return simulate(_EXAMPLE, tick=0.01, seed=1993)


def _trades(
    rng: np.random.Generator, rows: int, days: int, volatility: float, least: float
) -> tuple[pd.DataFrame, Ints]:
    """Trades with a Black-Scholes price of ``least`` or more, and the day of each."""
    # Each trade falls in a slot of its own, so that no two share a time.
    slot = days * _SESSION * 10**6 // rows
    unit = 10**6 if slot >= 2 * 10**6 else 1
    clock = np.arange(rows) * slot + unit + rng.integers(0, slot - unit, rows)
    day, within = np.divmod(clock // unit * unit, _SESSION * 10**6)
    dates = np.busday_offset(_FIRST_DAY, np.arange(days + 1))
    time = dates[day] + (within + _OPEN * 10**6).astype("timedelta64[us]")
    months = dates[days - 1].astype("datetime64[M]") + _MONTHS_AHEAD
    fridays = np.busday_offset(months.astype("datetime64[D]"), 2, "forward", "Fri")
    expiry = rng.choice(fridays, rows, p=_SHARE_OF_TRADES).astype("datetime64[us]")
    maturity = (expiry + np.timedelta64(16, "h") - time) / np.timedelta64(365, "D")

    moves = volatility * np.sqrt(days / 252 / rows) * rng.standard_normal(rows)
    spot = (100 * np.exp(np.cumsum(moves))).round(2)
    distance = 0.09 * rng.standard_normal(rows)
    strike, price = np.empty(rows), np.empty(rows)
    todo = np.arange(rows)
    for _ in range(200):
        steps = np.round(spot[todo] * np.exp(distance[todo]) / _STRIKE_STEP)
        strike[todo] = np.maximum(steps, 1) * _STRIKE_STEP
        price[todo] = pricing.black_scholes(
            spot[todo], strike[todo], maturity[todo], _RATE, volatility
        )
        todo = todo[price[todo] < least]
        if not len(todo):
            break
        distance[todo] -= 0.02
    else:
        raise SpecificationError("The noise is too large for a stock at 100. Make it smaller.")
    columns = {
        "underlying": pd.Categorical.from_codes(np.zeros(rows, np.int8), ["SIMULATED"]),
        "time": time,
        "expiry": expiry,
        "strike": strike,
        "spot": spot,
        "rate": _RATE,
        "price": price,
        "volume": rng.geometric(0.1, rows).astype(float),
    }
    return pd.DataFrame(columns), day


def _cell_values(given: Mapping[str, float], grid: Grid) -> tuple[dict[str, float], list[Floats]]:
    """Every parameter's true value, and each quantity's value in each cell."""
    truth, by_cell = {}, []
    for name in _LEVELS:
        truth[name] = float(given[name])
        margins = []
        for labels in (grid.moneyness_names, grid.maturity_names):
            names = [f"{name}_{label}" for label in labels[:-1]]
            effects = [float(given.get(effect, 0)) for effect in names]
            truth.update(zip(names, effects, strict=True))
            margins.append([*effects, -sum(effects)])
        by_cell.append(truth[name] + np.add.outer(margins[0], margins[1]).ravel())
    unknown = sorted(set(given) - set(truth))
    if unknown:
        raise SpecificationError(
            f"This sample has no parameter {unknown[0]!r}. It has {', '.join(truth)}."
        )
    return truth, by_cell
