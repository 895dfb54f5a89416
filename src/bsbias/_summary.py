"""The one way to make a summary: facts, tables and notes, as text, HTML, LaTeX or CSV."""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

WIDTH = 78
_SYMBOLS = (
    "alpha beta gamma delta varepsilon eta theta kappa lambda mu nu xi pi rho sigma tau phi chi "
    "psi omega Gamma Delta Theta Sigma le ge approx infty"
)
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    # pdfLaTeX stops at any of these unless it is set as mathematics.
    **{
        letter: rf"$\{name}$"
        for letter, name in zip("αβγδεηθκλμνξπρστφχψωΓΔΘΣ≤≥≈∞", _SYMBOLS.split(), strict=True)
    },
    "−": "$-$",
    "√": r"$\surd$",
    "²": "$^2$",
}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?%?|-")

Format = str | Callable[[Any], str]


def format_value(value: object) -> str:
    """Show a value as a table would: counts with commas, four or more significant digits."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if is_missing(value):
        return "-"
    if isinstance(value, Real):
        number = float(value)
        if number == 0 or not math.isfinite(number):
            return f"{number:g}"
        if not 1e-4 <= abs(number) < 1e9:
            return f"{number:.3e}"
        decimals = max(3 - math.floor(math.log10(abs(number))), 2 if abs(number) < 1e5 else 0)
        return f"{number:.{decimals}f}"
    return _CONTROL.sub(" ", str(value))


def format_pvalue(value: float) -> str:
    """Show a p-value to three decimals, and never as zero."""
    if is_missing(value):
        return "-"
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def listing(names: Sequence[str], most: int = 8) -> str:
    """Names joined by commas, with a count in place of a long tail."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def spreadsheet_text(text: str) -> str:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if risky and not _NUMBER.fullmatch(text) else text


def is_missing(value: object) -> bool:
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text).replace("--", "-{}-")


@dataclass(frozen=True)
class Table:
    """A DataFrame with its caption and, by column, a format string or function.

    ``marks`` has the frame's shape, and text to show after each number.
    """

    frame: pd.DataFrame
    caption: str = ""
    formats: Mapping[str, Format] = field(default_factory=dict)
    marks: pd.DataFrame | None = None

    @property
    def stubs(self) -> int:
        """How many leading columns label the rows."""
        return int(self.frame.index.nlevels)

    def rows(self, *, exact: bool = False) -> list[list[str]]:
        """The header and the body as text; ``exact`` keeps every digit of the numbers."""
        frame = self.frame
        columns = [
            [format_value(label) for label in frame.index.get_level_values(level)]
            for level in range(self.stubs)
        ]
        for name, values in frame.items():
            marks = [""] * len(values) if exact or self.marks is None else self.marks[name]
            cells = zip(values, marks, strict=True)
            columns.append([self._show(name, value, exact) + mark for value, mark in cells])
        names = ["" if name is None else format_value(name) for name in frame.index.names]
        names += [format_value(name) for name in frame.columns]
        return [names, *map(list, zip(*columns, strict=True))]

    def _show(self, column: Any, value: Any, exact: bool) -> str:
        if is_missing(value):
            return "" if exact else "-"
        if exact and isinstance(value, Real) and not isinstance(value, bool):
            return str(value)
        chosen = self.formats.get(column)
        if chosen is None:
            return format_pvalue(value) if "pvalue" in str(column) else format_value(value)
        return chosen(value) if callable(chosen) else format(value, chosen)

    def as_text(self) -> str:
        """Aligned columns; those that do not fit the width continue in a panel below."""
        rows = self.rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        stubs = list(range(self.stubs))
        panels = [list(stubs)]
        for column in range(self.stubs, len(widths)):
            needed = sum(widths[j] + 2 for j in panels[-1]) + widths[column]
            if needed > WIDTH and len(panels[-1]) > self.stubs:
                panels.append(list(stubs))
            panels[-1].append(column)
        lines = textwrap.wrap(format_value(self.caption), WIDTH)
        for number, panel in enumerate(panels):
            spare = WIDTH - sum(widths[j] + 2 for j in panel) + 2
            extra = min(max(spare, 0) // max(len(panel) - self.stubs, 1), 6)
            body = [
                "  ".join(
                    row[j].ljust(widths[j]) if j in stubs else row[j].rjust(widths[j] + extra)
                    for j in panel
                ).rstrip()
                for row in rows
            ]
            lines += [*([""] if number else []), body[0], "-" * WIDTH, *body[1:]]
        return "\n".join(lines)

    def as_html(self) -> str:
        """A ``table`` element with every cell escaped."""
        header, *body = [[html.escape(cell) for cell in row] for row in self.rows()]
        lines = ["<table>"]
        if self.caption:
            lines.append(f"<caption>{html.escape(self.caption)}</caption>")
        cells = "".join(
            f'<th scope="col" class="label">{cell}</th>' for cell in header[: self.stubs]
        )
        cells += "".join(f'<th scope="col">{cell}</th>' for cell in header[self.stubs :])
        lines.append(f"<thead><tr>{cells}</tr></thead><tbody>")
        for row in body:
            cells = "".join(f'<th scope="row">{cell}</th>' for cell in row[: self.stubs])
            cells += "".join(f"<td>{cell}</td>" for cell in row[self.stubs :])
            lines.append(f"<tr>{cells}</tr>")
        return "\n".join([*lines, "</tbody></table>"])

    def as_latex(self) -> str:
        """A booktabs ``tabular`` with every cell escaped."""
        header, *body = [" & ".join(map(latex_text, row)) + r" \\" for row in self.rows()]
        alignment = "l" * self.stubs + "r" * self.frame.shape[1]
        lines = [latex_text(self.caption) + r"\par"] if self.caption else []
        lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *body]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}\par\medskip"])


