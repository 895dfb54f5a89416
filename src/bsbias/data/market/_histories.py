"""What a history of prices means: adjusted for splits and dividends, signed, or in bars."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats
from bsbias.data._conventions import ADJUSTED_PRICES, EARLIEST_CLOSE, SIGNED_PRICES, SPLITS
from bsbias.data._options import time_of_day
from bsbias.data._quotes import Times
from bsbias.data.files._table import Labels
from bsbias.data.market._side import SideTable
from bsbias.data.parsing._calendar import closes, dates_of
from bsbias.data.parsing._frame import (
    YEAR,
    doubt,
    group_codes,
    marks_of,
    note,
    numbers,
    puts_of,
    times,
)
from bsbias.data.parsing._numbers import parse_number
from bsbias.data.vendors._roles import name_key
from bsbias.data.vendors._values import is_nines, unsigned
from bsbias.exceptions import DataWarning, _warn

_SPOT_TOO_LOW, _PROBED_DAYS = 1.3, 20
_CLEAR_JUMP = 0.15  # in logs: a split that no day's move could hide
_OPENS = {"us": "09:30", "nse": "09:15"}


def as_traded(frame: pd.DataFrame, side: SideTable, dates: Times, name: object) -> Floats:
    """A column of prices as they were on their dates."""
    prices = side.read(name)
    if name_key(name) in SIGNED_PRICES or side.has_identifier:
        prices = unsigned(frame, np.where(prices == 0, np.nan, prices))
    if (nines := is_nines(prices)).any():
        others = pd.Series(prices).mask(nines)
        prices = np.where(prices > 3 * np.fmax(others.ffill(), others.bfill()), np.nan, prices)
    if name_key(name) in ADJUSTED_PRICES:
        _warn(
            f"Column {name!r} of {side.name} is adjusted for later dividends and splits, so it is "
            "not the price that the options were quoted against. Give the plain close.",
            DataWarning,
        )
    found = split_ratios(side)
    if found is None:
        return prices
    paying = None if side.has(ADJUSTED_PRICES) else side.peek({"dividends"})
    prices, (ratios, adjusted) = prices.copy(), found
    for rows in side.securities(dates):
        rows = rows[np.isfinite(prices[rows])]
        divided = _were_divided(prices[rows], ratios[rows], adjusted)
        factor = _later(np.where(divided, ratios[rows], 1.0))
        prices[rows] *= factor
        if divided.any():
            note(frame, f"The history of {side.option}s was divided for splits, which is undone.")
        if paying is not None:
            cash = np.nan_to_num(side.read(paying)[rows]) * factor
            prices[rows] = _with_dividends(frame, side, prices[rows], cash, dates[rows])
    return prices


def split_ratios(side: SideTable) -> tuple[Floats, bool] | None:
    """The new shares for each old one, by row; and whether that vendor adjusts earlier values."""
    name = side.peek(SPLITS)
    if name is None:
        return None
    texts = Labels.of(side.table.frame[name])
    ratios = np.ones(len(texts.names))
    for code, text in enumerate(texts.names):
        new, _, old = text.replace("/", ":").partition(":")
        number = parse_number(new) or parse_number(new, ",") or np.nan
        ratios[code] = number / (parse_number(old) or 1) if old else number
    return np.where(ratios > 0, ratios, 1.0)[texts.codes], SPLITS[name_key(name)]


def _were_divided(prices: Floats, ratios: Floats, usually: bool) -> Bools:
    """A split that leaves no jump in the prices has been taken out of them."""
    with np.errstate(invalid="ignore", divide="ignore"):
        jump, size = np.log(np.append(np.nan, prices[:-1]) / prices), np.log(ratios)
    shown = (np.abs(size) > _CLEAR_JUMP) & np.isfinite(jump)
    return np.asarray((ratios != 1) & np.where(shown, np.abs(jump) < np.abs(jump - size), usually))


def _later(ratios: Floats) -> Floats:
    """The product of the ratios after each row."""
    return np.append(np.cumprod(ratios[::-1])[::-1][1:], 1.0)[: len(ratios)]


def _in_cents(prices: Floats) -> bool:
    return bool(np.mean(np.abs(prices - prices.round(2)) < 1e-4 + 1e-6 * prices) > 0.7)


def _with_dividends(
    frame: pd.DataFrame, side: SideTable, prices: Floats, cash: Floats, dates: Times
) -> Floats:
    """yfinance scales closes down for later dividends, unless it is told not to."""
    paid = np.flatnonzero(cash[1:] > 0) + 1
    before = slice(paid[-1] if len(paid) else 0)
    if not len(paid) or not frame["time"].min() < dates[paid[-1]] or _in_cents(prices[before]):
        return prices
    plain = prices.copy()
    for row in paid[::-1]:
        plain[:row] *= 1 + cash[row] / plain[row - 1]
    if _in_cents(plain[before]):
        note(frame, f"The history of {side.option}s was lowered for dividends, which is undone.")
        return plain
    _warn(
        f"The closes in {side.name} look adjusted for later dividends, which makes them too low. "
        "Download them unadjusted (in yfinance, with auto_adjust=False).",
        DataWarning,
    )
    return prices


def bar_ends(
    frame: pd.DataFrame, side: SideTable, dates: Times, name: object, bars: str | None
) -> Times | None:
    """When each close was known, if the rows are bars stamped at their start; else None."""
    is_bar = "close" in name_key(name) or side.peek({"open", "high"}) is not None
    stamps = np.unique(dates[~np.isnat(dates)])
    if bars == "end" or not (is_bar or bars) or not len(stamps):
        return None
    market = marks_of(frame).get("market")
    clocks, closing = stamps - dates_of(stamps), closes(dates, market)
    if len(np.unique(dates_of(stamps))) == len(stamps):  # a bar a day
        morning = len(set(clocks)) == 1 and clocks[0] < time_of_day("", EARLIEST_CLOSE)
        return closing if bars or (morning and side.peek({"open"}) is not None) else None
    steps = pd.Series(np.diff(stamps))
    length = steps.mode().iloc[0].to_timedelta64()
    if bars is None and not _stamped_at_start(frame, side, stamps, steps, market):
        return None
    note(
        frame,
        f"The bars of {side.option}s are taken as stamped at their start, so a close counts from "
        'its bar\'s end; bars="end" says otherwise.',
    )
    ends = dates + length
    last = ~np.isin(ends, stamps) & (dates < closing)
    return np.asarray(np.where(last, np.minimum(ends, closing), ends))


def _stamped_at_start(
    frame: pd.DataFrame, side: SideTable, stamps: Times, steps: pd.Series, market: str | None
) -> bool:
    """Bars stamped at their start have one at the opening bell, and none at the closing bell."""
    quoted = times(frame, "time")
    if "open" in map(name_key, frame.columns) and np.isin(quoted[:1000], stamps).mean() > 0.5:
        return False  # the options are in bars too, and their closes go with these
    opens = (stamps - dates_of(stamps) == time_of_day("", _OPENS.get(market or "", "09:30"))).any()
    shuts = (stamps == closes(stamps, market)).any()
    if opens != shuts:
        return bool(opens)
    if side.peek({"open", "high"}) is not None:
        return True
    if len(steps) > 1 and (steps == steps.mode().iloc[0]).mean() > 0.5:
        _warn(
            f"The closes in {side.name} are taken as known at their times, but bars are often "
            'stamped at their start. Say which with bars="start" or bars="end".',
            DataWarning,
        )
    return False


def question_low_spots(frame: pd.DataFrame, source: str) -> None:
    """Warn if calls far above the spot are priced as if they were likely to be exercised."""
    if not {"price", "time", "expiry"} <= set(frame.columns) or not len(frame):
        return
    days = dates_of(times(frame, "time"))
    probed = days[np.linspace(0, len(days) - 1, _PROBED_DAYS).astype(int)]
    rows = frame.iloc[np.flatnonzero(np.isin(days.view(np.int64), probed.view(np.int64)))[:50_000]]
    years = (times(rows, "expiry") - times(rows, "time")) / YEAR
    far = numbers(rows, "strike") > _SPOT_TOO_LOW * numbers(rows, "spot") * 1.1 ** np.fmin(years, 9)
    rows = rows[far & ~puts_of(rows) & (numbers(rows, "price") > 0)]
    rows = rows.assign(time=rows["time"].dt.normalize())
    calls = pd.DataFrame({name: numbers(rows, name) for name in ("strike", "price", "spot")})
    calls["chain"] = group_codes(rows, ["underlying", "time", "expiry"])
    low = calls.groupby("chain")["strike"].transform("min")
    near = calls[calls["strike"] < 1.15 * low].sort_values("strike").groupby("chain")
    first, last = near.first(), near.last()
    # The slope in the strike is the chance of exercise, which no volatility puts over a quarter.
    chance = (first["price"] - last["price"]) / (last["strike"] - first["strike"])
    sure = (near.size() >= 3) & (last["strike"] > 1.03 * first["strike"])
    wrong = sure & chance.between(0.35, 1.1) & (first["price"] > 0.01 * first["strike"])
    if wrong.any() and wrong.sum() >= sure.sum() / _PROBED_DAYS:
        spot, strike = first.loc[wrong.idxmax(), ["spot", "strike"]]
        doubt(
            frame,
            "low spot",
            f"The spot from {source} looks too low: it is {spot:g} where calls struck at "
            f"{strike:g} are priced as near or in the money. A history is often divided for later "
            "splits. Give the prices as they were traded, or add a column 'Stock Splits'.",
            noted=False,
        )
