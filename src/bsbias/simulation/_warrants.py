"""Simulated daily prices of warrants, from a model that is known."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias._typing import Floats, check_count
from bsbias.exceptions import SpecificationError
from bsbias.pricing import cev

_SHARES = 10_000_000
_DAY = 1 / 261  # a weekday, in years
_EQUITY_PREMIUM = 0.05
_CORRELATION = 0.25
_DELISTING = 0.1


def simulate_warrants(
    *,
    firms: int = 40,
    quarters: int = 12,
    psi: float = 1.0,
    volatility: float = 0.4,
    dilution: float = 0.2,
    noise: float = 0.01,
    rho: float = 0.5,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Simulate the daily closing prices of one warrant on each of several firms.

    Each firm's equity per share follows a CEV process, and its warrant is priced by the same
    model, with dilution. Warrants start near the money and expire one to four years after the
    last date. Firms' returns have a correlation of 0.25, the rate wanders around 5%, prices are
    rounded to cents, and a firm that loses 90% of its value leaves the sample.

    Parameters
    ----------
    firms, quarters : int
        The size of the panel. Quarters run from January 2015, with a row for each weekday.
    psi : float
        1 is Black-Scholes and 0.5 square-root CEV. At most 1.
    volatility : float
        Volatility of the equity on the first day.
    dilution : float
        Warrants for each share outstanding, M/N. 0 gives covered warrants.
    noise, rho : float
        The market prices a warrant at the true volatility times exp(e), where e is AR(1) with
        standard deviation ``noise`` and autocorrelation ``rho``.
    seed : int or None

    Returns
    -------
    DataFrame
        In the columns that `warrant_bias` takes.

    References
    ----------
    Lauterbach, B. and Schultz, P. (1990). Pricing warrants: an empirical study of the Black-Scholes
    model and its alternatives. *Journal of Finance* 45, 1181–1209.

    Examples
    --------
    >>> import bsbias
    >>> data = bsbias.simulate_warrants(firms=2, quarters=1)
    >>> data["contract"].value_counts().to_dict()
    {'SIMULATED01W': 64, 'SIMULATED02W': 64}
    """
    check_count("firms", firms, 1)
    check_count("quarters", quarters, 1)
    rules = {
        "psi must be a number, at most 1": -np.inf < psi <= 1,
        "volatility must be a decimal above 0 and below 3": 0 < volatility < 3,
        "dilution must be 0 or more": 0 <= dilution < np.inf,
        "noise must be at least 0 and below 1": 0 <= noise < 1,
        "rho must lie between -1 and 1": abs(rho) < 1,
    }
    for rule, holds in rules.items():
        if not holds:
            raise SpecificationError(f"{rule}.")

    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2015-01-01", (pd.Period("2015Q1") + (quarters - 1)).end_time)
    shape = len(dates), firms
    rate = 0.05 + 0.005 * _autoregression(rng.standard_normal(len(dates)), 0.995)
    start = rng.uniform(20, 60, firms)
    strike = np.round(start * rng.uniform(0.8, 1.4, firms))
    expiry = dates[-1] + pd.to_timedelta(rng.integers(365, 4 * 365, firms), unit="D")
    shocks = _CORRELATION**0.5 * rng.standard_normal((len(dates), 1))
    shocks = shocks + (1 - _CORRELATION) ** 0.5 * rng.standard_normal(shape)
    growth = _equity_paths(shocks, rate + _EQUITY_PREMIUM, volatility, psi)
    error = noise * _autoregression(rng.standard_normal(shape), rho)

    firm, day = np.nonzero(growth.T >= _DELISTING)
    growth, equity = growth[day, firm], growth[day, firm] * start[firm]
    maturity = (expiry[firm] - dates[day]).days.to_numpy() / 365
    market_volatility = volatility * growth ** (psi - 1) * np.exp(error[day, firm])
    outstanding = round(dilution * _SHARES)
    call = cev(equity, strike[firm], maturity, rate[day], market_volatility, psi=psi)
    price = call / (1 + outstanding / _SHARES)
    names = np.array([f"SIMULATED{number + 1:02d}" for number in range(firms)])
    columns = {
        "time": dates[day],
        "contract": np.char.add(names, "W")[firm],
        "underlying": names[firm],
        "price": price.round(2),
        "spot": (equity - outstanding / _SHARES * price).round(2),
        "strike": strike[firm],
        "expiry": expiry[firm],
        "rate": rate[day],
        "shares": _SHARES,
        "warrants": outstanding,
    }
    frame = pd.DataFrame(columns)
    frame.attrs = {"simulated": True}
    return frame


def _autoregression(shocks: Floats, rho: float) -> Floats:
    """A stationary AR(1) with unit variance along the first axis."""
    values = shocks.copy()
    for day in range(1, len(values)):
        values[day] = rho * values[day - 1] + np.sqrt(1 - rho**2) * shocks[day]
    return values


def _equity_paths(shocks: Floats, drift: Floats, volatility: float, psi: float) -> Floats:
    """Equity relative to its first value, frozen once it is below the delisting level."""
    paths = np.ones(shocks.shape)
    for day in range(1, len(paths)):
        last = paths[day - 1]
        deviation = volatility * np.maximum(last, _DELISTING) ** (psi - 1) * _DAY**0.5
        step = drift[day] * _DAY - deviation**2 / 2 + deviation * shocks[day]
        paths[day] = np.where(last < _DELISTING, last, last * np.exp(step))
    return paths
