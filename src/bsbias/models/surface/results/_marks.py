"""The table of marks: the surface's price and Greeks, and each quote's verdict."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsbias._typing import Floats
from bsbias.models.surface.periods._chain import Status
from bsbias.models.surface.periods._period import Period
from bsbias.models.surface.periods._rows import ChainRows
from bsbias.models.surface.results._valuation import Valuation

Columns = dict[str, NDArray[Any]]
_WORDS = np.array([*(status.words for status in Status), "new"], dtype=object)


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


def marks(valuation: Valuation) -> Columns:
    period, rows, price = valuation.period, valuation.rows, valuation.price
    own = period.chain.rows
    place = np.arange(len(own)) if rows is own else rows.places_in(own, same_time=True)
    without = np.where(place >= 0, held_out_volatility(period)[place], np.nan)
    used = np.isfinite(without)
    fair = price
    if used.any():
        fair = np.where(
            used, valuation.price_at(np.where(used, without, valuation.volatility)), price
        )
    quoted = rows.ask >= rows.bid
    bid, ask = (np.where(quoted, side, rows.price) for side in (rows.bid, rows.ask))
    signal = np.select([bid > fair, ask < fair, np.isfinite(bid)], ["rich", "cheap", "fair"], "")
    return {
        "price": price,
        "volatility": valuation.volatility,
        "forward": valuation.forward,
        **valuation.greeks(),
        "market": rows.price,
        "bid": rows.bid,
        "ask": rows.ask,
        "held_out": fair,
        "signal": np.where(signal == "", None, signal),  # type: ignore[call-overload]
        "edge": np.where(quoted, np.maximum(np.maximum(bid - fair, fair - ask), 0), np.nan),
        "status": _WORDS[np.where(place >= 0, period.status[place], -1)],
        "surface_time": np.full(len(rows), period.chain.time),
    }


def of_sample(period: Period) -> Columns:
    """A period with no surface has only its quotes to show."""
    rows = period.chain.rows
    if period.fit is None:
        quoted = {"market": rows.price, "bid": rows.bid, "ask": rows.ask}
        return terms(rows) | quoted | {"status": _WORDS[period.status]}
    return terms(rows) | marks(Valuation.in_sample(period))
