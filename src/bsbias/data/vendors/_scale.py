"""The factors that put a table's columns in our units."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._typing import Floats
from bsbias.data._conventions import UNITS
from bsbias.data._options import scale_factors
from bsbias.data.files._table import RawTable
from bsbias.data.parsing._frame import mark, marks_of
from bsbias.data.parsing._numbers import holds_percentages
from bsbias.data.vendors._layouts import Layout
from bsbias.data.vendors._prices import PRICES
from bsbias.data.vendors._roles import name_key
from bsbias.exceptions import DataWarning, _warn

_FOLLOWS = dict.fromkeys(PRICES, "price") | {f"dividend_{n}": "dividend" for n in range(2, 201)}
_FOLLOWS |= dict.fromkeys(("spot_bid", "spot_ask", "spot_fallback"), "spot")


class Scale:
    """Takes a column's factor from ``scale=``, else from its layout or its name.

    A factor is always that of the source's own column. A frame records those that it has had, so
    reading it again with the same ``scale=`` changes nothing.
    """

    def __init__(self, table: RawTable, layout: Layout, options: ReadOptions) -> None:
        self._table, self._layout, self._options = table, layout, options
        self._given = scale_factors(options)
        self._earlier: dict[str, float] = marks_of(table.frame).get("scaled", {})
        self._applied: dict[str, float] = {}

    def is_given(self, role: str) -> bool:
        return role in self._given or _FOLLOWS.get(role) in self._given

    def apply(self, role: str, name: Any, values: Floats) -> Floats:
        """The ``values`` of the column ``name``, in our units."""
        is_rate = role in ("rate", "dividend_yield")
        signed = is_rate and holds_percentages(self._table.frame[name])  # and so divided already
        if role == "rate" and self._options["rate_quote"] not in (None, "decimal"):
            return 100 * values if signed else values
        if self.is_given(role):
            factor = self._given.get(role) or self._given[_FOLLOWS[role]]
        elif is_rate and "%" in str(name):
            factor = 0.01
        elif name_key(name) in self._layout.divisors:
            factor = 1 / self._layout.divisors[name_key(name)]
        else:
            return values
        self._applied[role if role in UNITS else _FOLLOWS.get(role, role)] = factor
        factor /= 0.01 if signed else self._earlier.get(role, 1.0) if name == role else 1.0
        # Dividing by 1,000 is exact where multiplying by 0.001 is not.
        size = float(f"{max(factor, 1 / factor):.13g}")
        if size == 1:
            return values
        verb = "Divided" if factor < 1 else "Multiplied"
        self._table.notes.append(f"{verb} {name!r} by {size:,g}.")
        return values / size if factor < 1 else values * size

    def record(self, frame: pd.DataFrame) -> None:
        """Mark the frame with its factors, and warn of any that found no column to scale."""
        applied = self._applied
        if "bid" in applied:
            applied = {"price": applied["bid"]} | applied
        if applied:
            mark(frame, scaled=self._earlier | applied)
        for role in self._given.keys() - applied.keys():
            if role in frame or (role != "price" and self._options.get(role) is not None):
                _warn(
                    f"scale= applies to columns, and the {role} comes from none, so it is not "
                    f"scaled. Leave {role!r} out of scale=, and give it in our units.",
                    DataWarning,
                )
