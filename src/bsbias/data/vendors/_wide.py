"""Tables that are not a row a quote: calls beside puts, or terms in the index."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bsbias.data.files._table import RawTable, cell_text, key, spread_labels, unique_names
from bsbias.data.parsing._numbers import parse_number
from bsbias.data.parsing._symbols import holds_both_kinds, holds_kinds, holds_symbols
from bsbias.data.vendors._layouts import CBOE_TABLE, COMMON_NAMES, KNOWN_NAMES, Layout, recognise
from bsbias.data.vendors._roles import Roles

_PRICES = {name for role in ("price", "bid", "mid", "close", "last") for name in COMMON_NAMES[role]}
_SIDES = (("calls", "puts"), ("call", "put"), ("ce", "pe"), ("c", "p"))


def _mirrored(table: RawTable) -> dict[str, tuple[Any, Any]]:
    """The names that stand once on each side of the strike, with the calls' first."""
    frame, names = table.frame, list(table.frame.columns)
    middle = next((i for i, name in enumerate(names) if key(name) in COMMON_NAMES["strike"]), 0)
    right = set(names[middle + 1 :])
    pairs = {key(name): (name, f"{name}.1") for name in names[:middle] if f"{name}.1" in right}
    price = next((pair for word, pair in pairs.items() if word in _PRICES), None)
    if price is None:
        return {}
    # Calls grow cheaper as the strike rises, and puts dearer.
    some = frame[[names[middle], *price]].iloc[:2000]
    strike, left, other = (_roughly(column) for _, column in some.items())
    trend = (strike.diff() * (left - other).diff()).dropna()
    titled = re.search(r"puts?\b.*\bcalls?", " ".join(table.titles[-1:]), re.I)
    turned = (trend > 0).sum() - (trend < 0).sum()
    if turned > 0 or (turned == 0 and titled):
        return {word: pair[::-1] for word, pair in pairs.items()}
    return pairs


def _roughly(column: pd.Series) -> pd.Series:
    texts = map(cell_text, column.tolist())
    return pd.Series([parse_number(t) or parse_number(t, ",") for t in texts], dtype=float)


def _pairs(table: RawTable, layout: Layout) -> dict[str, tuple[Any, Any]]:
    """The columns that come once for calls and once for puts, by what they hold."""
    frame = table.frame
    names = {key(name): name for name in frame.columns}
    pairs: dict[str, tuple[Any, Any]] = {}
    if layout is CBOE_TABLE:
        pairs = {w: (name, names[f"{w}1"]) for w, name in names.items() if f"{w}1" in names}
        if list(names).index("puts") < list(names).index("calls"):
            pairs = {word: (second, first) for word, (first, second) in pairs.items()}
    else:
        pairs = _mirrored(table)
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
    if "kind" in frame or ("price" in frame and "price.1" not in frame):
        return
    pairs = _pairs(table, layout)
    if _PRICES.isdisjoint(pairs):
        return
    if "type" in pairs and holds_kinds(frame[pairs["type"][0]]):
        frame = frame.drop(columns=list(pairs.pop("type")))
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


def index_to_columns(table: RawTable) -> None:
    """Let the levels of an index play roles too: by their names, or as symbols, kinds or a date."""
    frame = table.frame
    keys = {key(name) for name in frame.columns}
    for level, name in enumerate(frame.index.names):
        if name is not None and key(name) in KNOWN_NAMES - keys:
            frame[name] = frame.index.get_level_values(level)
        elif (values := frame.index.get_level_values(level)).dtype.kind in "OU":
            labels = pd.Series(values)
            roles = Roles(table, recognise(keys), {})
            if not roles.has("contract") and holds_symbols(labels):
                frame["contract"] = values
            elif not roles.has("kind") and holds_both_kinds(labels):
                frame["kind"] = values
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        roles = Roles(table, recognise(keys), {})
        if not any(map(roles.has, ("time", "date", "maturity"))):
            frame["time"] = frame.index
