"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bsbias._typing import Floats
from bsbias.data.files._table import (
    RawTable,
    arrow_text,
    as_labels,
    distinct,
    first_texts,
    is_constant,
    is_missing_mark,
)
from bsbias.exceptions import AmbiguousDataError, DataError

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[£¤¥€₠-₿]|Rs\.?|kr\.?|zł|Kč|Fr\.|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|HKD|SGD"
    r"|CNY|INR|KRW|TWD|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|VND)"
)
_DRESS = re.compile(
    rf"(?P<sign>[-+]?) ?{_CURRENCY}? ?(?P<inner>[-+]?)(?P<body>[\d.,].*?) ?"
    rf"(?:{_CURRENCY}|(?P<percent>%))?(?P<after>-?)"
)
_FRACTION = re.compile(r"(?:(\d+)[ -])?(\d{1,3})/([1-9]\d{0,2})")
_VULGAR = re.compile(r" ?([¼-¾⅐-⅞])")
_PLAIN = str.maketrans({"−": "-", "–": "-", "⁄": "/", "’": "'"})


def _body(decimal: str, group: str) -> re.Pattern[str]:
    """Digits in groups of three, or of two and then three as in India."""
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{group} '])(?:(?:\d{{3}}(?P=by))*|(?:\d\d(?P=by))*)\d{{3}}"
    return re.compile(
        rf"(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_BODIES = {".": _body(".", ","), ",": _body(",", ".")}


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number that ``text`` spells: NaN for a mark of missing, and None if it is no number.

    Examples
    --------
    >>> parse_number("$1,234.50"), parse_number("2 5/8"), parse_number("4,5 %", ",")
    (1234.5, 2.625, 0.045)
    """
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _VULGAR.sub(r" \1", text)).translate(_PLAIN)
    text = text.strip().lstrip("'")
    if is_missing_mark(text) or is_missing_mark(text.strip("$€£ ")):
        return np.nan
    if text.lstrip("+-").casefold() in ("inf", "infinity"):
        return -np.inf if text[0] == "-" else np.inf
    bracketed = re.fullmatch(rf"{_CURRENCY}? ?\((.*)\)", text)
    match = _DRESS.fullmatch(f"-{bracketed[1]}" if bracketed else text)
    if match is None or len(sign := match["sign"] + match["inner"] + match["after"]) > 1:
        return None
    body = match["body"]
    if fraction := _FRACTION.fullmatch(body):
        whole, top, bottom = (float(part or 0) for part in fraction.groups())
        if top >= bottom:
            return None
        value = whole + top / bottom
    elif parts := _BODIES[decimal].fullmatch(body):
        value = float(body.replace(parts["by"] or " ", "").replace(decimal, "."))
    else:
        return None
    if match["percent"]:
        # Moving the point in the text gives the very number that the decimal would have been.
        digits, _, power = repr(value).partition("e")
        value = float(f"{digits}e{int(power or 0) - 2}") if np.isfinite(value) else value
    return -value if sign == "-" else value


def _marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some text can only be read with."""
    marks = set()
    for text in texts:
        if "." in text or "," in text:
            possible = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(possible) == 1:
                marks.add(possible[0])
    return marks


def holds_percentages(column: pd.Series) -> bool:
    return column.dtype.kind in "OU" and any(text.endswith("%") for text in first_texts(column))


def _cast(column: pd.Series, to: Any) -> Any:
    """The column by Arrow's strict and fast conversion; None if any cell resists it."""
    text = arrow_text(column)
    try:
        text[:100].cast(to)
        if is_constant(text):
            return np.repeat(text[:1].cast(to).to_numpy(zero_copy_only=False), len(text))
        return text.cast(to).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


class NumberReader:
    """Reads a table's columns as numbers, taking the decimal mark from the table as a whole."""

    def __init__(self, table: RawTable, decimal: str | None) -> None:
        self._table, self._decimal = table, decimal

    @cached_property
    def _marks(self) -> set[str]:
        marks: set[str] = set()
        for _, column in self._table.frame.items():
            if column.dtype.kind in "OU":
                probe = column.iloc[:: len(column) // 1000 + 1]
                marks |= _marks_shown({text for text in probe.tolist() if isinstance(text, str)})
        return marks

    def read(self, name: Any) -> Floats:
        """The column as float64, or an error that names the first cell that is no number."""
        column = self._table.frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype | pd.SparseDtype):
            column = column.astype(object)
        if column.dtype.kind == "f" and column.dtype.itemsize == 4:
            # By its shortest spelling, so that a stored 0.9 does not become 0.89999998.
            return np.asarray(pa.array(column).cast(pa.string()).cast(pa.float64()))
        if column.dtype.kind in "fiu":
            return np.asarray(column.to_numpy(float, na_value=np.nan))
        if column.dtype != object and pd.api.types.is_string_dtype(column.dtype):
            return self._from_text(name, column)
        column = column.astype(object)
        numeric = np.zeros(len(column), dtype=bool)
        if pd.api.types.infer_dtype(column) != "string":
            numeric[:] = [
                isinstance(cell, Number) and not isinstance(cell, bool | complex) for cell in column
            ]
        values = self._from_text(name, column.mask(numeric, None)).copy()
        values[numeric] = column[numeric].to_numpy(float)
        return values

    def _from_text(self, name: Any, column: pd.Series) -> Floats:
        plain = None if self._decimal == "," else _cast(column, pa.float64())
        probe = (text for part in (column.iloc[:100], column) for text in first_texts(part))
        # Only a column like 1.250, 2.500 could be thousands.
        if plain is not None and (
            self._decimal
            or any(_marks_shown([text]) for text in probe)
            or not pc.any(pc.match_substring(arrow_text(column), ".")).as_py()
        ):
            return np.asarray(plain)
        codes, texts = distinct(column)
        mark = self._decimal or self._settle(name, codes, texts)
        values = [parse_number(text, mark) for text in texts]
        if None in values:
            position = int((codes == values.index(None)).argmax())
            other = parse_number(texts[codes[position]], "," if mark == "." else ".") is not None
            raise self._table.refusal(
                name,
                position,
                f"which is not a number with the decimal mark {mark!r}. Use one mark throughout."
                if other
                else "which is not a number. Correct it, or leave the cell empty.",
            )
        return np.array(values, dtype=float)[codes]

    def _settle(self, name: Any, codes: Any, texts: list[str]) -> str:
        own = next((marks for text in texts if (marks := _marks_shown([text]))), None)
        if own:
            return own.pop()
        doubtful = [i for i, t in enumerate(texts) if re.search(r"\d[.,]\d", t) and parse_number(t)]
        if not doubtful:
            return "."
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if not self._marks and self._table.decimal and not any("," in texts[i] for i in doubtful):
            return self._table.decimal
        raise self._table.refusal(
            name,
            int((codes == doubtful[0]).argmax()),
            "where the mark may be a decimal mark or may separate thousands. Say which with "
            'decimal="." or decimal=",".',
            AmbiguousDataError,
        )

    def infer(self, name: Any) -> Any:
        """A column that has no role: as numbers or truth values if all its cells are, else text."""
        column = self._table.frame[name]
        if column.dtype.kind not in "OU":
            return column
        probe = first_texts(column)
        if probe and {text.casefold() for text in probe} <= {"true", "false"}:
            if (truths := _cast(column, pa.bool_())) is not None:
                return truths
        elif not any(re.match(r"0\d|\d+/", text) for text in probe):  # codes, not quantities
            if not column.hasnans and (whole := _cast(column, pa.int64())) is not None:
                return whole
            if all(parse_number(t) is not None or _marks_shown([t]) for t in probe[:20]):
                try:
                    return self.read(name)
                except DataError:
                    pass
        return as_labels(column)
