"""The door: every model and study gets its rows from `validate`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._options._sample import Puts
from bsbias._typing import Bools, Floats, check_choice
from bsbias.data._conventions import CLOSE, EARLIEST_CLOSE, NOT_AN_OPTION
from bsbias.data._options import time_of_day
from bsbias.data._quotes import Quotes, Sample
from bsbias.data.market._parity import UNPINNED
from bsbias.data.parsing._frame import (
    is_intraday,
    marks_of,
    net_of_dividends,
    note,
    notes_of,
    puts_of,
    times,
    underlying_column,
    years_to_expiry,
)
from bsbias.data.sample._checks import (
    check_columns,
    check_not_vix,
    check_one_underlying,
    check_warrants,
)
from bsbias.data.sample._doubts import question_dear_prices
from bsbias.data.sample._read import Data, standardize
from bsbias.data.sample.plausibility._check import TOPIC, check_plausibility
from bsbias.data.vendors._contracts import ADJUSTED
from bsbias.exceptions import InsufficientDataError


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
        cure = ' Pass puts="keep" or puts="parity" to use puts.' if "put" in self.counts else ""
        if not self.counts.keys().isdisjoint(ADJUSTED):
            cure = " Adjusted options need keep_adjusted=True, and the spot of what they deliver."
        if "spot not positive" in self.counts:
            cure = ' Give the spot with spot=, or with calls and puts use forward="implied".'
        if UNPINNED in self.counts:
            cure = ' Give a rate, such as rate=0.04, with forward="implied".'
        raise InsufficientDataError(
            f"No usable rows are left ({reasons}). A row needs a positive price, spot and "
            f"strike, a rate, and an expiry after its time.{cure}"
        )


def validate(
    data: Data | Quotes,
    *,
    puts: Puts = "drop",
    expiry_time: str = "16:00",
    needs: Sequence[str] = (),
    need_price: bool = True,
    intraday: bool = False,
    several: bool = False,
    **reading: Unpack[ReadOptions],
) -> Quotes:
    """Check ``data`` and return its usable rows, in the caller's order.

    ``needs`` names further columns that a row must have a value in. With ``need_price=False``
    the rows are to be predicted: a price that is absent or unusable is missing, and the row stays.
    With ``intraday``, quotes at midnight are at midnight, and not dates, even if all of them are.
    With ``several``, the rows may be on more than one underlying.
    ``reading`` holds options of `read_quotes`. Quotes that are already validated pass through.
    """
    check_choice("puts", puts, Puts)
    if isinstance(data, Quotes):
        quotes: Quotes = data
        for name in needs:
            quotes = quotes.keep(~_is_missing(quotes.column(name)), f"missing {name}")
        return quotes
    frame = standardize(
        data, need_price=need_price, expiry_time=expiry_time, intraday=intraday, **reading
    )
    check_columns(frame, needs)
    if not several:
        check_one_underlying(frame)
    check_not_vix(frame)
    if "warrants_per_share" not in needs:
        check_warrants(frame)

    tally = _Tally(frame)
    is_put = _leave_out_by_kind(frame, tally, puts)
    price = _usable_prices(frame, tally, need_price)
    timing = ["maturity"] if "maturity" in frame else []
    timing += [name for name in ("time", "expiry") if name in frame]
    level = underlying_column(frame)
    optional = ["dividend_yield"] if "dividend_yield" in frame and level == "spot" else []
    for name in (level, "strike", "rate", *timing, *optional, *needs):
        tally.leave_out(_is_missing(frame[name]), f"missing {name}")

    columns: dict[str, Any] = {n: frame[n].to_numpy(float) for n in ("strike", "rate")}
    columns["spot"] = frame[level].to_numpy(float)
    columns |= {name: times(frame, name) for name in ("time", "expiry") if name in frame}
    columns |= {"price": price, "maturity": years_to_expiry(frame, expiry_time), "is_put": is_put}
    tally.leave_out(columns["maturity"] <= 0, "expired")
    tally.leave_out(columns["spot"] <= 0, f"{level} not positive")
    tally.leave_out(columns["strike"] <= 0, "strike not positive")
    tally.require_rows()

    position = np.flatnonzero(tally.kept)
    # Both ways copy, so later changes to the caller's frame cannot reach a model.
    rows = {
        name: values.take(position) if tally.counts else values.copy()
        for name, values in columns.items()
        if values is not None
    }
    check_plausibility(frame, position, columns, puts_used=puts != "drop", to_fit=need_price)
    if TOPIC not in marks_of(frame):
        question_dear_prices(frame)
    rows |= net_of_dividends(frame, position, rows["spot"], rows["rate"], rows["maturity"])
    discounted = rows["strike"] * np.exp(-rows["rate"] * rows["maturity"])
    if is_put is not None:
        rows["price"] += np.where(rows["is_put"], rows["net_spot"] - discounted, 0.0)
    moneyness = rows["net_spot"] / discounted - 1
    early = time_of_day("expiry_time", expiry_time) < time_of_day("", EARLIEST_CLOSE)
    if early and "maturity" not in frame and not is_intraday(frame):
        note(frame, f"Options end at {expiry_time}, and the quotes are taken as of {CLOSE}.")
    quotes = Quotes(
        frame,
        Sample(0, 0, notes=notes_of(frame)),
        position,
        moneyness=moneyness,
        puts_kept=puts == "keep",
        on_future=level == "forward",
        **rows,
    )
    return quotes.counted(tally.counts)


def settled_options(quotes: Quotes) -> dict[str, Any]:
    """The reading options that these rows settled, and that a few more rows might leave open."""
    marks = marks_of(quotes.frame)
    order = {"dayfirst": marks["dayfirst"]} if "dayfirst" in marks else {}
    return {**order, **marks.get("settled", {})}


def _is_missing(column: pd.Series) -> Bools:
    if column.dtype.kind == "f":
        return np.asarray(~np.isfinite(column.to_numpy(float, na_value=np.nan)))
    return np.asarray(column.isna())


def _leave_out_by_kind(frame: pd.DataFrame, tally: _Tally, puts: Puts) -> Bools | None:
    """Apply the rule for puts, and return which rows are puts that stay."""
    if "kind" not in frame:
        return None
    if (unknown := _is_missing(frame["kind"])).any():
        tally.leave_out(unknown & ~(frame["strike"].to_numpy(float) > 0), NOT_AN_OPTION)
        tally.leave_out(unknown, "missing kind")
    is_put = puts_of(frame)
    if puts == "drop":
        tally.leave_out(is_put, "put")
    return is_put if puts != "drop" and is_put.any() else None


def _usable_prices(frame: pd.DataFrame, tally: _Tally, need_price: bool) -> Floats:
    """The prices, missing where unusable; such rows are left out when a price is needed."""
    price = frame["price"].to_numpy(float) if "price" in frame else np.full(len(frame), np.nan)
    verdicts: dict[str, Bools] = {}
    if "left_out" in frame:
        codes, reasons = frame["left_out"].array.codes, frame["left_out"].cat.categories
        verdicts = {reason: codes == code for code, reason in enumerate(reasons)}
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