class Summary:
    """What every ``summary()`` returns. Print it, or export it with an ``as_`` method.

    Attributes
    ----------
    title : str
    facts : dict
        The figures at the head of the summary.
    tables : list of DataFrame
        The tables, at full precision.
    notes : list of str
        What a reader should know before trusting the tables.
    """

    def __init__(
        self,
        title: str,
        *,
        facts: Mapping[str, object] | None = None,
        tables: Iterable[Table] = (),
        notes: Iterable[str] = (),
        urgent: int = 0,
    ) -> None:
        self._urgent = urgent  # how many of the notes come before everything else
        self.title = format_value(title)
        self.facts = dict(facts or {})
        self.notes = [format_value(note) for note in notes]
        self._tables = list(tables)

    @property
    def tables(self) -> list[pd.DataFrame]:
        return [table.frame for table in self._tables]

    @property
    def _footnotes(self) -> list[str]:
        return self.notes[self._urgent :]

    def _shown_facts(self) -> list[tuple[str, str]]:
        return [(format_value(name), format_value(value)) for name, value in self.facts.items()]

    def _fact_lines(self) -> list[str]:
        """Short facts in two columns, then each long fact on lines of its own."""
        half = (WIDTH - 4) // 2
        short, long = [], []
        for name, value in self._shown_facts():
            if len(name) + len(value) + 2 <= half:
                short.append(f"{name}:" + value.rjust(half - len(name) - 1))
            else:
                long += textwrap.wrap(f"{name}: {value}", WIDTH, subsequent_indent="    ")
        middle = (len(short) + 1) // 2
        return ["    ".join(short[i::middle]) for i in range(middle)] + long

    def as_text(self) -> str:
        """Plain text that fits an 80-column terminal."""
        rule = "=" * WIDTH
        lines = [line.center(WIDTH).rstrip() for line in textwrap.wrap(self.title, WIDTH)]
        lines.append(rule)
        for note in self.notes[: self._urgent]:
            lines += [*textwrap.wrap(note, WIDTH), rule]
        if self.facts:
            lines += [*self._fact_lines(), rule]
        for table in self._tables:
            lines += [table.as_text(), rule]
        if self._footnotes:
            lines.append("Notes:")
        for number, note in enumerate(self._footnotes, 1):
            lines += textwrap.wrap(f"[{number}] {note}", WIDTH, subsequent_indent="    ")
        return "\n".join(lines)

    def as_html(self) -> str:
        """An HTML fragment, with all text escaped."""
        lines = ['<div class="bsbias-summary">', f"<h3>{html.escape(self.title)}</h3>"]
        lines += [f"<p><b>{html.escape(note)}</b></p>" for note in self.notes[: self._urgent]]
        if self.facts:
            lines.append('<table class="facts">')
            for name, value in self._shown_facts():
                name, value = html.escape(name), html.escape(value)
                lines.append(f'<tr><th scope="row">{name}</th><td>{value}</td></tr>')
            lines.append("</table>")
        lines += [table.as_html() for table in self._tables]
        if self._footnotes:
            lines += ["<ol>", *(f"<li>{html.escape(n)}</li>" for n in self._footnotes), "</ol>"]
        return "\n".join([*lines, "</div>"])

    def as_latex(self) -> str:
        """A LaTeX fragment, with all text escaped. It needs the booktabs package."""
        lines = [r"\begin{center}", rf"\textbf{{{latex_text(self.title)}}}\par\medskip"]
        lines += [latex_text(note) + r"\par\medskip" for note in self.notes[: self._urgent]]
        if self.facts:
            lines.append(r"\begin{tabular}{lp{0.6\linewidth}}")
            lines += [
                rf"{latex_text(name)} & {latex_text(value)} \\"
                for name, value in self._shown_facts()
            ]
            lines.append(r"\end{tabular}\par\medskip")
        lines += [*(table.as_latex() for table in self._tables), r"\end{center}"]
        if self._footnotes:
            items = [rf"\item {latex_text(note)}" for note in self._footnotes]
            lines += [r"\begin{enumerate}", *items, r"\end{enumerate}"]
        return "\n".join(lines)

    def as_csv(self) -> str:
        """CSV at full precision. Text that a spreadsheet would run gets a leading apostrophe."""
        rows = [[self.title], *([note] for note in self.notes[: self._urgent])]
        for name, value in self.facts.items():
            rows.append([name, str(value) if isinstance(value, Real) else format_value(value)])
        for table in self._tables:
            rows += [[], *([[table.caption]] if table.caption else []), *table.rows(exact=True)]
        rows += [[], *([note] for note in self._footnotes)]
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        writer.writerows([spreadsheet_text(cell) for cell in row] for row in rows)
        return buffer.getvalue()

    def __add__(self, other: Summary) -> Summary:
        """This summary, followed by the tables of ``other`` under its title, and by its notes."""
        more = [replace(table, caption=table.caption or other.title) for table in other._tables]
        tables, notes = [*self._tables, *more], [*self.notes, *other.notes]
        return Summary(
            self.title, facts=self.facts, tables=tables, notes=notes, urgent=self._urgent
        )

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
