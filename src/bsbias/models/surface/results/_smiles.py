"""One period's surface on a grid of strikes, for tables and figures."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bsbias._typing import Floats
from bsbias.exceptions import SpecificationError
from bsbias.models.surface.families import _black
from bsbias.models.surface.periods._chain import Status
from bsbias.models.surface.periods._period import Period
from bsbias.models.surface.periods._rows import YEAR
from bsbias.models.surface.results._diagnostics import when
from bsbias.models.surface.results._valuation import density

_TAIL = 1e-5  # of probability, on each side of the default strikes


def maturity_of(period: Period, expiry: Any, days: float | None) -> float:
    """In years. An expiry that is not listed ends at the same hour as the listed ones."""
    chain, years = period.chain, period.chain.basis.maturities[1:]
    if days is not None:
        if expiry is not None or not (isinstance(days, Real) and 0 < days < np.inf):
            raise SpecificationError("Give either an expiry, or a positive number of days.")
        return float(days / 365)
    if expiry is None:
        listed = np.unique(chain.maturity[chain.status == Status.FITTED])
        return float(listed[np.abs(np.log(listed * 365 / 30)).argmin()])
    dates = chain.rows.expiry.astype("M8[D]")
    try:
        if isinstance(expiry, Real) or np.isnat(dates[0]):
            raise TypeError
        date = np.datetime64(pd.Timestamp(expiry).date())
    except (TypeError, ValueError):
        raise SpecificationError(
            f'expiry={expiry!r} needs to be a date such as "2024-03-15", and the data to have '
            "expiry dates. Otherwise give days=."
        ) from None
    gaps = np.asarray((date - dates) / YEAR)
    row = len(dates) - 1 - int(np.abs(gaps[::-1]).argmin())
    maturity = float(years[chain.expiry[row]] + gaps[row])
    if maturity <= 0:
        raise SpecificationError(f"The expiry {date} is not after the surface of {when(period)}.")
    return maturity


def _wide_grid(period: Period, maturity: float) -> Floats:
    """Values of K/F, closest together at the money."""
    scale = period.volatility(np.ones(1), np.array([maturity]))[0] * np.sqrt(maturity)
    reach = np.arcsinh(min(40, 8 / scale))
    trial = np.linspace(-reach, reach, 201)
    x = np.exp(scale * np.sinh(trial))
    calls = period.time_value(x, np.full(len(x), maturity)) + np.maximum(1 - x, 0)
    below = 1 + np.diff(calls) / np.diff(x)
    inside = np.flatnonzero((below > _TAIL) & (below < 1 - _TAIL))
    chosen = np.linspace(trial[inside[0]], trial[inside[-1] + 1], 401)
    return np.asarray(np.exp(scale * np.sinh(chosen)))


def smile(period: Period, maturity: float, strikes: ArrayLike | None) -> pd.DataFrame:
    chain, years = period.chain, np.array([maturity])
    forward = chain.forward_at(years)[0]
    strike = forward * _wide_grid(period, maturity) if strikes is None else _checked(strikes)
    x, maturities = strike / forward, np.full(len(strike), maturity)
    rate = np.interp(maturity, chain.basis.maturities[1:], chain.by_expiry(chain.rows.rate))
    value, unit = period.time_value(x, maturities), forward * np.exp(-rate * maturity)
    columns = {
        "moneyness": x,
        "volatility": _black.model_volatility(x, maturities, value),
        "call": unit * (value + np.maximum(1 - x, 0)),
        "put": unit * (value + np.maximum(x - 1, 0)),
        "density": density(period, x, maturity) / forward,
    }
    return pd.DataFrame(columns, index=pd.Index(strike, name="strike"))


def _checked(strikes: ArrayLike) -> Floats:
    values = np.asarray(pd.to_numeric(np.ravel(strikes), errors="coerce"), dtype=float)
    if not (len(values) and (np.isfinite(values) & (values > 0)).all()):
        raise SpecificationError("strikes must be one or more positive numbers.")
    return values


def smile_and_quotes(period: Period, maturity: float) -> tuple[pd.Series, pd.DataFrame, float, str]:
    """The volatility by strike, the expiry's quotes in volatility, the forward, and a title."""
    chain, rows, status = period.chain, period.chain.rows, period.status
    listed = np.isclose(chain.maturity, maturity, rtol=1e-9)
    shown = listed & (chain.status != Status.IN_THE_MONEY) & np.isfinite(chain.volatility)
    x, years = chain.moneyness[shown], rows.maturity[shown]
    unit, value = (rows.discount * chain.forward)[shown], chain.time_value[shown]
    sides = {
        name: _black.model_volatility(x, years, value + (side - rows.price)[shown] / unit)
        for name, side in (("bid", rows.bid), ("ask", rows.ask))
    }
    forward = float(chain.forward_at(np.array([maturity]))[0])
    quotes = pd.DataFrame(
        {"strike": x * forward, "volatility": chain.volatility[shown], **sides}
        | {"put": rows.is_put[shown], "faulty": status[shown] >= Status.CROSSED}
    )
    sound = quotes["strike"][~quotes["faulty"]]
    reach = 1.5 * period.volatility(np.ones(1), np.array([maturity]))[0] * np.sqrt(maturity)
    ends = np.log([*sound, *(forward * np.exp([-reach, reach]))])
    margin = np.ptp(ends) / 40
    strikes = np.exp(np.linspace(ends.min() - margin, ends.max() + margin, 300))
    title = f"The smile of {when(period)}, {_in_words(maturity)} to expiry"
    return smile(period, maturity, strikes)["volatility"], quotes, forward, title


def _in_words(maturity: float) -> str:
    lengths = {"year": 1, "day": 365, "hour": 365 * 24, "minute": 365 * 24 * 60}
    unit = next((name for name, count in lengths.items() if maturity * count >= 2), "minute")
    return f"{maturity * lengths[unit]:.3g} {unit}s"


def contours(period: Period) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """Volatility by days (down) and K/F (across) where there are quotes; the quotes; a title."""
    chain, used = period.chain, period.status == Status.FITTED
    x, years = chain.moneyness[used], chain.maturity[used]
    low, high = np.log(np.quantile(x, [0.02, 0.98])) + np.array([-0.01, 0.01])
    across = np.exp(np.linspace(low, high, 161))
    down = np.geomspace(years.min() / 1.15, years.max() * 1.15, 60)
    values = period.volatility(*(grid.ravel() for grid in np.meshgrid(across, down)))
    values = values.reshape(len(down), -1)
    z = np.log(x) / np.sqrt(years)
    scaled, margin = np.log(across) / np.sqrt(down[:, None]), np.median(values) / 2
    values[(scaled < z.min() - margin) | (scaled > z.max() + margin)] = np.nan
    quotes = pd.DataFrame({"moneyness": x, "days": 365 * years})
    return pd.DataFrame(values, 365 * down, across), quotes, f"The surface of {when(period)}"
