"""A table as its source wrote it, before any column has a meaning."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bsbias._typing import Bools, Ints
from bsbias.exceptions import DataError, ReadError

HEADER_SEARCH = 100
MAX_COLUMNS = 2_000
_MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "−", ".", "..", "?", "\\n", "<na>", "(null)", "(blank)"}
    | {"na", "n/a", "n.a.", "n.a", "nan", "nat", "nd", "n/d", "null", "none", "nil", "missing"}
    | {"#n/a", "#na", "#nv", "#n/d", "#n/a n/a", "#value!", "#div/0!", "#num!", "#ref!", "#null!"}
)
_NO = frozenset({"0", "false", "f", "no", "n"})
_TICKERS_LIKE_MISSING = frozenset({"NA", "NAN", "NAT", "ND"})
_TOTALS = re.compile(
    r"\W*(grand |sub)?(totals?|sum|summe|gesamt|average|mean|count|source|notes?)\b", re.I
)


@dataclass
class RawTable:
    """Cells under their own headers. A file's rows are indexed by their line numbers.

    ``untyped`` tables come from text or spreadsheets, so even their unknown columns need a type.
    ``decimal`` is the decimal mark to assume where the numbers themselves do not show it.
    ``titles`` are the lines above the header, and ``skipped`` the cells of remarks below it.
    ``headers`` has the source's own words for columns that were made from several of its own.
    ``damaged`` says, by line, what is wrong with each that has too many fields.
    """

    frame: pd.DataFrame
    source: str | None = None
    untyped: bool = False
    decimal: str | None = "."
    titles: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    headers: dict[Any, str] = field(default_factory=dict)
    repeated: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    line: str = "row"
    damaged: dict[int, str] = field(default_factory=dict)

    def where(self, position: int) -> str:
        """The user's name for a row."""
        place = f"{self.line} {self.frame.index[position]}"
        return place if self.source is None else f"{place} of {self.source}"

    def refusal(
        self, name: Any, position: int, complaint: str, error: type[DataError] = DataError
    ) -> DataError:
        """An error about one cell."""
        value = str(self.frame[name].iloc[position])[:60]
        return error(f"Column {name!r} holds {value!r} in {self.where(position)}, {complaint}")


def check_width(count: int, source: str | None) -> None:
    if count > MAX_COLUMNS:
        raise ReadError(
            f"{source or 'The table'} has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Give each quote a row, and keep only the columns that you need."
        )


def as_code(text: str) -> str:
    """A code or a flag, without the case, width and ``.0`` that other programs may give it."""
    return re.sub(r"[.,]0+$", "", unicodedata.normalize("NFKC", text).casefold())


def says_yes(text: str) -> bool:
    return not is_missing_mark(text) and as_code(text) not in _NO


def key(name: object) -> str:
    """A column's name without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def in_words(names: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def is_missing_mark(text: str) -> bool:
    return text.casefold() in _MISSING


def cell_text(value: object) -> str:
    """A cell as text. Whole numbers lose the ``.0`` that spreadsheets give them."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = str(value).strip().strip("\u200b\ufeff")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def is_constant(cells: Any) -> bool:
    """A ticker or a rate often fills its column, which is seen far sooner than it is parsed."""
    if not len(cells) or cells.null_count:
        return False
    return all(pc.all(pc.equal(some, cells[0])).as_py() for some in (cells[-100:], cells))


def distinct(column: pd.Series) -> tuple[Ints, list[str]]:
    """Codes into the column's distinct texts. The last text is empty, for missing values."""
    if column.dtype == pd.ArrowDtype(pa.string()) and is_constant(pa.array(column)):
        return np.zeros(len(column), np.intp), [cell_text(column.iloc[0]), ""]
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # cells that hold lists
        codes, values = pd.factorize(column.map(str))
    texts = [cell_text(value) for value in values.tolist()]
    return np.where(codes < 0, len(texts), codes), [*texts, ""]


@dataclass(frozen=True)
class Labels:
    """A column of few distinct texts, as ``codes`` into its ``names``."""

    codes: Ints
    names: list[str]

    @classmethod
    def of(cls, column: pd.Series) -> Labels:
        return cls(*distinct(column))

    def among(self, words: Collection[str], *, fold: bool = False) -> Bools:
        """Which rows hold one of ``words``; with ``fold``, as `as_code` spells them."""
        names = list(map(as_code, self.names)) if fold else self.names
        hits = np.array([name in words for name in names], dtype=bool)
        return hits[self.codes] if hits.any() else np.zeros(len(self.codes), dtype=bool)

    def column(self) -> Any:
        return spread_labels(self.codes, [None if is_missing_mark(n) else n for n in self.names])


def first_texts(column: pd.Series, count: int = 200) -> list[str]:
    """Some values from all along a column, without the missing ones."""
    step = len(column) // count + 1
    if step > 1 and isinstance(column.array, pd.arrays.ArrowExtensionArray):
        # Arrow would join all its chunks to take a slice with a step.
        cells = pa.array(column)
        probe = [cells[i].as_py() for i in range(0, len(cells), step) if cells[i].is_valid]
    else:
        probe = column.iloc[::step].dropna().tolist()
    return [text for text in map(cell_text, probe) if not is_missing_mark(text)]


