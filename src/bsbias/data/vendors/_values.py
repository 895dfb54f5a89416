"""Values that are no price: placeholders, impossible prices, and prices in other units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._conventions import NEGATIVE_PLACEHOLDERS, NINES
from bsbias.data.parsing._frame import leave_out, note, numbers, underlying_column, warrant_ratios
from bsbias.exceptions import MissingColumnError

_PLACEHOLDER = "placeholder for a {}"
_IN_COIN = "price_in_underlying"
_STUBS = ((100, 0.5), (1000, 0.1))  # an ask over this many bids and this share of the spot
_ABSURD = 10  # times the most that the option can be worth


def is_nines(values: Floats) -> Bools:
    return np.isin(values, NINES)


def unsigned(frame: pd.DataFrame, prices: Floats) -> Floats:
    """Prices of CRSP or OptionMetrics without their sign."""
    prices = np.where(np.isin(prices, NEGATIVE_PLACEHOLDERS), np.nan, prices)
    if (prices < 0).any():
        note(frame, "A negative price of the underlying marks a bid-ask average; its size is used.")
    return np.asarray(np.abs(prices))


def leave_out_placeholders(frame: pd.DataFrame) -> None:
    """Numbers such as 9999 and -99.99, where no market could have meant them."""
    level = underlying_column(frame)
    for name in frame.columns.intersection(["rate", "dividend_yield"]):
        values = numbers(frame, name)
        if not (values.min(initial=0) > -99 and values.max(initial=0) < 99):
            absent = np.isin(values, NEGATIVE_PLACEHOLDERS) | is_nines(values)
            _blank(frame, name, np.flatnonzero(absent))
    if {"price", "bid", "ask"} <= set(frame) and warrant_ratios(frame) is None:
        _stub_quotes(frame, numbers(frame, level if level in frame else "strike"))
    if level not in frame or not len(frame):
        return
    spot, strike = numbers(frame, level), numbers(frame, "strike")
    rows = np.flatnonzero(not spot.max() <= 5 * strike.min() and spot > 5 * strike)
    if len(rows := rows[is_nines(spot[rows])]) and len(rows) < len(frame):
        usual = np.nanmedian(np.delete(spot, rows))
        _blank(frame, level, rows[spot[rows] > 2 * usual])
    if "price" in frame and warrant_ratios(frame) is None:
        _price_placeholders(frame, spot, strike)


def _blank(frame: pd.DataFrame, name: str, positions: Ints) -> None:
    if len(positions):
        rows = np.bincount(positions, minlength=len(frame)) > 0
        leave_out(frame, rows, _PLACEHOLDER.format(name))
        frame[name] = np.where(rows, np.nan, numbers(frame, name))


def _stub_quotes(frame: pd.DataFrame, spot: Floats) -> None:
    """A dealer who must quote and will not trade posts an ask that nobody would pay."""
    price, bid, ask = (numbers(frame, name) for name in ("price", "bid", "ask"))
    rows = np.flatnonzero(ask > _STUBS[0][0] * bid)
    price, bid, ask, spot = price[rows], bid[rows], ask[rows], spot[rows]
    stub = np.logical_or.reduce([(ask > n * bid) & (ask > share * spot) for n, share in _STUBS])
    stub &= np.isclose(price, (bid + ask) / 2) & (spot > 0)
    if stub.any():
        note(frame, f"A value such as {ask[stub][0]:g} is a placeholder, and not a price.")
        _blank(frame, "price", rows[stub])


def _price_placeholders(frame: pd.DataFrame, spot: Floats, strike: Floats) -> None:
    price = numbers(frame, "price")
    quoted = "bid" in frame and "ask" in frame
    high = np.fmax(price, numbers(frame, "ask")) if quoted else price
    rows = np.flatnonzero((high >= NINES[0]) | (high > spot))
    if not len(rows):
        return
    price, high, spot, strike = price[rows], high[rows], spot[rows], strike[rows]
    ceiling = np.where(spot > 0, np.maximum(spot, strike), np.nan)
    too_dear = price - np.abs(spot - strike) > ceiling / 4
    absent = (is_nines(price) & too_dear) | (price > _ABSURD * ceiling)
    if quoted:
        bid = numbers(frame, "bid")[rows]
        from_ask = np.isclose(price, (bid + high) / 2) | (price == high)
        absent |= from_ask & (high > 3 * bid) & (is_nines(high) | (high > ceiling))
        absent |= from_ask & (price > ceiling) & (bid < ceiling)
    # Where most prices are too high, the units are at fault, and their own check says so.
    if (absent & ~is_nines(high)).sum() > len(frame) / 2:
        absent &= is_nines(high)
    if absent.any():
        note(frame, f"A value such as {high[absent][0]:g} is a placeholder, and not a price.")
        _blank(frame, "price", rows[absent])


def looks_like_coin(frame: pd.DataFrame) -> bool:
    """Whether the prices are far too small to be in the currency of the strikes."""
    if "price" not in frame or frame["price"].isna().all():
        return False
    return bool(frame["price"].median() < 1 and frame["strike"].median() > 100)


def convert_from_underlying(frame: pd.DataFrame, maturity: Floats) -> None:
    """Turn prices in units of the underlying into the currency of the strike."""
    if _IN_COIN in frame or "price" not in frame:
        return
    level = underlying_column(frame)
    if level not in frame:
        raise MissingColumnError(
            'quoted_in="underlying" needs the price of the underlying. Give it with spot= or '
            "forward=."
        )
    worth = numbers(frame, level)
    if level == "forward" and "rate" in frame:
        worth = worth * np.exp(-numbers(frame, "rate") * np.fmax(maturity, 0))
    frame[_IN_COIN] = frame["price"]
    for name in frame.columns.intersection(["price", "bid", "ask"]):
        frame[name] = numbers(frame, name) * worth
    words = "spot" if level == "spot" else "discounted forward"
    note(frame, f"Prices in units of the underlying are multiplied by the {words}.")
