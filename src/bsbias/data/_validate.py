"""The door: every model and study gets its rows from `validate`."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from itertools import count, takewhile
from typing import Any, Literal

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats, check_choice
from bsbias.data._checks import check_columns, check_one_underlying, check_units
from bsbias.data._quotes import Quotes, Sample, Times
from bsbias.data._read import standardize
from bsbias.exceptions import DataError, InsufficientDataError, SpecificationError

Puts = Literal["drop", "parity"]
_YEAR = np.timedelta64(365, "D")


class _Tally:
    """Which rows are still in, and the first reason for which each other row went."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._index = frame.index
        self.kept = np.ones(len(frame), dtype=bool)
        self.counts: dict[str, int] = {}
        self._examples: dict[str, object] = {}

    def leave_out(self, rows: Bools, reason: str) -> None:
        rows = rows & self.kept
        if rows.any():
            self.counts[reason] = self.counts.get(reason, 0) + int(np.count_nonzero(rows))
            self._examples.setdefault(reason, self._index[rows.argmax()])
            self.kept &= ~rows

    def require_rows(self) -> None:
        if self.kept.any():
            return
        if not self.counts:
            raise InsufficientDataError("The data has no rows. Give it at least one quote.")
        reasons = "; ".join(
            f"{reason}: {rows:,}, such as row {self._examples[reason]}"
            for reason, rows in self.counts.items()
        )
        cure = ' Pass puts="parity" to use puts.' if "put" in self.counts else ""
        raise InsufficientDataError(
            f"No usable rows are left ({reasons}). A row needs a positive price, spot and "
            f"strike, a rate, and an expiry after its time.{cure}"
        )


def validate(
    data: Any,
    *,
    puts: Puts = "drop",
    expiry_time: str = "16:00",
    needs: Sequence[str] = (),
    need_price: bool = True,
    **reading: Any,
) -> Quotes:
    """Check ``data`` and return its usable rows, in the caller's order.

    ``needs`` names further columns that a row must have a value in. With ``need_price=False``
    the rows are to be predicted: a price that is absent or unusable is missing, and the row stays.
    ``reading`` holds options of `read_quotes`. Quotes that are already validated pass through.
    """
    check_choice("puts", puts, Puts)
    if isinstance(data, Quotes):
        for name in needs:
            data = data.keep(~_is_missing(data.column(name)), f"missing {name}")
        return data
    frame = standardize(data, need_price=need_price, **reading)
    check_columns(frame, needs, need_price=need_price)
    check_one_underlying(frame)

    tally = _Tally(frame)
    is_put = _leave_out_by_kind(frame, tally, puts)
    price = _usable_prices(frame, tally, need_price)
    timing = ["maturity"] if "maturity" in frame else []
    timing += [name for name in ("time", "expiry") if name in frame]
    optional = ["dividend_yield"] if "dividend_yield" in frame else []
    for name in ("spot", "strike", "rate", *timing, *optional, *needs):
        tally.leave_out(_is_missing(frame[name]), f"missing {name}")

    spot, strike, rate = (frame[name].to_numpy(float) for name in ("spot", "strike", "rate"))
    time, expiry = _times(frame, "time"), _times(frame, "expiry")
    maturity = years_to_expiry(frame, expiry_time)
    tally.leave_out(maturity <= 0, "expired")
    tally.leave_out(spot <= 0, "spot not positive")
    tally.leave_out(strike <= 0, "strike not positive")
    tally.require_rows()

    position = np.flatnonzero(tally.kept)
    columns = {"price": price, "spot": spot, "strike": strike, "maturity": maturity, "rate": rate}
    columns |= {"time": time, "expiry": expiry, "is_put": is_put}  # type: ignore[dict-item]
    # Indexing copies, so later changes to the caller's frame cannot reach a model.
    rows: dict[str, Any] = {k: v[position] for k, v in columns.items() if v is not None}
    check_units(frame, position, rows)
    rows |= _net_of_dividends(frame, position, rows)
    discounted = rows["strike"] * np.exp(-rows["rate"] * rows["maturity"])
    if is_put is not None:
        rows["price"] += np.where(rows["is_put"], rows["net_spot"] - discounted, 0.0)
    moneyness = rows["net_spot"] / discounted - 1
    quotes = Quotes(frame, Sample(0, 0), position, moneyness=moneyness, **rows)
    return quotes.counted(tally.counts)


