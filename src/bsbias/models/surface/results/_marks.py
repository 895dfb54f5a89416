"""The table of marks: the surface's price and Greeks, and each quote's verdict."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsbias._typing import Floats, Ints
from bsbias.models.surface.periods._chain import Status
from bsbias.models.surface.periods._period import Period
from bsbias.models.surface.periods._rows import ChainRows
from bsbias.models.surface.results._valuation import Valuation

Columns = dict[str, NDArray[Any]]
_WORDS = np.array([*(status.words for status in Status), "new"], dtype=object)
_NUMBERS = ("price", "volatility", "forward", "delta", "gamma", "vega", "theta")


def terms(rows: ChainRows) -> Columns:
    """What names each row's option, as far as the data does."""
    columns: Columns = {"time": rows.time, "expiry": rows.expiry}
    columns = {name: when for name, when in columns.items() if not np.isnat(when).all()}
    columns |= {} if "expiry" in columns else {"maturity": rows.maturity}
    return columns | {"strike": rows.strike, "kind": np.where(rows.is_put, "put", "call")}


def held_out_volatility(period: Period) -> Floats:
    """For each of the period's rows that was fitted, the volatility without it.

    A row that was not fitted takes that of the other option at its strike, whose error it shares.
    """
    rows, used = period.chain.rows, period.chain.status == Status.FITTED
    twins = replace(rows, is_put=~rows.is_put).places_in(rows[used], same_time=True)
    volatility = np.where(twins >= 0, period.held_out[twins], np.nan)
    volatility[used] = period.held_out
    return volatility


def _places(rows: ChainRows, own: ChainRows) -> Ints:
    """Each row's place among the period's own, or -1. The price tells a contract's quotes apart."""
    if rows is own:
        return np.arange(len(own))
    exact = rows.places_in(own, same_time=True, same_price=True)
    return np.where(exact >= 0, exact, rows.places_in(own, same_time=True))


def _with_verdicts(rows: ChainRows, fair: Floats, status: Ints, time: np.datetime64) -> Columns:
    quoted = rows.ask >= rows.bid
    bid, ask = (np.where(quoted, side, rows.price) for side in (rows.bid, rows.ask))
    signal = np.select([bid > fair, ask < fair, np.isfinite(bid + fair)], [0, 1, 2], 3)
    return {
        "market": rows.price,
        "bid": rows.bid,
        "ask": rows.ask,
        "held_out": fair,
        "signal": np.array(["rich", "cheap", "fair", None], dtype=object)[signal],
        "edge": np.where(quoted, np.maximum(np.maximum(bid - fair, fair - ask), 0), np.nan),
        "status": _WORDS[status],
        "surface_time": np.full(len(rows), time),
    }


def marks(valuation: Valuation) -> Columns:
    period, rows, price = valuation.period, valuation.rows, valuation.price
    place, fair = _places(rows, period.chain.rows), price
    if (place >= 0).any():
        without = np.where(place >= 0, held_out_volatility(period)[place], np.nan)
        used = np.isfinite(without)
        repriced = valuation.price_at(np.where(used, without, valuation.volatility))
        fair = np.where(used, repriced, price)
    status = np.where(place >= 0, period.status[place], -1)
    own = {"price": price, "volatility": valuation.volatility, "forward": valuation.forward}
    return own | valuation.greeks() | _with_verdicts(rows, fair, status, period.chain.time)


def of_sample(period: Period) -> Columns:
    """A period with no surface has only its quotes to show."""
    rows = period.chain.rows
    if period.fit is not None:
        return terms(rows) | marks(Valuation.in_sample(period))
    missing, never = np.full(len(rows), np.nan), np.datetime64("NaT", "us")
    verdicts = _with_verdicts(rows, missing, period.status, never)
    return terms(rows) | dict.fromkeys(_NUMBERS, missing) | verdicts
