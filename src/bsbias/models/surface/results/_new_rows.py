"""Rows to be priced, read as the sample was. Their own prices never set their forwards."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bsbias.data._quotes import Quotes
from bsbias.data.sample._validate import validate
from bsbias.exceptions import DataError, MissingColumnError, PredictionWarning, _warn
from bsbias.models.base._rereading import read_like
from bsbias.models.surface.periods._period import Period
from bsbias.models.surface.periods._rows import ChainRows
from bsbias.models.surface.results._marks import Columns
from bsbias.models.surface.results._record import SurfaceRecord
from bsbias.models.surface.results._valuation import Valuation

_STAND_IN_RATE = 0.0


def read_to_append(record: SurfaceRecord, new: Any, given: Mapping[str, Any]) -> Quotes:
    quotes = read_like(record.rules, new, {**given, "several": True}, (), priced=True)[0]
    if "left_out" in quotes.frame:
        reasons = quotes.column("left_out").to_numpy(object)
        for reason in pd.Series(reasons).dropna().unique():
            quotes, reasons = quotes.keep(reasons != reason, reason), reasons[reasons != reason]
    quotes = quotes.keep(np.isfinite(quotes.price), "no positive price")
    if not len(quotes):
        raise DataError("None of the rows to append has a usable price. Give a 'price' column.")
    needs = ["underlying"] if record.several and "underlying" in quotes.frame else []
    return validate(quotes, needs=needs)


def _read(record: SurfaceRecord, new: Any, given: Mapping[str, Any]) -> tuple[Quotes, set[str]]:
    """The quotes, and which of the spot, the forward and the rate the surface must supply."""
    rules, carried = record.rules, set(record.rules.implied) - set(given)
    if "rate" in carried and "forward" not in given:
        carried.add("forward")
    reading = {name: value for name, value in rules.reading.items() if name not in rules.implied}
    rules = replace(rules, reading=reading)
    given = {**given, "several": True} | ({"rate": _STAND_IN_RATE} if "rate" in carried else {})
    try:
        return read_like(rules, new, given, (), priced=False)[0], carried
    except MissingColumnError:
        if "forward" not in carried:
            raise
    level = float(np.median(next(iter(record)).chain.rows.spot))
    return read_like(rules, new, given | {"spot": level}, (), priced=False)[0], {*carried, "spot"}


def with_carried_terms(period: Period, rows: ChainRows, names: set[str]) -> ChainRows:
    """The rows with the period's terms, where the reader implied those from prices."""
    chain, years = period.chain, period.chain.basis.maturities[1:]
    own = chain.rows
    if "rate" in names:
        rows = replace(rows, rate=np.interp(rows.maturity, years, chain.by_expiry(own.rate)))
    if "spot" in names:
        forward = np.exp(np.interp(rows.maturity, years, chain.by_expiry(np.log(own.forward))))
        on_future = np.full(len(rows), own.on_future[0])
        spot = np.where(on_future, forward, own.spot.mean())
        return replace(rows, spot=spot, forward=forward, on_future=on_future)
    if "forward" in names and not (own.on_future[0] or rows.on_future[0]):
        growth = np.append(0.0, chain.by_expiry(np.log(own.forward / own.spot)))
        curve = replace(chain.basis, values=growth)
        return replace(rows, forward=rows.spot * np.exp(curve(rows.maturity)))
    return rows


def evaluate(
    record: SurfaceRecord,
    new: Any,
    given: Mapping[str, Any],
    columns: Callable[[Valuation], Columns],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows as they were read, and their columns. Both have the caller's order and index."""
    quotes, carried = _read(record, new, given)
    rows, parts, far = ChainRows.of(quotes, quotes.position), [], 0
    for period, chosen in record.assign(quotes, rows):
        part = with_carried_terms(period, rows[chosen], carried)
        ratio = part.spot / np.median(period.chain.rows.spot)
        far += int(((ratio < 0.4) | (ratio > 2.5)).sum())
        parts.append(
            pd.DataFrame(columns(Valuation.of(period, part, record.rules)), index=part.order)
        )
    if not parts:  # so that the table still has its columns
        period = next(period for period in record if period.fit is not None)
        parts.append(pd.DataFrame(columns(Valuation.in_sample(period)))[:0])
    table = pd.concat(parts)
    reasons = {**quotes.sample.left_out, "no surface by their time": len(rows) - len(table)}
    if missing := "; ".join(f"{reason}: {n:,}" for reason, n in reasons.items() if n):
        _warn(f"Some rows cannot be priced and come back missing ({missing}).", PredictionWarning)
    if far:
        _warn(
            f"The spot of {far:,} rows is under 0.4 or over 2.5 times that of the surface that "
            "prices them. Check the underlying, the units and any split.",
            PredictionWarning,
        )
    if "kind" not in quotes.frame and next(iter(record)).chain.rows.is_put.any():
        _warn(
            "The new rows have no 'kind', so they are priced as calls, though the fit had puts. "
            "Add that column.",
            PredictionWarning,
        )
    frame = quotes.frame
    return frame, table.reindex(np.arange(len(frame))).set_axis(frame.index)
