"""A table as text that is ready to be set, and how it is cut to fit a page."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from string import ascii_uppercase

import pandas as pd

from bsbias._tables._block import Block, Entry, Row, labels_of


@dataclass(frozen=True)
class Layout:
    """``stubs`` head the rows' labels, and each of ``heads`` is a column's spanner and name."""

    stubs: tuple[str, ...]
    heads: list[tuple[str, str]]
    panels: list[tuple[str, list[Row]]]

    @classmethod
    def of(cls, blocks: Sequence[Block], columns: pd.Index) -> Layout:
        above = labels_of(columns.name)
        heads = [
            (", ".join(levels[:-1]) or above[0], levels[-1]) for levels in map(labels_of, columns)
        ]
        stubs = labels_of(tuple(max((b.values.index.names for b in blocks), key=len)))
        lettered = 1 < sum(bool(block.title) for block in blocks) <= len(ascii_uppercase)
        letters, panels = iter(ascii_uppercase), []
        for block in blocks:
            title = labels_of(block.title)[0]
            title = f"Panel {next(letters)}: {title}" if title and lettered else title
            panels.append((title, list(_without_repeats(block.rows(columns), len(stubs)))))
        return cls(stubs, heads, panels)

    @property
    def spanners(self) -> list[tuple[str, int]]:
        """Each heading over several columns, with how many; empty if there is none."""
        runs = [(name, len(list(run))) for name, run in groupby(head[0] for head in self.heads)]
        return runs if any(name for name, _ in runs) else []

    def lines(self, rows: Sequence[Row]) -> Iterator[tuple[tuple[str, ...], list[Entry]]]:
        """Each line of ``rows``, with its labels."""
        for row in rows:
            for number, line in enumerate(row.lines):
                yield ("",) * len(self.stubs) if number else row.labels, line

    def widths(self, size: Callable[[str], int] = len) -> tuple[list[int], list[int], list[int]]:
        """The ``size`` of each stub, each column's text, and the marks or bracket after that."""
        lines = [line for _, rows in self.panels for line in self.lines(rows)]
        labels = zip(self.stubs, *(labels for labels, _ in lines), strict=True)
        columns = [[line[j] for _, line in lines] for j in range(len(self.heads))]
        bracket = size("*") * any(len(row.lines) > 1 for _, rows in self.panels for row in rows)
        marks = [max([bracket, *(size(entry.mark) for entry in column)]) for column in columns]
        texts = [
            max([size(name) - mark, *(size(entry.text) for entry in column)])
            for (_, name), column, mark in zip(self.heads, columns, marks, strict=True)
        ]
        return [max(map(size, column)) for column in labels], texts, marks

    def _columns(self, at: slice) -> Layout:
        panels = [
            (title, [Row(row.labels, [line[at] for line in row.lines]) for row in rows])
            for title, rows in self.panels
        ]
        return replace(self, heads=self.heads[at], panels=panels)

    def across(self, fits: Callable[[Layout], bool]) -> list[Layout]:
        """Parts that each fit the width. They are cut between spanners where that is enough."""
        if len(self.heads) < 2 or fits(self):
            return [self]
        count = len(self.heads)
        breaks = [j for j in range(1, count) if self.heads[j][0] != self.heads[j - 1][0]]
        middle = min(breaks or [(count + 1) // 2], key=lambda j: abs(2 * j - count))
        halves = self._columns(slice(middle)), self._columns(slice(middle, None))
        return [part for half in halves for part in half.across(fits)]

    @property
    def height(self) -> int:
        """In lines, with the headings."""
        return 3 + sum(1 + sum(len(row.lines) for row in rows) for _, rows in self.panels)

    def down(self, most: int) -> list[Layout]:
        """Parts of at most so many lines. They are cut between panels where that is enough."""
        if self.height <= most:
            return [self]
        if len(self.panels) > 1:
            middle = (len(self.panels) + 1) // 2
            halves = self.panels[:middle], self.panels[middle:]
        else:
            title, rows = self.panels[0]
            halves = [(title, rows[: len(rows) // 2])], [(title, rows[len(rows) // 2 :])]
        return [part for half in halves for part in replace(self, panels=half).down(most)]


def _without_repeats(rows: Iterator[Row], depth: int) -> Iterator[Row]:
    """Rows with ``depth`` labels, of which an outer one shows only where it changes."""
    before: tuple[str, ...] = ()
    for row in rows:
        labels = row.labels + ("",) * (depth - len(row.labels))
        same = [
            k + 1 < len(row.labels) and labels[: k + 1] == before[: k + 1] for k in range(depth)
        ]
        shown = ("" if repeat else label for label, repeat in zip(labels, same, strict=True))
        yield Row(tuple(shown), row.lines)
        before = labels
