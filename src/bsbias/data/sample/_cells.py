"""Moneyness classes, maturity classes, and the cells that they make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd

from bsbias._options._sample import Edges, MaturityRule, MeasureName
from bsbias._typing import Floats, Ints, check_choice
from bsbias.data._quotes import Quotes
from bsbias.data.sample._moneyness import (
    MEASURES,
    STRIKES_FALL,
    Measure,
    at_the_money_by_date,
    days_of,
)
from bsbias.exceptions import DataWarning, MissingColumnError, SpecificationError, _warn

_MONEYNESS_EDGES = MEASURES["ratio"].edges
_MONEYNESS_NAMES = ("otm", "near_otm", "atm", "near_itm", "itm")
_DAY_EDGES = (30.0, 60.0, 90.0, 180.0)
_MOST_MONTHS = 8
_MOST_EDGES, _MOST_CELLS = 500, 10_000
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# A value on an edge must fall on the same side whatever units the prices are quoted in.
_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True, repr=False)
class Cells:
    """How options are classed by moneyness and maturity.

    Parameters
    ----------
    by : {"ratio", "delta", "standardized"}
        The measure of moneyness. Each rises as the strike falls, and is the same for a put as for
        the call of its strike. "ratio" is S/K, where S is the spot net of dividends. "delta" is the
        call's delta; the put's is 1 less. "standardized" is ln(F/K) / (σ √T), with F the forward.

        σ is the at-the-money implied volatility of the quote's date, and new rows take the last
        one that the fit has. A model takes delta at σ too: at the quote's own volatility, a
        pricing error would choose its own cell. `describe` takes the quote's own delta.
    moneyness : sequence of float
        Rising edges of that measure. By default they are 0.9, 0.975, 1.025 and 1.1 for "ratio";
        0.125, 0.375, 0.625 and 0.875 for "delta", as in Bollen and Whaley (2004); and -1.5, -0.5,
        0.5 and 1.5 for "standardized". A class includes its upper edge, except that the last edge
        belongs to the class above it. Four edges, with the money in the middle class, give the
        names otm, near_otm, atm, near_itm and itm; others give m1, m2, ...
    maturity : {"auto", "month", "days"} or sequence of float
        "month" is the calendar month of expiry. "days" has edges at 30, 60, 90 and 180 days to
        expiry; a sequence gives your own. "auto" is "month" for at most 8 months, else "days".

    References
    ----------
    Bollen, N. P. B. and Whaley, R. E. (2004). Does net buying pressure affect the shape of implied
    volatility functions? *Journal of Finance* 59, 711–753.

    Examples
    --------
    >>> Cells(moneyness=[0.95, 1.05], maturity=[45, 120])
    Cells(moneyness=(0.95, 1.05), maturity=(45.0, 120.0))
    >>> Cells(by="delta")
    Cells(by='delta', moneyness=(0.125, 0.375, 0.625, 0.875), maturity='auto')
    """

    moneyness: Sequence[float] = _MONEYNESS_EDGES
    maturity: MaturityRule | Sequence[float] = "auto"
    by: MeasureName = "ratio"

    def __repr__(self) -> str:
        by = "" if self.by == "ratio" else f"by={self.by!r}, "
        return f"Cells({by}moneyness={self.moneyness}, maturity={self.maturity!r})"

    def __post_init__(self) -> None:
        check_choice("by", self.by, MeasureName)
        measure = MEASURES[self.by]
        given = measure.edges if self.moneyness is _MONEYNESS_EDGES else self.moneyness
        object.__setattr__(self, "moneyness", _edges(measure.noun, given, *measure.limits))
        if isinstance(self.maturity, str):
            check_choice("cells", self.maturity, MaturityRule)
        else:
            object.__setattr__(self, "maturity", _edges("maturity", self.maturity))


def _edges(
    name: str, values: Sequence[float], low: float = 0, high: float = np.inf
) -> tuple[float, ...]:
    try:
        edges = tuple(float(value) for value in values)
    except (TypeError, ValueError):
        edges = (np.nan,)
    if len(edges) > _MOST_EDGES:
        raise SpecificationError(
            f"There are {len(edges):,} {name} edges; the limit is {_MOST_EDGES}. Give fewer, or "
            'fit a smooth formula such as "~ cr(m, 5)".'
        )
    if not all(a < b for a, b in pairwise((low, *edges, high))):
        numbers = "positive, rising numbers" if low == 0 else "rising numbers"
        limit = f" below {high:g}" if high < np.inf else ""
        raise SpecificationError(
            f"The {name} edges must be a list of {numbers}{limit}; got {values!r}."
        )
    return edges


@dataclass(frozen=True)
class Grid:
    """The classes that an estimation sample has. New rows are classed by it too.

    A class has a *key* (its number under the rule, or its month since 1970) whether or not the
    sample has it, and a *code* (its rank among the sample's classes) only if it does. A cell's
    code is ``moneyness code * number of maturity classes + maturity code``.

    Where the measure of moneyness needs them, ``volatilities`` are those at the money on ``dates``,
    which are in days since 1970.
    """

    moneyness_edges: tuple[float, ...]
    day_edges: tuple[float, ...] | None
    moneyness_keys: tuple[int, ...] = ()
    maturity_keys: tuple[int, ...] = ()
    by: MeasureName = "ratio"
    dates: tuple[int, ...] = ()
    volatilities: tuple[float, ...] = ()

    @property
    def measure(self) -> Measure:
        return MEASURES[self.by]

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
        """The key of the moneyness class that holds the money."""
        return int(self.classes_of(np.array([self.measure.at_the_money]))[0])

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

    @property
    def moneyness_labels(self) -> pd.Index:
        """The classes in words and numbers, for a reader. They are true of calls and puts alike."""
        edges = [f"{edge:g}" for edge in self.moneyness_edges]
        labels = ["All"]
        if edges:
            first = f"{edges[0]} or less" if len(edges) > 1 else f"Below {edges[0]}"
            labels = [first, *(f"{a} to {b}" for a, b in pairwise(edges)), f"{edges[-1]} or more"]
        return pd.Index([labels[key] for key in self.moneyness_keys], name=self.measure.title)

    @property
    def maturity_labels(self) -> pd.Index:
        """As `moneyness_labels`."""
        if self.day_edges is None:
            months = [f"{_MONTHS[k % 12].title()} {1970 + k // 12}" for k in self.maturity_keys]
            return pd.Index(months, name="Month of expiry")
        edges = [f"{edge:g}" for edge in (0, *self.day_edges)]
        labels = [f"{a}–{b}" for a, b in pairwise(edges)]
        labels.append(f"Over {edges[-1]}" if labels else "All")
        return pd.Index([labels[key] for key in self.maturity_keys], name="Days to expiry")

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table with some or all of `index`, under the labels and their titles instead."""
        row, column = np.divmod(self.index.get_indexer(table.index), self.shape[1])
        levels = [self.moneyness_labels[row], self.maturity_labels[column]]
        return table.set_axis(pd.MultiIndex.from_arrays(levels))

    def spread(self, by_cell: pd.Series) -> pd.DataFrame:
        """Values with some or all of `index`, as a grid of moneyness by maturity with labels."""
        values = by_cell.reindex(self.index).to_numpy().reshape(self.shape)
        return pd.DataFrame(values, self.moneyness_labels, self.maturity_labels)

    @property
    def note(self) -> str:
        """How to read the rows of `spread`."""
        return f"{self.measure.meaning} {STRIKES_FALL}"

    def describe(self) -> str:
        """The rule, in words."""
        ratio = ", ".join(f"{edge:g}" for edge in self.moneyness_edges) or "nothing"
        if self.day_edges is None:
            return f"{self.measure.short} cut at {ratio}, by month of expiry"
        days = ", ".join(f"{edge:g}" for edge in self.day_edges) or "nothing"
        return f"{self.measure.short} cut at {ratio}, by days to expiry cut at {days}"

    def volatility(self, quotes: Quotes) -> Floats:
        """Each row's latest at-the-money volatility. A row before them all takes the first."""
        if quotes.time is None:
            return np.full(len(quotes), self.volatilities[-1])
        latest = np.searchsorted(self.dates, days_of(quotes), side="right") - 1
        return np.array(self.volatilities)[np.maximum(latest, 0)]

    def moneyness(self, quotes: Quotes) -> Floats:
        """Each row's moneyness, by the grid's measure."""
        return self.measure.of(quotes, self.volatility(quotes) if self.volatilities else np.nan)

    def classes_of(self, moneyness: Floats) -> Ints:
        """The key for each value of the measure."""
        keys = np.zeros(len(moneyness), dtype=np.int32)
        for edge in self.moneyness_edges:
            side = -1 if edge == self.moneyness_edges[-1] else 1
            keys += moneyness > edge + side * _ROUNDING * (abs(edge) or 1)
        return keys

    def keys(self, quotes: Quotes) -> tuple[Ints, Ints]:
        """Each row's moneyness key and maturity key."""
        moneyness = self.classes_of(self.moneyness(quotes))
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
        if rule.dates:  # a sample that ends earlier must not know later volatilities
            known = max(int(np.searchsorted(rule.dates, days_of(quotes).max(), side="right")), 1)
            rule = replace(rule, dates=rule.dates[:known], volatilities=rule.volatilities[:known])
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
        rule = Grid(tuple(cells.moneyness), days, by=cells.by)
        if rule.measure.needs_volatility:
            dates, volatilities = at_the_money_by_date(quotes)
            rule = replace(rule, dates=dates, volatilities=volatilities)
    moneyness, maturity = rule.keys(quotes)
    grid = replace(rule, moneyness_keys=_present(moneyness), maturity_keys=_present(maturity))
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
