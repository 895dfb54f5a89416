"""One panel of a table, and how its numbers become text."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bsbias._summary import format_value, is_missing

STARS = "*, ** and *** mark p-values below 0.10, 0.05 and 0.01."
_LEVELS = (0.10, 0.05, 0.01)
_MOST_DECIMALS = 8


class Entry(NamedTuple):
    """What one place in the table shows. ``mark`` follows a number, raised."""

    text: str = ""
    mark: str = ""
    is_number: bool = False


class Row(NamedTuple):
    """A row's labels, and its lines: the values, and perhaps the standard errors beneath."""

    labels: tuple[str, ...]
    lines: list[list[Entry]]


@dataclass(frozen=True, eq=False)
class Block:
    """A panel. Its frames have the labels of ``values``, and are missing where they lack one.

    ``errors`` go in brackets beneath the values, and ``pvalues`` give them stars. ``marks`` has
    further text to follow them. ``digits`` are the decimals: of all, by column, or of each value.
    By default a typical error has two significant digits, or else a typical value has three.
    """

    values: pd.DataFrame
    title: str = ""
    errors: pd.DataFrame | None = None
    pvalues: pd.DataFrame | None = None
    marks: pd.DataFrame | None = None
    digits: int | Mapping[Any, int] | pd.DataFrame | None = None

    def aligned(self, frame: pd.DataFrame | None, columns: pd.Index) -> pd.DataFrame:
        """One of the block's frames, with its rows and the table's ``columns``."""
        if frame is None:
            return pd.DataFrame(np.nan, self.values.index, columns)
        rows = frame if frame.index.equals(self.values.index) else frame.reindex(self.values.index)
        return rows.astype(object).reindex(columns=columns)

    def _decimals(self, columns: pd.Index) -> pd.DataFrame:
        given = self.digits
        if isinstance(given, Mapping):
            given = pd.DataFrame(dict(given), self.values.index)
        elif isinstance(given, int):
            given = pd.DataFrame(given, self.values.index, columns)
        usual = decimals(self.values.select_dtypes(exclude="integer"), self.errors)
        return self.aligned(given, columns).astype(float).fillna(usual).astype(int)

    def rows(self, columns: pd.Index) -> Iterator[Row]:
        """The rows as they are shown."""
        frames = (self.values, self.errors, self.pvalues, self.marks)
        parts = [self.aligned(frame, columns).to_numpy(object) for frame in frames]
        for label, values, errors, pvalues, marks, places in zip(
            self.values.index, *parts, self._decimals(columns).to_numpy(), strict=True
        ):
            lines = [list(map(_value, values, places, pvalues, marks))]
            if not all(map(is_missing, errors)):
                lines.append(list(map(_error, errors, places)))
            yield Row(labels_of(label), lines)


def labels_of(label: Any) -> tuple[str, ...]:
    """The text of an index's entry, or of its names, at each level."""
    levels = label if isinstance(label, tuple) else (label,)
    texts = ("" if level is None else str(level).removesuffix(" 00:00:00") for level in levels)
    return tuple(map(format_value, texts))


def decimals(values: Any, errors: Any = None) -> int:
    """Those that give the median error two significant digits, or else the median value three."""
    for source, significant in ((errors, 2), (values, 3)):
        numbers = [x for x in np.ravel(np.asarray(source, object)) if isinstance(x, Real)]
        sizes = np.abs(np.array(numbers, float))
        if len(sizes := sizes[np.isfinite(sizes) & (sizes > 0)]):
            places = significant - 1 - np.floor(np.log10(np.median(sizes)))
            return int(np.clip(places, 0, _MOST_DECIMALS))
    return 0


def _number(value: Any, places: int) -> str:
    if isinstance(value, Integral):
        return f"{int(value):,}"
    return f"{value:.2e}" if abs(value) >= 1e12 else f"{value:z,.{places}f}"


def _value(value: Any, places: int, pvalue: Any, mark: Any) -> Entry:
    mark = "" if is_missing(mark) else format_value(mark)
    if is_missing(value):
        return Entry("", mark)
    stars = "" if is_missing(pvalue) else "*" * sum(bool(pvalue < level) for level in _LEVELS)
    if isinstance(value, bool) or not isinstance(value, Real):
        return Entry(format_value(value), stars + mark)
    return Entry(_number(value, places), stars + mark, is_number=True)


def _error(error: Any, places: int) -> Entry:
    if is_missing(error):
        return Entry()
    # An error that rounded to zero would claim an exact estimate.
    hidden = 0 < error < 0.5 * 10.0**-places
    return Entry(f"({error:.1g})" if hidden else f"({_number(error, places)})", is_number=True)
