"""What every ``table()`` returns."""

from __future__ import annotations

import csv
import html
import io
import os
import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import reduce
from pathlib import Path

import pandas as pd

from bsbias._files import write_atomically
from bsbias._summary import WIDTH, format_value, is_missing, spreadsheet_text
from bsbias._tables._block import STARS, Block, labels_of
from bsbias._tables._latex import as_latex
from bsbias._tables._layout import Layout
from bsbias.exceptions import SpecificationError

_FORMATS = {".tex": "as_latex", ".html": "as_html", ".csv": "as_csv", ".txt": "as_text"}


class JournalTable:
    """A table as a journal prints it. Print it, or save it as LaTeX, HTML, CSV or text.

    All text is escaped, so a caption or a note cannot hold markup.

    Attributes
    ----------
    caption : str
    label : str or None
        What LaTeX refers to it by.
    notes : list of str
        The sentences beneath it. Like the caption, they may be changed before it is saved.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        *,
        caption: str,
        label: str | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self.caption, self.label, self.notes = caption, label, list(notes)
        if any(block.pvalues is not None for block in blocks):
            self.notes.append(STARS)
        self._blocks = list(blocks)
        heads = [block.values.columns for block in blocks]
        self._columns = reduce(lambda seen, more: seen.union(more, sort=False), heads)
        self._layout = Layout.of(blocks, self._columns)
        self._checked_label()

    def _checked_label(self) -> str | None:
        if self.label is not None and not re.fullmatch(r"[\w:./-]+", str(self.label), re.ASCII):
            raise SpecificationError(
                f"label={self.label!r} is not a key that LaTeX can refer to. Use letters, digits "
                'and the signs : . / _ -, as in "tab:sample".'
            )
        return self.label

    def to_frame(self) -> pd.DataFrame:
        """The numbers at full precision.

        Returns
        -------
        DataFrame
            With the table's columns. Its index has the panel, the row's labels, and the
            ``statistic``: "value", and where the table has them, "se" and "pvalue".
        """
        names, rows = self._layout.stubs, []
        for block in self._blocks:
            given = {"value": block.values, "se": block.errors, "pvalue": block.pvalues}
            frames = {k: block.aligned(v, self._columns) for k, v in given.items() if v is not None}
            for row, label in enumerate(block.values.index):
                labels = (*labels_of(label), *[""] * len(names))[: len(names)]
                rows += [((block.title, *labels, k), v.iloc[row]) for k, v in frames.items()]
        index = pd.MultiIndex.from_tuples(
            [key for key, _ in rows], names=["panel", *(n or "row" for n in names), "statistic"]
        )
        return pd.DataFrame([list(values) for _, values in rows], index, self._columns)

    def as_text(self) -> str:
        """Plain text. Columns that do not fit an 80-column terminal continue below."""
        parts = self._layout.across(lambda part: len(_text(part)[0]) <= WIDTH)
        lines = textwrap.wrap(format_value(self.caption), WIDTH)
        lines += [line for part in parts for line in _text(part)]
        if self.notes:
            lines += textwrap.wrap(format_value(" ".join(["Notes:", *self.notes])), WIDTH)
        return "\n".join(lines)

    def as_latex(self) -> str:
        """A ``table`` float, for a document that uses the booktabs package.

        The type is made smaller if it must be, and a table too large for a page is continued.
        """
        notes = list(map(format_value, self.notes))
        return as_latex(self._layout, format_value(self.caption), self._checked_label(), notes)

    def as_html(self) -> str:
        """A ``table`` element."""
        layout, escape = self._layout, html.escape
        depth, count = len(layout.stubs), len(layout.stubs) + len(layout.heads)
        lines = [
            '<table class="bsbias-table">',
            f"<caption>{escape(self.caption)}</caption><thead>",
        ]
        if layout.spanners:
            cells = [f'<th colspan="{n}">{escape(name)}</th>' for name, n in layout.spanners]
            lines.append(f'<tr><td colspan="{depth}"></td>{"".join(cells)}</tr>')
        names = [*layout.stubs, *(name for _, name in layout.heads)]
        cells = [f'<th scope="col">{escape(name)}</th>' for name in names]
        lines.append(f"<tr>{''.join(cells)}</tr></thead>")
        left = 'style="text-align:left"'
        for title, rows in layout.panels:
            lines.append("<tbody>")
            if title:
                lines.append(f'<tr><td colspan="{count}" {left}><i>{escape(title)}</i></td></tr>')
            for labels, entries in layout.lines(rows):
                cells = [f'<th scope="row" {left}>{escape(label)}</th>' for label in labels]
                cells += [
                    f'<td style="text-align:right">{escape(entry.text + entry.mark)}</td>'
                    for entry in entries
                ]
                lines.append(f"<tr>{''.join(cells)}</tr>")
            lines.append("</tbody>")
        if said := escape(" ".join(self.notes)):
            lines.append(f'<tfoot><tr><td colspan="{count}" {left}>Notes: {said}</td></tr></tfoot>')
        return "\n".join([*lines, "</table>"])

    def as_csv(self) -> str:
        """`to_frame` as CSV. Text that a spreadsheet would run gets a leading apostrophe."""
        frame = self.to_frame()
        rows = [[*frame.index.names, *(": ".join(filter(None, h)) for h in self._layout.heads)]]
        for labels, values in zip(frame.index, frame.to_numpy(object), strict=True):
            rows.append([*labels, *("" if is_missing(value) else str(value) for value in values)])
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        writer.writerows([spreadsheet_text(cell) for cell in row] for row in rows)
        return buffer.getvalue()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table in the format that the name ends in: .tex, .html, .csv or .txt."""
        method = _FORMATS.get(Path(path).suffix.lower())
        if method is None:
            raise SpecificationError(
                f"A table cannot be saved as {Path(path).name!r}. End the name in "
                f"{' or '.join(_FORMATS)}."
            )
        start = '<meta charset="utf-8">\n' if method == "as_html" else ""
        write_atomically(path, start + getattr(self, method)().rstrip("\n") + "\n")

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _text(layout: Layout) -> list[str]:
    """The lines of one part. The first is a rule of its whole width."""
    stubs, texts, marks = layout.widths()
    widths, last = [text + mark + 2 for text, mark in zip(texts, marks, strict=True)], 0
    spanning = " " * (sum(stubs) + 2 * len(stubs) - 2)
    for name, count in layout.spanners:
        first, last = last, last + count
        widths[last - 1] += max(len(name) + 4 - sum(widths[first:last]), 0)
        spanning += "  " + f" {name} ".center(sum(widths[first:last]) - 2, "-" if name else " ")

    def line(labels: Sequence[str], cells: Iterable[str]) -> str:
        left = "  ".join(map(str.ljust, labels, stubs))
        return (left + "".join(map(str.rjust, cells, widths))).rstrip()

    rule = "-" * (sum(stubs) + 2 * len(stubs) - 2 + sum(widths))
    lines = [rule.replace("-", "="), *([spanning.rstrip()] if layout.spanners else [])]
    heads = zip(layout.heads, texts, marks, strict=True)
    names = (name.rjust(text).ljust(text + room) for (_, name), text, room in heads)
    lines.append(line(layout.stubs, names))
    for number, (title, rows) in enumerate(layout.panels):
        lines += ["" if number and title else rule, *textwrap.wrap(title, WIDTH)]
        for labels, entries in layout.lines(rows):
            cells = (
                e.text + e.mark.ljust(room - (e.is_number and e.text.endswith(")")))
                for e, room in zip(entries, marks, strict=True)
            )
            lines.append(line(labels, cells))
    return [*lines, rule]
