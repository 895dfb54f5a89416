"""Chains laid out for the eye: calls beside puts, with the spot and the time in the title."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bsbias.data._reading._dates import DateColumn, wall_clock
from bsbias.data._reading._layouts import CBOE_TABLE, COMMON_NAMES, Layout
from bsbias.data._reading._numbers import parse_number
from bsbias.data._reading._symbols import holds_symbols
from bsbias.data._reading._table import RawTable, key, spread_labels, unique_names
from bsbias.exceptions import DataWarning, ReadError, _warn

_PRICES = {name for role in ("price", "bid", "mid", "close", "last") for name in COMMON_NAMES[role]}
_SIDES = (("calls", "puts"), ("call", "put"), ("ce", "pe"), ("c", "p"))
_SPOT = re.compile(r"Last: *(\d(?:[\d.,]*\d)?)|^\S+ \(.*\)\"?[,;\t](\d+(?:\.\d+)?)[,;\t]")
_STAMP = re.compile(r"([^\":;\t]*?\d{4} (?:at|@) \d\d?:\d\d[^\",;\t]*)")


def _pairs(frame: pd.DataFrame, layout: Layout) -> dict[str, tuple[Any, Any]]:
    """The columns that come once for calls and once for puts, by what they hold."""
    names = {key(name): name for name in frame.columns}
    pairs: dict[str, tuple[Any, Any]] = {}
    if layout is CBOE_TABLE:
        pairs = {w: (name, names[f"{w}1"]) for w, name in names.items() if f"{w}1" in names}
        if list(names).index("puts") < list(names).index("calls"):
            pairs = {word: (second, first) for word, (first, second) in pairs.items()}
    for word, name in names.items():
        for call, put in _SIDES:
            before, after = word.removeprefix(call), word.removesuffix(call)
            if before != word and put + before in names:
                pairs.setdefault(before, (name, names[put + before]))
                break
            if after != word and after + put in names:
                pairs.setdefault(after, (name, names[after + put]))
                break
    if "" in pairs:
        named = layout is CBOE_TABLE or holds_symbols(frame[pairs[""][0]])
        pairs["contract" if named else "price"] = pairs.pop("")
    return pairs


def stack_sides(table: RawTable, layout: Layout) -> None:
    """If calls and puts are side by side, give each its own row: the call, then the put."""
    frame = table.frame
    if "price" in frame or "kind" in frame:
        return
    pairs = _pairs(frame, layout)
    if _PRICES.isdisjoint(pairs):
        return
    rows, side = np.divmod(np.arange(2 * len(frame)), 2)
    paired = [name for pair in pairs.values() for name in pair]
    shared = frame.drop(columns=paired).take(rows)
    index = shared.index
    parts = [shared.reset_index(drop=True)]
    for word, (call, put) in pairs.items():
        both = pd.concat([frame[call], frame[put]], ignore_index=True)
        parts.append(both.take(rows + side * len(frame)).reset_index(drop=True).rename(word))
    parts.append(pd.Series(spread_labels(side, ["call", "put"]), name="kind"))
    stacked = pd.concat(parts, axis=1).set_axis(index)
    stacked.columns, table.repeated = unique_names(stacked.columns)
    table.frame = stacked
    table.headers = {word: f"{call} / {put}" for word, (call, put) in pairs.items()}
    table.headers["kind"] = "(the side of the table)"
    table.notes.append("Calls and puts are side by side, so each line gives two rows.")


def spot_in_title(table: RawTable) -> float | None:
    """The underlying's last price, from the lines above a Cboe quote table."""
    match = next(filter(None, map(_SPOT.search, table.titles)), None)
    if match is None:
        return None
    text = match[1] or match[2]
    return parse_number(text) or parse_number(text, ",")


def time_in_title(table: RawTable, timezone: str | None) -> Any:
    """When a Cboe quote table was downloaded, on the exchange's clock; None if it does not say."""
    match = next(filter(None, map(_STAMP.search, table.titles)), None)
    if match is None:
        return None
    try:
        column = DateColumn(RawTable(pd.DataFrame({"title": [match[1]]})), "title")
        time = wall_clock([column], None, timezone)[0][0]
    except ValueError:
        raise ReadError(
            f"Cannot read the time {match[1]!r} in the title of {table.source}. Give it with "
            'time="2024-01-31 15:45" (--time).'
        ) from None
    if not np.is_busday(time.astype("datetime64[D]")):
        _warn(
            f"{table.source} was downloaded at a weekend ({match[1].strip()}), so its quotes are "
            "older than that and their times to expiry come out too short. Give the last "
            "close with time= (--time).",
            DataWarning,
        )
    return time
