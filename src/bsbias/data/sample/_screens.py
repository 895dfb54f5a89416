"""The screens that a study applies to its quotes. Each leaves rows out under its own reason."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._typing import Floats
from bsbias.data._options import time_of_day
from bsbias.data.parsing._calendar import dates_of
from bsbias.data.parsing._dates import DAY, has_time_of_day
from bsbias.data.parsing._frame import (
    end_times,
    group_codes,
    leave_out,
    net_of_dividends,
    numbers,
    puts_of,
    still_in,
    times,
    underlying_column,
    warrant_ratios,
    years_to_expiry,
)
from bsbias.exceptions import MissingColumnError

# A value on a limit must pass whatever units the prices are quoted in.
_ROUNDING = 1e-12
_IDENTITY = ("underlying", "contract", "time", "expiry", "maturity", "strike", "kind", "price")


def apply_screens(frame: pd.DataFrame, options: ReadOptions, expiry_time: str) -> None:
    """Mark the rows that the screens in ``options`` reject. Limits themselves pass."""
    if options["min_volume"] is not None:
        volume = np.nan_to_num(_needed(frame, "volume", "min_volume"))
        _between(frame, volume, "volume", options["min_volume"], None)
    if options["min_minutes"] is not None:
        minutes = _minutes_open(frame, options["open_time"])
        early = minutes < options["min_minutes"] * (1 - _ROUNDING)
        leave_out(frame, early, f"under {options['min_minutes']:.4g} minutes after the open")
    if options["min_price"] is not None and "price" in frame:
        _between(frame, numbers(frame, "price"), "price", options["min_price"], None)
    if options["min_days"] is not None or options["max_days"] is not None:
        _between(frame, _days(frame), "days to expiry", options["min_days"], options["max_days"])
    if options["min_moneyness"] is not None or options["max_moneyness"] is not None:
        ratio = _net_spot(frame, expiry_time)[0] / _positive(frame, "strike")
        _between(frame, ratio, "S/K", options["min_moneyness"], options["max_moneyness"])
    if options["max_spread"] is not None:
        bid, ask = (_needed(frame, name, "max_spread") for name in ("bid", "ask"))
        quoted = (ask > 0) & (ask >= bid) & (bid >= 0) & np.isfinite(ask)
        leave_out(frame, ~quoted, "no spread to screen")
        spread = 2 * (ask - bid) / np.where(quoted, ask + bid, np.nan)
        _between(frame, spread, "spread", None, options["max_spread"])
    if options["drop_arbitrage"] and "price" in frame:
        _screen_bounds(frame, expiry_time)
    if options["drop_duplicates"]:
        codes = np.where(still_in(frame), group_codes(frame, _IDENTITY), -1)
        leave_out(frame, pd.Series(codes).duplicated().to_numpy(), "duplicate")


def _between(
    frame: pd.DataFrame, values: Floats, name: str, low: float | None, high: float | None
) -> None:
    if low is not None:
        leave_out(frame, values < low * (1 - _ROUNDING), f"{name} below {low:g}")
    if high is not None:
        leave_out(frame, values > high * (1 + _ROUNDING), f"{name} above {high:g}")


def _needed(frame: pd.DataFrame, name: str, option: str) -> Floats:
    if name not in frame:
        raise MissingColumnError(
            f"{option}= needs a column {name!r}, which the data lacks. Name it with "
            f'columns={{"{name}": "NAME"}}, or leave the screen out.'
        )
    return numbers(frame, name)


def _positive(frame: pd.DataFrame, name: str) -> Floats:
    values = numbers(frame, name)
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def _minutes_open(frame: pd.DataFrame, open_time: str) -> Floats:
    if "time" not in frame or not has_time_of_day(times(frame, "time")).any():
        raise MissingColumnError(
            "min_minutes= needs a column 'time' with the time of day, which the data lacks. "
            "Leave the screen out."
        )
    time = times(frame, "time")
    opening = time.astype("datetime64[D]") + time_of_day("open_time", open_time)
    return np.asarray((time - opening) / np.timedelta64(1, "m"))


def _days(frame: pd.DataFrame) -> Floats:
    """Whole calendar days where there are dates, so that a day's quotes pass or fail together."""
    if "maturity" in frame:
        return 365 * numbers(frame, "maturity")
    time, expiry = dates_of(times(frame, "time")), dates_of(end_times(frame)[0])
    return np.asarray((expiry - time) / DAY)


def _net_spot(frame: pd.DataFrame, expiry_time: str) -> tuple[Floats, Floats]:
    """The spot net of dividends and the discounted strike; missing in rows with no use."""
    maturity = years_to_expiry(frame, expiry_time)
    spot, rate = _positive(frame, underlying_column(frame)), numbers(frame, "rate")
    rows = np.flatnonzero((maturity > 0) & np.isfinite(spot + rate + maturity))
    net, discounted = np.full((2, len(frame)), np.nan)
    net[rows] = net_of_dividends(frame, rows, spot[rows], rate[rows], maturity[rows])["net_spot"]
    discounted[rows] = _positive(frame, "strike")[rows] * np.exp(-rate[rows] * maturity[rows])
    return net, discounted


def _screen_bounds(frame: pd.DataFrame, expiry_time: str) -> None:
    """The European floor, and the ceiling that holds for American options too."""
    net, discounted = _net_spot(frame, expiry_time)
    price, is_put = _positive(frame, "price"), puts_of(frame)
    if (ratios := warrant_ratios(frame)) is not None:
        # The bounds are for the warrants that buy one share, and dilution does not move them.
        known = (np.isfinite(ratios) & (ratios > 0)).to_numpy()
        leave_out(frame, ~known, "no warrants_per_share to screen by")
        price = price * np.where(known, ratios, np.nan)
    floor = np.where(is_put, discounted - net, net - discounted)
    strike = np.fmax(numbers(frame, "strike"), discounted)
    ceiling = np.where(is_put, strike, _positive(frame, underlying_column(frame)))
    leave_out(frame, price < floor - _ROUNDING * net, "below the no-arbitrage floor")
    leave_out(frame, price > ceiling, "above the no-arbitrage ceiling")
