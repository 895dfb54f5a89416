"""Counts, prices, spreads and implied volatilities by moneyness and maturity."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import pandas as pd

from bsbias._options._declare import describes, taken, takes
from bsbias._options._pricing import DescriptionOptions
from bsbias._options._reading import ReadOptions
from bsbias._options._sample import CellOptions
from bsbias._summary import Summary, Table
from bsbias._tables._block import Block, decimals
from bsbias._tables._table import JournalTable
from bsbias.data._quotes import Sample
from bsbias.data.sample._cells import Grid
from bsbias.data.sample._moneyness import STRIKES_FALL
from bsbias.data.sample._read import Data
from bsbias.models.pricers._choice import take_pricer
from bsbias.models.pricers._protocol import Pricer
from bsbias.studies.description._rows import quote_rows

_MEANS = ("price", "spread", "relative_spread", "implied_volatility", "delta")
# The columns that are shown: the word for each, and what it is multiplied by.
_SHOWN = {
    "rows": ("Quotes", 1),
    "price": ("Price", 1),
    "spread": ("Spread", 1),
    "implied_volatility": ("Volatility", 100),
}
_OWN_DELTA = (
    "Delta is each quote's own, plus 1 for a put. A quote with no implied volatility is classed at "
    "its date's at-the-money one."
)


@describes(DescriptionOptions, without=ReadOptions)
@takes(DescriptionOptions, puts="keep")
def describe(data: Data, **options: Unpack[DescriptionOptions]) -> Description:
    """Describe a sample by moneyness and maturity, as a paper's first table does.

    Parameters
    ----------
    data : DataFrame or path
        Anything that `read_quotes` reads, on one underlying or several. It is never changed.
    <options>
    **options
        Those of `read_quotes`, such as the screens ``min_days=`` and ``max_spread=``.

    Returns
    -------
    Description
        With ``table()`` for a paper, ``cells`` for its numbers, and ``rows`` for each quote's
        cell, implied volatility and delta.

    Examples
    --------
    >>> import bsbias
    >>> chain = bsbias.simulate_chain()
    >>> found = bsbias.describe(chain, cells=bsbias.Cells(by="delta"))
    >>> found.rows.index.equals(chain.index), int(found.cells["rows"].sum()) == found.sample.used
    (True, True)
    """
    pricer, cells = take_pricer(options), taken(options, CellOptions)["cells"]
    rows, grid, sample = quote_rows(data, cells, pricer, options)
    return Description(rows, sample, grid, pricer)


def _statistics(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = rows[rows["used"]].groupby(keys, observed=True, dropna=False)
    counts = groups.agg(rows=("price", "size"), implied=("implied_volatility", "count"))
    return counts.join(groups[list(_MEANS)].mean())


@dataclass(frozen=True, repr=False, eq=False)
class Description:
    """What `describe` returns. Prices and deltas are of each option's own kind.

    Attributes
    ----------
    rows : DataFrame
        A row for each of the data's, with its index. ``used`` is False, and the figures are
        missing, for one that was left out. It has the ``kind``; the ``cell`` and its two classes,
        ``moneyness`` and ``maturity``; the ``measure`` of moneyness and the ``days`` that decided
        those; ``price``, ``spread`` and ``relative_spread``; ``implied_volatility``; and ``delta``
        in the spot, or in the forward if that is the underlying. The last two are missing for a
        price on or beyond its no-arbitrage bounds.
    sample : Sample
        The rows read, used, and left out by reason.
    """

    rows: pd.DataFrame
    sample: Sample
    _grid: Grid
    _pricer: Pricer

    @property
    def _underlyings(self) -> int:
        rows = self.rows[self.rows["used"]]
        return int(rows["underlying"].nunique(dropna=False)) if "underlying" in rows else 1

    @property
    def cells(self) -> pd.DataFrame:
        """The means of `rows` by kind and cell, and first by underlying if there are several.

        ``rows`` counts the quotes, and ``implied`` those that have an implied volatility.
        """
        keys = ["underlying"] * (self._underlyings > 1) + ["kind", "moneyness", "maturity"]
        return _statistics(self.rows, keys)

    def _grids(self) -> dict[str, pd.DataFrame]:
        """Each statistic that the data has, by kind and moneyness down and by maturity across."""
        grid = self._grid
        by_cell = _statistics(self.rows, ["kind", "moneyness", "maturity"])
        margins = _statistics(self.rows, ["kind", "moneyness"])
        labels = dict(zip(grid.moneyness_names, grid.moneyness_labels, strict=True))
        index = pd.MultiIndex.from_tuples(
            [(f"{kind.title()}s", labels[name]) for kind, name in margins.index],
            names=[None, grid.measure.title],
        )
        grids = {}
        for column, (word, unit) in _SHOWN.items():
            values = by_cell[column].unstack().reindex(margins.index, columns=grid.maturity_names)
            values = values.set_axis(index).set_axis(grid.maturity_labels, axis=1)
            values["All"] = margins[column].to_numpy()
            if values.notna().any(axis=None):
                grids[word] = values.fillna(0).astype(int) if column == "rows" else unit * values
        return grids

    def _span(self) -> str:
        times = self.rows.loc[self.rows["used"]].get("time")
        if times is None:
            return ""
        first, last, days = times.min(), times.max(), times.dt.normalize().nunique()
        if days == 1:
            return f"on {first:%Y-%m-%d}"
        return f"on {days:,} dates from {first:%Y-%m-%d} to {last:%Y-%m-%d}"

    def _notes(self) -> list[str]:
        rows, sample, grid = self.rows[self.rows["used"]], self.sample, self._grid
        pooled = f" on {self._underlyings:,} underlyings, pooled," * (self._underlyings > 1)
        notes = [
            f"The sample is {_count(sample.used, 'quote')}{pooled} {self._span()}".rstrip(" ,")
            + "."
        ]
        if sample.left_out:
            reasons = "; ".join(f"{why}: {count:,}" for why, count in sample.left_out.items())
            notes.append(f"It leaves out another {sample.read - sample.used:,} ({reasons}).")
        formula = "Black-Scholes" if self._pricer.is_default else f"the pricer ({self._pricer})"
        notes.append("Apart from counts, figures are means.")
        notes.append(f"Volatility is implied by {formula}, in percent a year.")
        if lacking := int(rows["implied_volatility"].isna().sum()):
            notes.append(f"It omits {_count(lacking, 'price')} on or beyond a no-arbitrage bound.")
        if (lacking := int(rows["spread"].isna().sum())) < len(rows):
            omitted = f", and omits {_count(lacking, 'one-sided or crossed quote')}" * (lacking > 0)
            notes.append(f"The spread is the ask less the bid{omitted}.")
        return [*notes, f"{_OWN_DELTA} {STRIKES_FALL}" if grid.by == "delta" else grid.note]

    def table(self, *, caption: str | None = None, label: str | None = None) -> JournalTable:
        """The description as a paper prints it, with a panel for calls and one for puts.

        Parameters
        ----------
        caption, label : str, optional
            For the table's head, and for LaTeX to refer to it by.

        Returns
        -------
        JournalTable
        """
        grids, blocks = self._grids(), []
        places = {word: _decimals(word, values) for word, values in grids.items()}
        for kind, counts in grids["Quotes"].groupby(level=0):
            values = pd.concat({word: g.loc[kind].astype(object) for word, g in grids.items()})
            digits = [[places[word]] * values.shape[1] for word, _ in values.index]
            title = f"{kind} ({_count(counts['All'].sum(), 'quote')})"
            blocks.append(
                Block(values, title, digits=pd.DataFrame(digits, values.index, values.columns))
            )
        caption = caption or "The sample, by moneyness and maturity"
        return JournalTable(blocks, caption=caption, label=label, notes=self._notes())

    def summary(self) -> Summary:
        """The same figures, with the screens' counts and all that was done in reading."""
        kinds, across = self.rows["kind"].value_counts(), self._grid.maturity_labels.name.lower()
        facts = {"Calls": kinds["call"], "Puts": kinds["put"], "Cells": self._grid.describe()}
        tables = [Table(self.sample.to_series().to_frame())]
        for word, values in self._grids().items():
            formats = dict.fromkeys(values, f",.{_decimals(word, values)}f")
            tables.append(Table(values, f"{word}, by {across}", formats))
        if self._underlyings > 1:
            tables.append(Table(_statistics(self.rows, ["underlying"])[list(_SHOWN)]))
        notes = [" ".join(self._notes()), *self.sample.notes]
        return Summary("The sample", facts=facts | self._pricer.facts, tables=tables, notes=notes)

    def __repr__(self) -> str:
        return self.table().as_text()


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (int(number) != 1)}"


def _decimals(word: str, values: pd.DataFrame) -> int:
    """Money has cents at least, since the cheapest options are those that papers argue over."""
    return {"Quotes": 0, "Volatility": 1}.get(word, max(decimals(values), 2))
