"""What the comparison knows of each quote apart from any model: its terms, cell and splits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bsbias._options._sample import Edges, MaturityRule
from bsbias._typing import Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._cells import Grid, make_grid
from bsbias.data.sample._periods import periods_of
from bsbias.exceptions import _collect_warnings
from bsbias.models.surface.periods._rows import ChainRows
from bsbias.models.surface.periods._sample import underlyings
from bsbias.models.surface.results._marks import terms
from bsbias.studies.valuation._series import Splits


@dataclass(frozen=True)
class ComparedSample:
    """Each quote's ``period`` in time order, its ``cell`` in the grid, and the splits before it."""

    quotes: Quotes
    underlyings: int
    grid: Grid
    period: Ints
    cell: Ints
    splits: Ints

    @classmethod
    def of(cls, quotes: Quotes, cells: Edges | MaturityRule, span: str) -> ComparedSample:
        grid, codes = make_grid(quotes, cells)[0], underlyings(quotes)[0]
        moneyness, maturity = grid.keys(quotes)
        splits = np.zeros(len(quotes), dtype=np.intp)
        groups = pd.Series(codes).groupby(codes).indices
        for rows in groups.values():
            own = quotes.take(rows)
            with _collect_warnings():  # the summary says if there is one
                splits[rows] = Splits.of(own, None).passed(own)
            if grid.measure.needs_volatility and len(groups) > 1:
                moneyness[rows] = make_grid(own, cells)[0].keys(own)[0]
        grid = replace(grid, moneyness_keys=tuple(np.unique(moneyness).tolist()))
        period = periods_of(quotes.time, len(quotes), span).codes
        return cls(quotes, len(groups), grid, period, grid.cell_codes(moneyness, maturity), splits)

    @cached_property
    def place(self) -> Ints:
        """For each row of the caller's data that was used, its place among the quotes."""
        place = np.full(len(self.quotes.frame), -1)
        place[self.quotes.position] = np.arange(len(self.quotes))
        return place

    def era(self, rows: ChainRows) -> int:
        """How many splits a period follows."""
        return int(self.splits[self.place[rows.order[0]]])

    @cached_property
    def terms(self) -> pd.DataFrame:
        """What names and classes each quote, under the caller's index."""
        quotes, classes = self.quotes, self.grid.index[self.cell]
        named = quotes.frame.filter(["underlying", "contract"]).take(quotes.position)
        named.attrs = {}
        own = terms(ChainRows.of(quotes, quotes.position))
        own.pop("maturity", None)
        return named.assign(
            **own,
            days=365 * quotes.maturity,
            cell=pd.Categorical.from_codes(self.cell, self.grid.cell_names),
            **{name: classes.get_level_values(name).array for name in classes.names},
        )
