"""A table as LaTeX floats that need only booktabs, and fit a standard article's page."""

from __future__ import annotations

from collections.abc import Sequence
from string import ascii_lowercase, digits

from bsbias._summary import latex_text
from bsbias._tables._block import Entry
from bsbias._tables._layout import Layout

# The article class at 10 points has the narrowest text in common use, for the size of its type.
_PAGE_WIDTH, _PAGE_HEIGHT = 345, 550
# In points: the width of a digit, and the height of a line, with the space around panels.
_SIZES = {"small": (4.6, 11.6), "footnotesize": (4.25, 10.1), "scriptsize": (4.0, 8.6)}
_GAP = 5
# In hundredths of a digit's width. Capitals and signs have `_WIDE`.
_WIDTHS = {
    **dict.fromkeys(ascii_lowercase + "*/–", 105),
    **dict.fromkeys(digits, 100),
    **dict.fromkeys(" .,:()fijlrst", 70),
    **dict.fromkeys("mw", 160),
}
_WIDE = 155
_NOTE_LETTERS = 80


def _width(layout: Layout, size: str) -> float:
    stubs, texts, marks = layout.widths(lambda text: sum(_WIDTHS.get(x, _WIDE) for x in text))
    gaps = _GAP * (len(stubs) + len(texts) - 1)
    return _SIZES[size][0] * sum([*stubs, *texts, *marks]) / 100 + gaps


def _entry(entry: Entry, room: int) -> str:
    """Each entry keeps ``room`` for marks, and a bracket hangs in it, so that digits line up."""
    text = entry.text.replace("-", "$-$") if entry.is_number else latex_text(entry.text)
    if entry.is_number and text.endswith(")"):
        text = text[:-1] + r"\rlap{)}"
    if entry.mark:
        text += rf"\rlap{{\textsuperscript{{{latex_text(entry.mark)}}}}}"
    return text + (rf"\hphantom{{\textsuperscript{{{'*' * room}}}}}" if room and text else "")


def _tabular(layout: Layout) -> list[str]:
    depth, count, (_, texts, rooms) = len(layout.stubs), len(layout.heads), layout.widths()
    alignment = r"@{\extracolsep{\fill}}" + "l" * depth + "r" * count + "@{}"
    lines = [rf"\begin{{tabular*}}{{\linewidth}}{{{alignment}}}", r"\toprule"]
    if layout.spanners:
        cells, rules, first = [""] * depth, "", depth + 1
        for name, span in layout.spanners:
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{latex_text(name)}}}")
            rules += rf"\cmidrule{{{first}-{first + span - 1}}}" * bool(name)
            first += span
        lines += [" & ".join(cells) + r" \\", rules]
    # A short heading stands over the digits. A long one may reach over their marks.
    names = [
        _entry(Entry(name), room * (len(name) <= text))
        for (_, name), text, room in zip(layout.heads, texts, rooms, strict=True)
    ]
    lines.append(" & ".join([*map(latex_text, layout.stubs), *names]) + r" \\")
    for number, (title, rows) in enumerate(layout.panels):
        lines.append(r"\addlinespace" if number and title else r"\midrule")
        if title:
            cell = rf"\makebox[0pt][l]{{\textit{{{latex_text(title)}}}}}"
            lines.append(cell + r" \\")
        for labels, entries in layout.lines(rows):
            shown = map(_entry, entries, rooms)
            lines.append(" & ".join([*map(latex_text, labels), *shown]) + r" \\")
    return [*lines, r"\bottomrule", r"\end{tabular*}\par\smallskip"]


def as_latex(layout: Layout, caption: str, label: str | None, notes: Sequence[str]) -> str:
    """The largest type at which it fits. A table that is larger still is continued."""
    said = " ".join(notes)
    spare = _PAGE_HEIGHT - 50 - 9.5 * (len(said) // _NOTE_LETTERS + 1)
    fitting = [size for size in _SIZES if _width(layout, size) <= _PAGE_WIDTH]
    whole = [size for size in fitting if layout.height * _SIZES[size][1] <= spare]
    size = whole[0] if whole else "scriptsize" if fitting == ["scriptsize"] else "footnotesize"
    most = max(int(spare / _SIZES[size][1]), 20)
    pages: list[list[Layout]] = [[]]
    for columns in layout.across(lambda part: _width(part, size) <= _PAGE_WIDTH):
        for part in columns.down(most):
            if sum(other.height for other in pages[-1]) + part.height > most:
                pages.append([])
            pages[-1].append(part)

    lines = []
    for number, parts in enumerate(pages):
        lines.append(r"\begin{table}[htbp]")
        if number:
            lines.append(r"\centerline{\tablename~\thetable{} (continued)}")
        else:
            lines.append(rf"\caption{{{latex_text(caption)}}}")
            lines += [rf"\label{{{label}}}"] if label else []
        lines.append(rf"\smallskip\{size}\setlength{{\tabcolsep}}{{2pt}}")
        lines += [line for part in parts for line in _tabular(part)]
        if said and number == len(pages) - 1:
            lines.append(rf"\footnotesize\textit{{Notes:}} {latex_text(said)}\par")
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"
