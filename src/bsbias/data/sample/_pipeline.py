"""The steps of reading, in order: tables, our columns, side data, screens."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias.data._options import is_implied, options_given
from bsbias.data.files._files import load_tables
from bsbias.data.files._table import key
from bsbias.data.market._dividends import join_dividends
from bsbias.data.market._forwards import (
    join_forward,
    replace_spot,
    say_what_is_underlying,
    take_index_forwards,
)
from bsbias.data.market._parity import implied_as_european, imply_forward, imply_rate
from bsbias.data.market._rates import join_rate
from bsbias.data.market._spots import join_spot
from bsbias.data.parsing._dates import shown_order
from bsbias.data.parsing._frame import (
    mark,
    marks_of,
    missing_columns,
    note,
    notes_of,
    numbers,
    years_to_expiry,
)
from bsbias.data.sample._doubts import question_dates
from bsbias.data.sample._screens import apply_screens
from bsbias.data.vendors._convert import Conversion
from bsbias.data.vendors._layouts import KNOWN_NAMES, OWN
from bsbias.data.vendors._values import (
    convert_from_underlying,
    leave_out_placeholders,
    looks_like_coin,
)
from bsbias.exceptions import DataWarning, InsufficientDataError, MissingColumnError, _warn

_TERMS = ("time", "expiry", "maturity", "strike", "kind", "spot", "forward", "price", "rate")
_ORDER = (*_TERMS, "dividend_yield", "volume", "bid", "ask", "underlying", "contract", "left_out")


@dataclass
class Reading:
    """Quotes in our columns, with the account of how each table was read."""

    frame: pd.DataFrame
    parts: Sequence[Conversion]
    notes: list[str] = field(default_factory=list)


def read(
    source: Any, options: ReadOptions, expiry_time: str = "16:00", *, intraday: bool = False
) -> Reading:
    """Read as far as the data allows. A frame that lacks a needed column is left unscreened.

    With ``intraday``, quotes at midnight are at midnight even if all of them are.
    """
    tables = load_tables(source, KNOWN_NAMES, encoding=options["encoding"], sheet=options["sheet"])
    for table in tables if intraday else ():
        mark(table.frame, intraday=True)
    parts = [Conversion(table, options) for table in tables]
    dayfirst = options["dayfirst"]
    if dayfirst is None:
        dayfirst = shown_order([column for part in parts for column in part.dates.values()])
    if dayfirst is None:
        shown = (part.terms.order_shown(part.dates.get("expiry")) for part in parts)
        dayfirst = next((order for order in shown if order is not None), None)
    frame = _joined([part.frame(dayfirst) for part in parts], parts)
    if dayfirst is not None:
        mark(frame, dayfirst=dayfirst)
    if given := options_given(options):  # so that a fit does not apply its own a second time
        mark(frame, options=sorted({*given, *marks_of(frame).get("options", ())}))
    reading = Reading(frame, parts)
    if {"time", "expiry", "strike"}.intersection(missing_columns(frame)):
        return reading

    question_dates(frame, marks_of(frame).get("market"))
    _join_side_data(reading, options, expiry_time)
    if not missing_columns(frame):
        apply_screens(frame, options, expiry_time)
    if parts[0].layout is not OWN:
        first = [name for name in _ORDER if name in frame]
        reading.frame = frame[[*first, *(name for name in frame.columns if name not in first)]]
    return reading


def _join_side_data(reading: Reading, options: ReadOptions, expiry_time: str) -> None:
    frame, first = reading.frame, reading.parts[0]
    zone, forward = first.timezone, options["forward"]
    if options["spot"] is not None:
        reading.notes.append(join_spot(frame, options, zone))
    _set_aside_empty_spot(frame, options)
    if options["dividends"] is not None:
        reading.notes.append(join_dividends(frame, options, zone))
    if forward is not None and not is_implied(forward):
        reading.notes.append(join_forward(frame, options, zone))
        replace_spot(frame)
    elif first.roles.chosen.get("forward") is not None:
        replace_spot(frame)
    given = options["rate"] is not None or (options["rate_quote"] is not None and "rate" in frame)
    if given and not is_implied(options["rate"]):
        reading.notes.append(join_rate(frame, years_to_expiry(frame, expiry_time), options, zone))
    if forward is None and key(first.roles.found.get("spot")) == first.layout.index_forward:
        take_index_forwards(frame)
    market, unit = marks_of(frame).get("market"), options["quoted_in"]
    if unit == "underlying" or (unit is None and market == "deribit" and looks_like_coin(frame)):
        convert_from_underlying(frame, years_to_expiry(frame, expiry_time))
    leave_out_placeholders(frame)
    _imply(frame, options, expiry_time, listed=market in ("us", "nse"))
    say_what_is_underlying(frame)


def _set_aside_empty_spot(frame: pd.DataFrame, options: ReadOptions) -> None:
    """Some feeds fill the spot with zeros, or nothing, where a forward can do without it."""
    spared = "forward" in frame or is_implied(options["forward"]) or is_implied(options["rate"])
    if spared and "spot" in frame and len(frame) and not (numbers(frame, "spot") > 0).any():
        frame["spot_unused"] = frame.pop("spot")
        note(frame, "The spot is never positive, so it is set aside.")


def _imply(frame: pd.DataFrame, options: ReadOptions, expiry_time: str, *, listed: bool) -> None:
    style = {"american": options["exercise"] == "american", "listed": listed}
    if is_implied(options["rate"]):
        imply_rate(frame, years_to_expiry(frame, expiry_time), **style)
    elif is_implied(options["forward"]) and "rate" in frame:
        imply_forward(frame, years_to_expiry(frame, expiry_time), **style)
    elif style["american"] and options["forward"] is None and implied_as_european(frame):
        try:
            imply_forward(frame, years_to_expiry(frame, expiry_time), **style)
        except InsufficientDataError:
            _warn(
                "The forwards were implied as if the options were European, so they hold the "
                'premium for early exercise. Read the whole chain again with exercise="american".',
                DataWarning,
            )


def _joined(frames: list[pd.DataFrame], parts: Sequence[Conversion]) -> pd.DataFrame:
    """One frame. Only a lone DataFrame keeps its index; files' rows are numbered from 0."""
    if len(frames) == 1:
        return frames[0] if parts[0].table.source is None else frames[0].reset_index(drop=True)
    names = [part.table.source or f"table {i}" for i, part in enumerate(parts, 1)]
    for column in _TERMS:
        has = [column in frame for frame in frames]
        if column == "forward" and all("spot" in frame for frame in frames):
            continue
        if any(has) and not all(has):
            raise MissingColumnError(
                f"There is a {column!r} in {names[has.index(True)]} but none in "
                f"{names[has.index(False)]}. Read them one at a time, and join the results with "
                "pandas.concat."
            )
    prices = {p.price_role: f"{name}: {p.price}" for name, p in zip(names, parts, strict=True)}
    if len(prices) > 1 and prices.keys() != {"price", "trade"}:
        _warn(
            f"The files give different kinds of price ({'; '.join(prices.values())}). Choose one "
            "for all with price=.",
            DataWarning,
        )
    frame = pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
    if "left_out" in frame:
        frame["left_out"] = frame["left_out"].astype("category")
    note(frame, *(text for each in frames for text in notes_of(each)))
    marks = [marks_of(each) for each in frames]
    mark(frame, **{k: v for k, v in marks[0].items() if all(m.get(k) == v for m in marks)})
    return frame
