"""What names a contract: OCC symbols, roots, and the words for call and put."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bsbias.data._reading._dates import parse_day
from bsbias.data._reading._frame import group_codes
from bsbias.data._reading._table import (
    RawTable,
    distinct,
    first_texts,
    is_missing_mark,
    spread_labels,
)

_OCC = re.compile(r"(?:O:|[.-])?([A-Z][A-Z0-9./]{0,5}?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})", re.ASCII)
_KINDS: dict[str, str | None] = dict.fromkeys(("c", "call", "calls", "ce", "ca"), "call")
_KINDS |= dict.fromkeys(("p", "put", "puts", "pe", "pa"), "put")
_KINDS |= dict.fromkeys(("xx", "ff", "fut", "future"))  # futures, in an exchange's daily file
_INDEX_OF_ROOT = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "NDXP": "NDX"}
_INDEX_OF_ROOT |= {"RUTW": "RUT", "RUTQ": "RUT", "VIXW": "VIX", "DJXW": "DJX"}


class Symbol(NamedTuple):
    root: str
    expiry: Any
    kind: str
    strike: float


def parse_symbol(text: str) -> Symbol | None:
    """The terms in an OCC option symbol, with or without its padding; None if it is not one.

    Examples
    --------
    >>> symbol = parse_symbol("XYZ   240119C00152500")
    >>> symbol.root, str(symbol.expiry)[:10], symbol.kind, symbol.strike
    ('XYZ', '2024-01-19', 'call', 152.5)
    """
    match = _OCC.fullmatch(text.strip().upper())
    if match is None:
        return None
    root, year, month, day, kind, strike = match.groups()
    expiry = parse_day(f"20{year}-{month}-{day}")[0]
    if np.isnat(expiry):
        return None
    return Symbol(root, expiry, "call" if kind == "C" else "put", int(strike) / 1000)


def holds_symbols(column: pd.Series) -> bool:
    probe = first_texts(column, 20)
    return 2 * sum(parse_symbol(text) is not None for text in probe) > len(probe)


def holds_kinds(column: pd.Series) -> bool:
    return any(_KINDS.get(text.casefold()) for text in first_texts(column))


def holds_both_kinds(column: pd.Series) -> bool:
    return {_KINDS.get(text.casefold()) for text in first_texts(column)} == {"call", "put"}


def underlying_of(root: str) -> str:
    """The ticker behind a root: weekly index roots and adjusted ones (XYZ1) share theirs."""
    return _INDEX_OF_ROOT.get(root, root.rstrip("0123456789") or root)


def underlyings_of_roots(column: pd.Series) -> Any:
    codes, roots = distinct(column)
    return spread_labels(codes, [underlying_of(root) or None for root in roots])


def roots_of_symbols(column: pd.Series) -> Any:
    """The root of each option symbol; empty for any other identifier."""
    codes, texts = distinct(column)
    return spread_labels(codes, [m[1] if (m := _OCC.fullmatch(text)) else "" for text in texts])


def terms_of_symbols(table: RawTable, name: Any, wanted: list[str]) -> dict[str, Any]:
    """The ``wanted`` ones of expiry, strike, kind and underlying, from a column of symbols."""
    codes, texts = distinct(table.frame[name])
    symbols = [parse_symbol(text) for text in texts]
    for code, symbol in enumerate(symbols):
        if symbol is None and not is_missing_mark(texts[code]) and wanted != ["underlying"]:
            raise table.refusal(
                name,
                int((codes == code).argmax()),
                "which is not an option symbol like XYZ240119C00152500. Correct it, or give "
                f"the columns {', '.join(wanted)}.",
            )
    terms = {
        "expiry": np.array([s.expiry if s else "NaT" for s in symbols], "datetime64[us]"),
        "strike": np.array([s.strike if s else np.nan for s in symbols]),
    }
    labels = {
        "kind": [s.kind if s else None for s in symbols],
        "underlying": [underlying_of(s.root) if s else None for s in symbols],
    }
    return {
        role: terms[role][codes] if role in terms else spread_labels(codes, labels[role])
        for role in wanted
    }


def contract_names(column: pd.Series) -> Any:
    """Identifiers as text, with option symbols in one spelling."""
    codes, texts = distinct(column)
    names = []
    for text in texts:
        match = _OCC.fullmatch(text.upper())
        names.append("".join(match.groups()) if match else None if is_missing_mark(text) else text)
    return spread_labels(codes, names)


def contracts_from_roots(frame: pd.DataFrame) -> Any:
    """An OCC symbol for each row, from its root, expiry, kind and strike."""
    terms = ["root", "expiry", "strike", "kind"]
    codes = group_codes(frame, terms)
    first = frame.iloc[np.unique(codes, return_index=True)[1]]
    first = first.reindex(columns=terms, fill_value="call")
    names = [
        f"{'' if pd.isna(root) else root}{expiry:%y%m%d}{kind[0].upper()}{strike * 1000:08.0f}"
        if pd.notna(expiry) and pd.notna(strike) and pd.notna(kind)
        else None
        for root, expiry, strike, kind in first.itertuples(index=False)
    ]
    return spread_labels(codes, names)


def kinds_from_flags(table: RawTable, name: Any, kind: str) -> Any:
    """A column that is true for one ``kind``, as "call" and "put"."""
    other = "put" if kind == "call" else "call"
    words = dict.fromkeys(("1", "1.0", "true", "yes", "t", "y"), kind)
    words |= dict.fromkeys(("0", "0.0", "false", "no", "f", "n"), other)
    return _translated(table, name, words, "which is neither true nor false. Write 1 or 0.")


def read_kinds(table: RawTable, name: Any) -> Any:
    """A column as "call" and "put"."""
    column = table.frame[name]
    if not table.untyped and (column.isin(["call", "put"]) | column.isna()).all():
        return column
    complaint = 'which is neither a call nor a put. Write "call" or "put" (or C or P).'
    return _translated(table, name, _KINDS, complaint)


def _translated(table: RawTable, name: Any, words: Mapping[str, str | None], complaint: str) -> Any:
    codes, texts = distinct(table.frame[name])
    for code, text in enumerate(texts):
        if text.casefold() not in words and not is_missing_mark(text):
            raise table.refusal(name, int((codes == code).argmax()), complaint)
    return spread_labels(codes, [words.get(text.casefold()) for text in texts])
