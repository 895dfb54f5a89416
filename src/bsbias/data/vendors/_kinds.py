"""Which rows are calls and which are puts: by words, by the user's codes, or by the prices."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._typing import Floats
from bsbias.data.files._table import (
    Labels,
    RawTable,
    as_code,
    cell_text,
    first_texts,
    is_missing_mark,
    spread_labels,
)
from bsbias.data.parsing import _symbols
from bsbias.data.parsing._frame import (
    group_codes,
    mark,
    marks_of,
    note,
    numbers,
    puts_of,
    settle_options,
)
from bsbias.data.vendors._roles import Roles
from bsbias.exceptions import AmbiguousDataError, MissingColumnError

_MOST_CODES = 4  # calls, puts, and perhaps futures and shares
_BLOCKS, _BLOCK = 8, 500  # the rows whose prices are looked at
_FEWEST_STEPS, _AGREEING = 3, 0.8


class Kinds:
    """Finds one table's kinds. ``column`` is the one that gave them, if it has no other use."""

    def __init__(self, table: RawTable, roles: Roles, options: ReadOptions) -> None:
        self._table, self._roles = table, roles
        given = options["kinds"]
        self._all = given if isinstance(given, str) else None
        codes = given.items() if isinstance(given, Mapping) else ()
        self._codes = {as_code(cell_text(code)): kind for code, kind in codes}
        # Our own words as codes relabel the kinds, wherever those come from.
        self._relabelled: dict[Any, Any] = {}
        if all(_symbols.KINDS.get(code) for code in self._codes):
            self._relabelled = {_symbols.KINDS[code]: kind for code, kind in self._codes.items()}
            self._codes = {}
        self.column: Any = None

    def stated(self, *, has_symbols: bool) -> Any:
        """The kinds that a column states in words, flags or given codes; None if none does."""
        table, roles = self._table, self._roles
        if (name := roles.get("kind")) is not None:
            column = table.frame[name]
            if self._codes or _symbols.holds_kinds(column) or not first_texts(column):
                self.column = name
                return _symbols.read_kinds(table, name, self._codes)
            return None
        for kind in ("call", "put"):
            if roles.has(f"is_{kind}"):
                return _symbols.kinds_from_flags(table, roles.get(f"is_{kind}"), kind)
        if self._codes and not has_symbols:
            return _symbols.read_kinds(table, self._coded_column(), self._codes)
        return None

    def _coded_column(self) -> Any:
        found = {name: set(map(as_code, texts)) for name, texts in self._spare().items()}
        found = {name: codes for name, codes in found.items() if codes <= self._codes.keys()}
        most = max(map(len, found.values()), default=0)
        names = [name for name, codes in found.items() if len(codes) == most]
        if len(names) == 1:
            self._roles.found["kind"] = names[0]
            return names[0]
        which = f"The columns {' and '.join(map(repr, names))} hold" if names else "No column holds"
        raise (AmbiguousDataError if names else MissingColumnError)(
            f"{which} only the codes of kinds= ({', '.join(self._codes)}). Name the column with "
            "columns={'kind': 'NAME'}."
        )

    def _spare(self) -> dict[Any, set[str]]:
        """The columns with no role and few values, and those values."""
        frame = self._table.frame
        names = [name for name in frame.columns if not self._roles.uses(name)]
        names = [name for name in names if frame[name].dtype.kind not in "mM"]
        rows = frame[names].iloc[_some_rows(len(frame), 25)]
        texts = {name: set(first_texts(rows[name], len(rows) + 1)) for name in names}
        return {name: each for name, each in texts.items() if 0 < len(each) <= _MOST_CODES}

    def infer(self, frame: pd.DataFrame, prices: Callable[[], Floats | None]) -> None:
        """Fill ``kind`` from a column of unknown codes, if the prices show what they mean."""
        table, named = self._table, self._roles.get("kind")
        if named is None and ("kind" in self._roles.chosen or self._all):
            return
        names = (
            [named] if named is not None else [n for n, v in self._spare().items() if len(v) > 1]
        )
        price = prices() if names and "strike" in frame else None
        for name in names if price is not None else ():
            labels = Labels.of(table.frame[name])
            if codes := _codes_by_price(frame, price, labels):
                frame["kind"] = spread_labels(labels.codes, list(map(codes.get, labels.names)))
                self._roles.found["kind"] = name
                means = ", ".join(f"{code} is a {kind}" for code, kind in codes.items() if kind)
                note(frame, f"By their prices, {name!r} tells calls from puts: {means}.")
                settle_options(frame, kinds=codes, columns={"kind": name})
                return
        if named is not None:
            _symbols.read_kinds(table, named, {})  # which names the first unknown code

    def relabel(self, frame: pd.DataFrame) -> None:
        """Apply a ``kinds=`` that names no code. A frame is relabelled only once."""
        if self._all and "kind" not in frame:
            frame["kind"] = self._all
        changes = {old: new for old, new in self._relabelled.items() if old != new}
        if changes and "kind" in frame and not marks_of(frame).get("relabelled"):
            codes = np.where(frame["kind"].isna(), 2, puts_of(frame))
            kinds = [changes.get(kind, kind) for kind in ("call", "put")]
            frame["kind"] = spread_labels(codes, [*kinds, None])
            mark(frame, relabelled=True)


def _some_rows(count: int, block: int) -> np.ndarray:
    """Runs of rows from all along a table, since neighbours are often of one chain."""
    starts = np.linspace(0, max(count - block, 0), _BLOCKS).astype(int)
    return np.unique(starts[:, None] + np.arange(min(block, count)))


def _codes_by_price(frame: pd.DataFrame, price: Any, labels: Labels) -> dict[str, str | None]:
    """Calls grow cheaper as the strike rises, and puts dearer. Empty unless every code is clear."""
    rows = _some_rows(len(frame), _BLOCK)
    terms = frame[frame.columns.intersection(["underlying", "time", "expiry"])].iloc[rows]
    if "time" in terms:
        terms = terms.assign(time=terms["time"].dt.normalize())
    if "expiry" not in terms and "maturity" in frame:
        terms = terms.assign(expiry=np.round(365 * numbers(frame, "maturity")[rows]))
    strike = numbers(frame, "strike")
    quotes = pd.DataFrame(
        {"code": labels.codes[rows], "strike": strike[rows], "price": price[rows]}
    )
    quotes["chain"] = group_codes(terms, list(terms))
    quotes = quotes[(quotes["strike"] > 0) & (quotes["price"] > 0)]
    means = quotes.groupby(["code", "chain", "strike"])["price"].median()
    steps = means.groupby(["code", "chain"]).diff().dropna()
    rising = (steps[steps != 0] > 0).groupby("code").agg(["mean", "size"])
    rising = rising[rising["size"] >= _FEWEST_STEPS]["mean"]
    clear = rising[(rising >= _AGREEING) | (rising <= 1 - _AGREEING)]
    kinds = {code: "put" if share > 0.5 else "call" for code, share in clear.items()}
    # Any other code must be of rows that are no option, such as futures with no strike.
    struck = pd.unique(labels.codes[strike > 0])
    struck = {code for code in struck if not is_missing_mark(labels.names[code])}
    if set(kinds.values()) != {"call", "put"} or not struck <= kinds.keys():
        return {}
    return {text: kinds.get(i) for i, text in enumerate(labels.names) if not is_missing_mark(text)}