def years_to_expiry(frame: pd.DataFrame, expiry_time: str = "16:00") -> Floats:
    """Actual/365. When quotes have a time of day, a date-only expiry ends at ``expiry_time``."""
    try:
        close = datetime.time.fromisoformat(expiry_time)
    except (TypeError, ValueError):
        raise SpecificationError(
            f'expiry_time={expiry_time!r} is not a time of day. Write it like "16:00".'
        ) from None
    time, expiry = _times(frame, "time"), _times(frame, "expiry")
    if "maturity" in frame or time is None or expiry is None:
        return np.asarray(frame["maturity"].to_numpy(float))
    left = expiry - time
    if _has_time_of_day(time).any():
        offset = np.timedelta64(3600 * close.hour + 60 * close.minute + close.second, "s")
        left = np.where(_has_time_of_day(expiry), left, left + offset)
    return np.asarray(left / _YEAR)


def _has_time_of_day(times: Times) -> Bools:
    ticks = times.view(np.int64)
    day = 86_400_000_000
    return np.asarray((ticks // day * day != ticks) & ~np.isnat(times))


def _times(frame: pd.DataFrame, name: str) -> Times | None:
    return frame[name].to_numpy("datetime64[us]") if name in frame else None


def _is_missing(column: pd.Series) -> Bools:
    if column.dtype.kind == "f":
        return np.asarray(~np.isfinite(column.to_numpy(float, na_value=np.nan)))
    return np.asarray(column.isna())


def _leave_out_by_kind(frame: pd.DataFrame, tally: _Tally, puts: Puts) -> Bools | None:
    """Apply the rule for puts, and return which rows are puts that stay."""
    if "kind" not in frame:
        return None
    tally.leave_out(_is_missing(frame["kind"]), "missing kind")
    is_put = np.asarray((frame["kind"] == "put").to_numpy(bool, na_value=False))
    if puts == "drop":
        tally.leave_out(is_put, "put")
    return is_put if puts == "parity" and is_put.any() else None


def _usable_prices(frame: pd.DataFrame, tally: _Tally, need_price: bool) -> Floats:
    """The prices, missing where unusable; such rows are left out when a price is needed."""
    price = frame["price"].to_numpy(float) if "price" in frame else np.full(len(frame), np.nan)
    verdicts = {}
    if "left_out" in frame:
        codes, reasons = pd.factorize(frame["left_out"])
        verdicts = {str(reason): codes == code for code, reason in enumerate(reasons) if reason}
    for reason, rows in [
        *verdicts.items(),
        ("missing price", ~np.isfinite(price)),
        ("price not positive", price <= 0),
    ]:
        if need_price:
            tally.leave_out(rows, reason)
        else:
            price = np.where(rows, np.nan, price)
    return np.asarray(price)


def _net_of_dividends(frame: pd.DataFrame, position: Any, rows: dict[str, Any]) -> dict[str, Any]:
    """The net spot, and the cash dividends that go ex before each row's expiry."""
    maturity, net_spot = rows["maturity"], rows["spot"]
    if "dividend_yield" in frame:
        net_spot = net_spot * np.exp(-frame["dividend_yield"].to_numpy(float)[position] * maturity)
    endings = ("" if number == 1 else f"_{number}" for number in count(1))
    suffixes = list(takewhile(lambda ending: f"dividend{ending}" in frame, endings))
    if not suffixes:
        return {"net_spot": net_spot}

    amounts = np.column_stack([frame[f"dividend{s}"].to_numpy(float)[position] for s in suffixes])
    waits = np.column_stack([_years_to_ex_date(frame, s)[position] for s in suffixes])
    undated = (amounts > 0) & np.isnan(waits)
    _refuse(frame, position, undated.any(axis=1), "has no 'ex_dividend'. Give its ex-date")
    _refuse(frame, position, (amounts < 0).any(axis=1), "is negative. Give the cash per share")
    due = (amounts > 0) & (waits > 0) & (waits <= maturity[:, None])
    amounts, waits = np.where(due, amounts, 0.0), np.where(due, waits, 0.0)
    net_spot = net_spot - (amounts * np.exp(-rows["rate"][:, None] * waits)).sum(axis=1)
    _refuse(frame, position, net_spot <= 0, "is worth more than the spot. Check its units")
    return {"net_spot": net_spot, "dividends": amounts, "ex_dividends": waits}


def _years_to_ex_date(frame: pd.DataFrame, suffix: str) -> Floats:
    name = f"ex_dividend{suffix}"
    if name not in frame:
        return np.full(len(frame), np.nan)
    if frame[name].dtype.kind != "M":
        return np.asarray(frame[name].to_numpy(float))
    if "time" not in frame:
        raise DataError(f"Column {name!r} holds dates, so the data needs a 'time' column too.")
    return np.asarray((frame[name] - frame["time"]) / _YEAR)


def _refuse(frame: pd.DataFrame, position: Any, bad: Any, complaint: str) -> None:
    if bad.any():
        raise DataError(f"The 'dividend' of row {frame.index[position[bad.argmax()]]} {complaint}.")
