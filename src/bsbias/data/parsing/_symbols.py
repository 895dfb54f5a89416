"""What names a contract: symbols and labels, roots, and the words for call and put."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bsbias.data._conventions import INDEX_OF_ROOT
from bsbias.data.files._table import (
    Labels,
    RawTable,
    arrow_text,
    as_code,
    cell_text,
    distinct,
    encode,
    first_texts,
    is_missing_mark,
    spread_labels,
)
from bsbias.data.parsing._dates import parse_day
from bsbias.data.parsing._frame import group_codes

_ROOT = r"(?P<root>[A-Z][A-Z0-9./]{0,5}?)"
_OCC = rf"^(?:O:|[.-])?{_ROOT} *(?P<day>\d{{6}})(?P<kind>[CP])(?P<milli>\d{{8}})$"
_STRIKE, _KIND = r"\$?(?P<strike>\d+(?:[.D]\d+)?)", r"(?P<kind>C|P|CALL|PUT)"
_DAY = r"(?P<day>\d{8}|\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d+|\d\d? ?[A-Z]{3} ?\d+|[A-Z]{3} \d\d?,? '?\d+)"
_COIN = r"(?P<root>[A-Z_]+)(?:-USD\w*)?"
_LABEL = rf"(?P<root>[A-Z][A-Z0-9./]*)(?: US)?[ |]+{_DAY}[ |]+"
# Each way of naming a contract, with the market that it shows.
_SPELLINGS = [
    (re.compile(pattern, re.ASCII), market)
    for pattern, market in (
        (_OCC, "us"),
        (rf"[.-]{_ROOT}(?P<day>\d{{6}}){_KIND}{_STRIKE}", "us"),  # brokers: .XYZ240119C152.5
        (rf"{_ROOT} +(?P<day>\d{{6}}){_KIND}(?P<milli>\d+)", "us"),  # OptionMetrics
        (rf".*\({_ROOT}(?P<year>\d\d)(?P<day>\d\d)(?P<code>[A-X]){_STRIKE}(-\w+)?\)", "us"),
        (rf"{_ROOT}_(?P<day>\d{{4}})(?P<late_year>\d\d){_KIND}{_STRIKE}", "us"),  # TD Ameritrade
        # Deribit's, and those of Bybit, Binance and OKX, whose options end at the same hour.
        (
            rf"{_COIN}-(?P<day>\d\d?[A-Z]{{3}}\d\d|\d{{6}})-{_STRIKE}-{_KIND}(?:-USD[TC])?",
            "deribit",
        ),
        (rf"{_LABEL}{_STRIKE} ?{_KIND}", None),  # XYZ 01/19/2024 152.50 C
        (rf"{_LABEL}{_KIND} ?{_STRIKE}(?: EQUITY| INDEX)?", None),
    )
]
_LONGEST = 80
KINDS: dict[str, str | None] = dict.fromkeys(("c", "call", "calls", "ce", "ca"), "call")
KINDS |= dict.fromkeys(("p", "put", "puts", "pe", "pa"), "put")
KINDS |= dict.fromkeys(("xx", "ff", "fut", "future"))  # futures, in an exchange's daily file


class Symbol(NamedTuple):
    root: str
    expiry: Any
    kind: str
    strike: float
    market: str | None


def _expiry(day: str) -> Any:
    """Labels with slashes are American, and have the month first."""
    return parse_day(f"20{day}" if day.isdigit() and len(day) == 6 else day)[0]


def parse_symbol(text: str) -> Symbol | None:
    """The terms in an option's symbol or label; None if it is neither.

    Examples
    --------
    >>> symbol = parse_symbol("XYZ   240119C00152500")
    >>> symbol.root, str(symbol.expiry)[:10], symbol.kind, symbol.strike
    ('XYZ', '2024-01-19', 'call', 152.5)
    """
    text = text.strip().upper()
    for pattern, market in _SPELLINGS if len(text) < _LONGEST else ():
        if match := pattern.fullmatch(text):
            terms = match.groupdict()
            if "code" in terms:  # Cboe's letters: A to L for the months of calls, and on for puts
                put, month = divmod(ord(terms["code"]) - ord("A"), 12)
                terms |= {"day": f"{terms['year']}{month + 1:02}{terms['day']}", "kind": "CP"[put]}
            expiry = _expiry(terms.get("late_year", "") + terms["day"])
            kind = "call" if terms["kind"][0] == "C" else "put"
            milli = terms.get("milli")
            strike = int(milli) / 1000 if milli else float(terms["strike"].replace("D", "."))
            return None if np.isnat(expiry) else Symbol(terms["root"], expiry, kind, strike, market)
    return None


class Symbols:
    """A column of symbols, as ``codes`` into the terms of its distinct ones."""

    def __init__(self, column: pd.Series) -> None:
        self.codes, texts = encode(arrow_text(column))
        # OCC symbols can number a million, so Arrow reads those, and `parse_symbol` the rest.
        texts = pc.utf8_trim_whitespace(texts)
        parts = pc.extract_regex(pc.utf8_upper(texts), _OCC).flatten()
        root, day, kind, milli = parts
        codes, days = encode(day)
        self.expiry = np.array([_expiry(d) for d in days.to_pylist()], "datetime64[us]")[codes]
        self.strike = np.asarray(milli.cast(pa.float64())) / 1000
        self.is_put = np.array(pc.equal(kind, "P").fill_null(False))
        self._roots = np.array(root.fill_null(""), dtype=object)
        names = pc.coalesce(pc.binary_join_element_wise(*parts, ""), texts)
        self._names = np.array(names, dtype=object)
        self.market: str | None = "us" if root.null_count < len(root) else None
        for code in np.flatnonzero(np.isnat(self.expiry)):
            self._read_other(int(code))

    def _read_other(self, code: int) -> None:
        text = cell_text(self._names[code])
        self._names[code] = None if is_missing_mark(text) else text
        self.strike[code], symbol = np.nan, parse_symbol(text)
        if symbol is not None:
            self._roots[code], self.expiry[code] = symbol.root, symbol.expiry
            self.strike[code], self.is_put[code] = symbol.strike, symbol.kind == "put"
            self.market = self.market or symbol.market

    def names(self) -> Any:
        return spread_labels(self.codes, self._names.tolist())

    def roots(self) -> Labels:
        codes, names = pd.factorize(self._roots)
        return Labels(codes[self.codes], names.tolist())

    def terms(self, table: RawTable, name: Any, wanted: list[str]) -> dict[str, Any]:
        """The ``wanted`` ones of expiry, strike, kind and underlying."""
        unread = np.isnan(self.strike)
        bad = unread & pd.notna(self._names)
        if bad.any() and set(wanted) - {"underlying"}:
            raise table.refusal(
                name,
                int(bad[self.codes].argmax()),
                "which is not an option symbol like XYZ240119C00152500. Correct it, or give "
                f"the columns {', '.join(wanted)}.",
            )
        kinds = np.where(unread, 2, self.is_put)
        makers: dict[str, Callable[[], Any]] = {
            "expiry": lambda: self.expiry[self.codes],
            "strike": lambda: self.strike[self.codes],
            "kind": lambda: spread_labels(kinds[self.codes], ["call", "put", None]),
            "underlying": lambda: underlyings_of_roots(self.roots()),
        }
        return {role: makers[role]() for role in wanted}


def holds_symbols(column: pd.Series) -> bool:
    probe = first_texts(column, 20)
    return 2 * sum(parse_symbol(text) is not None for text in probe) > len(probe)


def holds_kinds(column: pd.Series) -> bool:
    return any(KINDS.get(as_code(text)) for text in first_texts(column))


def holds_both_kinds(column: pd.Series) -> bool:
    return {KINDS.get(as_code(text)) for text in first_texts(column)} == {"call", "put"}


def bare(ticker: object) -> str:
    """A ticker without the mark that vendors put before an index, as in ^SPX or $SPX."""
    return str(ticker).lstrip("^$._")


def underlying_of(root: str) -> str:
    """The ticker behind a root: weekly index roots and adjusted ones (XYZ1) share theirs."""
    return INDEX_OF_ROOT.get(root, root.rstrip("0123456789") or root)


def underlyings_of_roots(roots: Labels) -> Any:
    return spread_labels(roots.codes, [underlying_of(root) or None for root in roots.names])


def split_strikes(table: RawTable, name: Any) -> Any:
    """Strip the kind from strikes such as 62.00C, and return the kinds; None for plain strikes."""
    column, pattern = table.frame[name], re.compile(r"(.*\d) ?([CP]E?|CALL|PUT)", re.I)
    if column.dtype.kind not in "OU" or not any(map(pattern.fullmatch, first_texts(column, 20))):
        return None
    codes, texts = distinct(column)
    found = [pattern.fullmatch(text) for text in texts]
    strikes = [match[1] if match else text for match, text in zip(found, texts, strict=True)]
    table.frame[name] = spread_labels(codes, strikes)
    return spread_labels(codes, [match and KINDS[match[2].casefold()] for match in found])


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
    words = dict.fromkeys(("1", "true", "yes", "t", "y"), kind)
    words |= dict.fromkeys(("0", "false", "no", "f", "n"), other)
    return _translated(table, name, words, "which is neither true nor false. Write 1 or 0.")


def read_kinds(table: RawTable, name: Any, codes: Mapping[str, Any]) -> Any:
    """A column as "call" and "put", by the user's ``codes`` and by the usual words."""
    column = table.frame[name]
    if not table.untyped and (column.isin(["call", "put"]) | column.isna()).all():
        return column
    complaint = (
        'which is neither a call nor a put. Write "call" or "put" (or C or P), or say what each '
        "code means with kinds=."
    )
    return _translated(table, name, {**KINDS, **codes}, complaint)


def _translated(table: RawTable, name: Any, words: Mapping[str, str | None], complaint: str) -> Any:
    codes, texts = distinct(table.frame[name])
    for code, text in enumerate(texts):
        if as_code(text) not in words and not is_missing_mark(text):
            raise table.refusal(name, int((codes == code).argmax()), complaint)
    return spread_labels(codes, [words.get(as_code(text)) for text in texts])