def spread_labels(codes: Ints, labels: Sequence[str | None]) -> Any:
    """A column of text in the default type of the installed pandas."""
    values = pd.Series([*labels, ""]).array.take(codes)
    return values.to_numpy() if values.dtype.name == "object" else values


def as_labels(column: pd.Series) -> Any:
    """A column of names, trimmed, with the marks for missing made missing."""
    codes, texts = distinct(column)
    texts = [unicodedata.normalize("NFKC", text) for text in texts]
    return spread_labels(
        codes, [None if is_missing_mark(t) and t not in _TICKERS_LIKE_MISSING else t for t in texts]
    )


def arrow_text(column: pd.Series) -> Any:
    """A column as Arrow strings, without a copy if it already is."""
    if isinstance(column.dtype, pd.StringDtype) or column.dtype == pd.ArrowDtype(pa.string()):
        return pa.array(column).cast(pa.string())
    codes, texts = distinct(column)
    return pa.array([text or None for text in texts], pa.string()).take(codes)


def encode(texts: Any) -> tuple[Ints, Any]:
    """Codes into the distinct ones of Arrow's ``texts``, where a missing one is empty."""
    coded = (texts.fill_null("") if texts.null_count else texts).dictionary_encode()
    chunks = coded.chunks if isinstance(coded, pa.ChunkedArray) else [coded]
    if not chunks:
        return np.zeros(0, np.intp), pa.array([], pa.string())
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks], dtype=np.intp)
    return codes, chunks[-1].dictionary


def unique_names(names: Iterable[Any]) -> tuple[list[Any], set[str]]:
    """Names with repeats numbered as pandas does (``Bid``, ``Bid.1``), and those that repeat."""
    names = list(names)
    taken, seen, result = set(names), Counter[Any](), []
    for name in names:
        new = name
        while seen[name] and new in taken:
            new = f"{name}.{seen[name]}"
            seen[name] += new in taken
        seen[name] += 1
        taken.add(new)
        result.append(new)
    return result, {name for name, count in seen.items() if count > 1}


def header_score(cells: Sequence[object], known: Collection[str]) -> tuple[int, int]:
    """How much a row looks like the header: its known names, else its width."""
    keys = [key(cell) for cell in cells]
    filled = sum(map(bool, keys))
    count = len({name for name in keys if name in known}) if filled > 1 else 0
    return count, 0 if count else filled


def under_header(table: RawTable, header: Sequence[object]) -> RawTable:
    """Name the columns, and skip blank rows, repeats of the header, units and footers."""
    frame = table.frame
    names = [cell_text(cell) for cell in header]
    used = [i for i, name in enumerate(names) if name or frame.iloc[:, i].notna().any()]
    frame, names = frame.iloc[:, used], [names[i] or f"column_{i + 1}" for i in used]
    blank, echo = np.ones(len(frame), dtype=bool), np.ones(len(frame), dtype=bool)
    for name, (_, column) in zip(names, frame.items(), strict=True):
        if blank.any():
            blank &= column.isna().to_numpy()
        if echo.any():
            echo &= (column == name).to_numpy(bool, na_value=False)
    if (blank | echo).any():
        frame = frame[~(blank | echo)]
    start = next((i for i in range(min(len(frame), 3)) if _has_digits(frame.iloc[i])), 0)
    for label in frame.index[:start]:
        table.notes.append(f"Skipped {table.line} {label}, which has no numbers.")
        table.skipped += map(cell_text, frame.loc[label].dropna())
    frame = frame.iloc[start:]
    end = len(frame)
    while end > max(1, len(frame) - HEADER_SEARCH) and _is_footer(frame, end - 1):
        end -= 1
    if end < len(frame):
        table.notes.append(f"Skipped the footer, from {table.line} {frame.index[end]}.")
    names, table.repeated = unique_names(names)
    table.frame = frame.iloc[:end].set_axis(names, axis=1)
    return table


def _has_digits(row: pd.Series) -> bool:
    return any(re.search(r"\d", str(cell)) for cell in row.dropna())


def _is_footer(frame: pd.DataFrame, position: int) -> bool:
    """Whether a row is a remark or a total: emptier than the first row, and unlike it."""
    row, first = frame.iloc[position], frame.iloc[0]
    filled, usual = row.dropna(), first.count()
    text, above = cell_text(filled.iloc[0]), cell_text(first[filled.index[0]])
    # SUM is a ticker too, so a full row is a total only if the word stands among dates or numbers.
    if _TOTALS.match(text) and text != above and (len(filled) < usual or re.search(r"\d", above)):
        return True
    unlike = re.sub(r"\d+", "0", text) != re.sub(r"\d+", "0", cell_text(first.dropna().iloc[0]))
    return bool(2 * len(filled) <= usual and unlike)
