"""An estimation sample: validated quotes, classed into cells and put in series order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._options._sample import Edges, Lag, MaturityRule, Puts, RowValues
from bsbias._typing import Bools, Floats, Ints, check_choice
from bsbias.data._options import options_given
from bsbias.data._quotes import Quotes
from bsbias.data.parsing._dates import has_time_of_day
from bsbias.data.sample._cells import Grid, make_grid
from bsbias.data.sample._read import Data
from bsbias.data.sample._series import contract_codes, series_order, starts_of
from bsbias.data.sample._validate import settled_options, validate
from bsbias.exceptions import DataError, InsufficientDataError

_SIDE_DATA = ("spot", "forward", "rate", "rate_quote", "dividends")
_CHANGE_VALUES = ("columns", "price", *_SIDE_DATA, "timezone", "kinds", "scale")


@dataclass(frozen=True)
class Panel:
    """Quotes in series order, with the rules that put them there.

    ``cells`` holds each row's code in ``grid``, and ``starts`` marks the first row of each series.
    ``read_with`` names the reading options that changed the values, which new rows need too.
    ``reading`` has all the options, with which those rows are read.
    """

    quotes: Quotes
    grid: Grid
    cells: Ints
    starts: Bools
    lag: Lag
    puts: Puts
    expiry_time: str
    weights: Floats | None = None
    weights_column: str | None = None
    read_with: Sequence[str] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.quotes)

    @cached_property
    def intraday(self) -> bool:
        """Whether the quotes have times of day."""
        return self.quotes.time is not None and bool(has_time_of_day(self.quotes.time).any())

    @property
    def counts(self) -> Ints:
        """The rows in each cell."""
        return np.bincount(self.cells, minlength=self.grid.size)

    def cell_means(self, values: Floats) -> Floats:
        """The mean of ``values`` in each cell; missing in an empty one."""
        counts = self.counts
        return np.bincount(self.cells, values, len(counts)) / np.where(counts, counts, np.nan)

    def keep(self, mask: Bools, reason: str) -> Panel:
        """The rows where ``mask`` holds, under the same rules; the rest go for ``reason``."""
        if mask.all():
            return self
        quotes = self.quotes.keep(mask, reason)
        grid, cells = make_grid(quotes, self.grid)
        starts = starts_of(np.cumsum(self.starts)[mask])
        weights = None if self.weights is None else self.weights[mask]
        return replace(self, quotes=quotes, grid=grid, cells=cells, starts=starts, weights=weights)


def arrange(
    data: Data | Quotes | Panel,
    *,
    lag: Lag = "cell",
    cells: Edges | MaturityRule | Grid = "auto",
    weights: RowValues | None = None,
    puts: Puts = "drop",
    expiry_time: str = "16:00",
    needs: Sequence[str] = (),
    **reading: Unpack[ReadOptions],
) -> Panel:
    """Validate ``data`` and arrange it. A panel passes through, keeping its own rules."""
    if isinstance(data, Panel):
        return data
    check_choice("lag", lag, Lag)
    column = weights if isinstance(weights, str) else None
    needs = [*needs, *([] if column is None else [column])]
    quotes = validate(data, puts=puts, expiry_time=expiry_time, needs=needs, **reading)
    values = None
    if weights is not None:
        values = row_weights(quotes, weights)
        if not values.any():
            raise InsufficientDataError("Every weight is zero. Give some rows a positive weight.")
        quotes, values = quotes.keep(values > 0, "zero weight"), values[values > 0]
    grid, codes = make_grid(quotes, cells)
    series = codes if lag == "cell" else contract_codes(quotes)
    order = series_order(quotes, series)
    return Panel(
        quotes=quotes.take(order),
        grid=grid,
        cells=codes[order],
        starts=starts_of(series[order]),
        lag=lag,
        puts=puts,
        expiry_time=expiry_time,
        weights=None if values is None else values[order],
        weights_column=column,
        read_with=[name for name in _CHANGE_VALUES if reading.get(name) is not None],
        reading=settled_options(quotes) | options_given(reading),
    )


def row_values(quotes: Quotes, source: Any, what: str) -> pd.Series:
    """One value for each quote, from a column's name or from values for the caller's rows."""
    if isinstance(source, str):
        return quotes.column(source)
    index = quotes.frame.index
    if isinstance(source, pd.Series) and not source.index.equals(index):
        if not (source.index.is_unique and index.isin(source.index).all()):
            raise DataError(f"The Series of {what} must have the same index as the data.")
        source = source.reindex(index)
    if np.ndim(source) != 1 or len(source) != len(index):
        raise DataError(
            f"The {what} must be a column's name, or one value for each of the data's "
            f"{len(index):,} rows; got shape {np.shape(source)}."
        )
    return pd.Series(source).take(quotes.position)


def row_weights(quotes: Quotes, source: Any) -> Floats:
    """`row_values`, checked to be usable as weights."""
    given = row_values(quotes, source, "weights")
    values = np.asarray(pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan))
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        row = int(bad.argmax())
        where = f" in column {source!r}" if isinstance(source, str) else ""
        raise DataError(
            f"The weight{where} of {quotes.label(row)} is {given.iloc[row]}. Weights must be "
            "finite numbers, and not negative."
        )
    return values
