"""Moneyness classes, maturity classes, and the cells that they make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd

from bsbias._options._sample import Edges, MaturityRule
from bsbias._typing import Floats, Ints, check_choice
from bsbias.data._quotes import Quotes
from bsbias.exceptions import DataWarning, MissingColumnError, SpecificationError, _warn

_MONEYNESS_EDGES = (0.9, 0.975, 1.025, 1.1)
_MONEYNESS_NAMES = ("otm", "near_otm", "atm", "near_itm", "itm")
_DAY_EDGES = (30.0, 60.0, 90.0, 180.0)
_MOST_MONTHS = 8
_MOST_EDGES, _MOST_CELLS = 500, 10_000
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# A value on an edge must fall on the same side whatever units the prices are quoted in.
_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class Cells:
    """How options are classed by moneyness and maturity.

    Parameters
    ----------
    moneyness : sequence of float
        Rising edges of S/K, where S is the spot net of dividends. A class includes its upper
        edge, except that the last edge belongs to the class above it. Four edges, with 1 in the
        middle class, give the names otm, near_otm, atm, near_itm and itm; others give m1, m2, ...
    maturity : {"auto", "month", "days"} or sequence of float
        "month" is the calendar month of expiry. "days" has edges at 30, 60, 90 and 180 days to
        expiry; a sequence gives your own. "auto" is "month" for at most 8 months, else "days".

    Examples
    --------
    >>> Cells(moneyness=[0.95, 1.05], maturity=[45, 120])
    Cells(moneyness=(0.95, 1.05), maturity=(45.0, 120.0))
    """

    moneyness: Sequence[float] = _MONEYNESS_EDGES
    maturity: MaturityRule | Sequence[float] = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "moneyness", _edges("moneyness", self.moneyness))
        if isinstance(self.maturity, str):
            check_choice("cells", self.maturity, MaturityRule)
        else:
            object.__setattr__(self, "maturity", _edges("maturity", self.maturity))


def _edges(name: str, values: Sequence[float]) -> tuple[float, ...]:
    try:
        edges = tuple(float(value) for value in values)
    except (TypeError, ValueError):
        edges = (np.nan,)
    if len(edges) > _MOST_EDGES:
        raise SpecificationError(
            f"There are {len(edges):,} {name} edges; the limit is {_MOST_EDGES}. Give fewer, or "
            'fit a smooth formula such as "~ cr(m, 5)".'
        )
    if not all(low < high for low, high in pairwise((0, *edges, np.inf))):
        raise SpecificationError(
            f"The {name} edges must be a list of positive, rising numbers; got {values!r}."
        )
    return edges


@dataclass(frozen=True)
class Grid:
    """The classes that an estimation sample has. New rows are classed by it too.

    A class has a *key* (its number under the rule, or its month since 1970) whether or not the
    sample has it, and a *code* (its rank among the sample's classes) only if it does. A cell's
    code is ``moneyness code * number of maturity classes + maturity code``.
    """

    moneyness_edges: tuple[float, ...]
    day_edges: tuple[float, ...] | None
    moneyness_keys: tuple[int, ...] = ()
    maturity_keys: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.moneyness_keys), len(self.maturity_keys)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def moneyness_names(self) -> list[str]:
        return [self.moneyness_name(key) for key in self.moneyness_keys]

    @property
    def maturity_names(self) -> list[str]:
        return [self.maturity_name(key) for key in self.maturity_keys]

    @property
    def index(self) -> pd.MultiIndex:
        """Every cell, empty ones too, in the order of their codes."""
        moneyness, maturity = np.divmod(np.arange(self.size), self.shape[1])
        levels = [
            pd.CategoricalIndex(pd.Categorical.from_codes(codes, names, ordered=True))
            for codes, names in ((moneyness, self.moneyness_names), (maturity, self.maturity_names))
        ]
        return pd.MultiIndex.from_arrays(levels, names=["moneyness", "maturity"])

    @property
    def cell_names(self) -> list[str]:
        return [f"{row}_{column}" for row in self.moneyness_names for column in self.maturity_names]

    @property
    def atm_key(self) -> int:
        """The key of the moneyness class that holds S/K = 1."""
        return int(self._moneyness_keys(np.ones(1))[0])

    def moneyness_name(self, key: int) -> str:
        if len(self.moneyness_edges) == len(_MONEYNESS_EDGES) and self.atm_key == 2:
            return _MONEYNESS_NAMES[key]
        return f"m{key + 1}"

    def maturity_name(self, key: int) -> str:
        if self.day_edges is None:
            return f"{_MONTHS[key % 12]}{1970 + key // 12}"
        if not self.day_edges:
            return "all"
        last = key == len(self.day_edges)
        name = f"over{self.day_edges[-1]:g}d" if last else f"to{self.day_edges[key]:g}d"
        return name.replace(".", "_")

    def describe(self) -> str:
        """The rule, in words."""
        ratio = ", ".join(f"{edge:g}" for edge in self.moneyness_edges) or "nothing"
        if self.day_edges is None:
            return f"S/K cut at {ratio}, by month of expiry"
        days = ", ".join(f"{edge:g}" for edge in self.day_edges) or "nothing"
        return f"S/K cut at {ratio}, by days to expiry cut at {days}"

    def _moneyness_keys(self, ratio: Floats) -> Ints:
        keys = np.zeros(len(ratio), dtype=np.int32)
        for edge in self.moneyness_edges:
            side = -1 if edge == self.moneyness_edges[-1] else 1
            keys += ratio > edge * (1 + side * _ROUNDING)
        return keys

    def keys(self, quotes: Quotes) -> tuple[Ints, Ints]:
        """Each row's moneyness key and maturity key."""
        moneyness = self._moneyness_keys(quotes.net_spot / quotes.strike)
        if self.day_edges is None:
            return moneyness, _expiry_months(quotes)
        maturity = np.zeros(len(quotes), dtype=np.int32)
        for edge in self.day_edges:
            maturity += quotes.maturity > edge / 365 * (1 + _ROUNDING)
        return moneyness, maturity

    def classify(self, quotes: Quotes) -> Ints:
        """Each row's cell code, or -1 where one of its classes is not in the grid."""
        return self.cell_codes(*self.keys(quotes))

    def stand_ins(self, quotes: Quotes) -> Ints:
        """As `classify`, with the first class standing in for each one that is not in the grid."""
        moneyness, maturity = self.keys(quotes)
        row = np.maximum(_codes(moneyness, self.moneyness_keys), 0)
        return np.asarray(row * self.shape[1] + np.maximum(_codes(maturity, self.maturity_keys), 0))

    def cell_codes(self, moneyness: Ints, maturity: Ints) -> Ints:
        """As `classify`, from keys."""
        row = _codes(moneyness, self.moneyness_keys)
        column = _codes(maturity, self.maturity_keys)
        return np.where((row < 0) | (column < 0), -1, row * self.shape[1] + column)


def _codes(keys: Ints, known: tuple[int, ...]) -> Ints:
    low = min(int(keys.min(initial=0)), *known)
    table = np.full(max(int(keys.max(initial=0)), *known) - low + 1, -1, dtype=np.int32)
    table[np.array(known) - low] = np.arange(len(known))
    return table.take(keys - low)


def _present(keys: Ints) -> tuple[int, ...]:
    low = int(keys.min())
    return tuple(int(key) + low for key in np.flatnonzero(np.bincount(keys - low)))


def _expiry_months(quotes: Quotes) -> Ints:
    if quotes.expiry is None:
        raise MissingColumnError(
            "Maturity classes by calendar month need an 'expiry' column. Add one, or fit with "
            'cells="days".'
        )
    # Calendar arithmetic is slow, so it is done once for each day in the range.
    days = quotes.expiry.view(np.int64) // 86_400_000_000
    calendar = np.arange(days.min(), days.max() + 1).astype("datetime64[D]")
    return np.asarray(calendar.astype("datetime64[M]").astype(np.int32).take(days - days.min()))


def make_grid(quotes: Quotes, cells: Edges | MaturityRule | Grid) -> tuple[Grid, Ints]:
    """The classes that ``quotes`` has under a rule, and each row's cell code."""
    if isinstance(cells, Grid):
        rule = cells
    else:
        if not isinstance(cells, Cells):
            check_choice("cells", cells, MaturityRule)
            cells = Cells(maturity=cast(MaturityRule, cells))
        days: tuple[float, ...] | None = _DAY_EDGES
        if not isinstance(cells.maturity, str):
            days = tuple(cells.maturity)
        elif cells.maturity == "month" or (
            cells.maturity == "auto"
            and quotes.expiry is not None
            and len(_present(_expiry_months(quotes))) <= _MOST_MONTHS
        ):
            days = None
        rule = Grid(tuple(cells.moneyness), days)
    moneyness, maturity = rule.keys(quotes)
    grid = Grid(rule.moneyness_edges, rule.day_edges, _present(moneyness), _present(maturity))
    if grid.size > _MOST_CELLS:
        raise SpecificationError(
            f"{grid.shape[0]:,} moneyness classes by {grid.shape[1]:,} maturity classes make "
            f"{grid.size:,} cells; the limit is {_MOST_CELLS:,}. Give cells= fewer edges."
        )
    last = rule.day_edges[-1] if isinstance(cells, Cells) and rule.day_edges else np.inf
    if last < 5 and np.median(quotes.maturity) * 365 > 5 * last:
        _warn(
            f"Most rows are far past the last maturity edge, {last:g}. The edges are in "
            "days; if these are years, multiply them by 365.",
            DataWarning,
        )
    return grid, grid.cell_codes(moneyness, maturity)
