"""Which column plays which role."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bsbias.data.files._table import RawTable, first_texts, key
from bsbias.data.parsing._dates import holds_dates, is_clock
from bsbias.data.parsing._frame import marks_of
from bsbias.data.parsing._symbols import holds_both_kinds, holds_kinds, holds_symbols
from bsbias.data.vendors._layouts import COMMON_NAMES, LABELS, VAGUE_KINDS, Layout
from bsbias.exceptions import AmbiguousDataError, MissingColumnError, SpecificationError

_ROLE_OF_NAME = {name: role for role, names in COMMON_NAMES.items() for name in names}
_UNIT = re.compile(r"\s*[(\[](in )?([$€£¥₹]|usd|eur|gbp|chf|jpy|inr|rs\.?|years?)[)\]]\s*$", re.I)

_DRESS = r"(?:close|closing|last|final|eod|end|best|nbbo|quote|option|opt|price|px|pr|usd)*"
_DRESSED_BID = re.compile(rf"{_DRESS}bid{_DRESS}(?:\d{{4}}|1)?")


def name_key(name: object) -> str:
    """As `key`, also without a currency in brackets."""
    return key(_UNIT.sub("", str(name)))


class Roles:
    """Finds a role's column on demand, so that only the roles in use have to be unambiguous.

    The user's choice comes first, then our own name for the role, then the layout's names, then
    the common ones. ``found`` records the columns that were asked for, and ``unwanted`` those
    whose role the user has switched off. Those in ``guessed`` keep their own names too.
    """

    def __init__(self, table: RawTable, layout: Layout, chosen: Mapping[Any, Any]) -> None:
        self._table = table
        self.chosen = dict(self._choice(*pair) for pair in chosen.items())
        self.found: dict[str, Any] = {}
        self.guessed: dict[str, Any] = {}
        self._settled = dict(self.chosen)
        self._candidates: dict[str, list[Any]] = {}
        keys = {name: name_key(name) for name in table.frame.columns}
        own = [(n, n) for n in keys if n in COMMON_NAMES and self._by_content(n, n) == n]
        own = [pair for pair in own if pair[0] not in layout.ignored.split()]
        listed = [
            (role, name)
            for role, words in layout.columns.items()
            for word in words.split()
            for name in keys
            if keys[name] == word
        ]
        # In a vendor's file a plain "bid" is one exchange's, where the layout names the best.
        # Likewise a plain "close" may be the stock's.
        first = [pair for pair in listed if pair[0] in ("bid", "ask", "spot")]
        for role, name in [*first, *own, *listed]:
            self._settle(role, name)
        for name, word in keys.items():
            if word in layout.ignored.split():
                continue
            role = self._by_content(name, _ROLE_OF_NAME.get(word) or _labelled(word))
            if role is not None and name not in self._settled.values():
                self._candidates.setdefault(role, []).append(name)
        self._search_quotes(keys)
        self._search_unnamed()
        unset = [role for role, name in self.chosen.items() if name is None]
        self.unwanted = [name for role in unset for name in self._candidates.get(role, [])]

    def _choice(self, role: Any, name: Any) -> tuple[str, Any]:
        """One entry of ``columns=``, which may be written either way round."""
        if role in COMMON_NAMES and name is None:
            return role, None
        for ours, theirs in ((role, name), (name, role)):
            if isinstance(ours, str) and ours in COMMON_NAMES:
                matches = [c for c in self._table.frame.columns if c == theirs]
                matches += [c for c in self._table.frame.columns if key(c) == key(theirs)]
                # An earlier reading may have given the column our name for it.
                sources = marks_of(self._table.frame).get("sources", {}).items()
                matches += [c for c, was in sources if was == theirs and c in self._table.frame]
                if matches:
                    return ours, matches[0]
        if role not in COMMON_NAMES and str(name) not in COMMON_NAMES:
            raise SpecificationError(
                f"columns= has no role {role!r}. The roles are {', '.join(COMMON_NAMES)}."
            )
        raise MissingColumnError(
            f"{self._table.source or 'The data'} has no column "
            f"{name if role in COMMON_NAMES else role!r}. Its columns are "
            f"{', '.join(map(str, self._table.frame.columns))}."
        )

    def _settle(self, role: str, name: Any) -> None:
        if role not in self._settled and name not in self._settled.values():
            self._settled[role] = name

    def _by_content(self, name: Any, role: str | None) -> str | None:
        """The role of a column whose name has two usual meanings."""
        column = self._table.frame[name]
        if role == "maturity" and holds_dates(column):
            return "expiry"
        if role == "ends" and not holds_dates(column):
            return None
        if role == "underlying" and holds_symbols(column):
            return "contract"
        if role == "underlying" and key(name) == "underlying" and _holds_prices(column):
            return "spot"
        if role == "kind" and name != "kind" and key(name) in VAGUE_KINDS:
            return role if holds_kinds(column) else None
        return role

    def _search_quotes(self, keys: Mapping[Any, str]) -> None:
        """A bid and an ask under longer names, such as close_bid, if there is just one pair."""
        if any(role in self.chosen or self.has(role) for role in ("bid", "ask")):
            return
        names = {word: name for name, word in keys.items() if not self.uses(name)}
        pairs = [
            (names[word], names[other])
            for word in filter(_DRESSED_BID.fullmatch, names)
            for other in (word.replace("bid", "ask"), word.replace("bid", "offer"))
            if other in names
        ]
        if len(pairs) == 1:
            self.guessed = dict(zip(("bid", "ask"), pairs[0], strict=True))
            self._settled |= self.guessed

    def uses(self, name: Any) -> bool:
        """Whether a column has a role, or could have one."""
        return name in self._settled.values() or any(name in c for c in self._candidates.values())

    def _search_unnamed(self) -> None:
        """Puts must never pass for calls, so kinds and symbols are found under any name."""
        for role, holds in (("kind", holds_both_kinds), ("contract", holds_symbols)):
            if (
                role not in self.chosen
                and not self.has(role)
                and not (self.has("kind") and self.has("strike"))
            ):
                self._candidates[role] = [
                    name
                    for name, column in self._table.frame.items()
                    if column.dtype.kind in "OU"
                    and name not in self._settled.values()
                    and holds(column)
                ]

    def has(self, role: str) -> bool:
        if role in self._settled:
            return self._settled[role] is not None
        return bool(self._candidates.get(role))

    def peek(self, role: str) -> Any:
        """The first column that could fill a role, or None."""
        if not self.has(role):
            return None
        return self._settled[role] if role in self._settled else self._candidates[role][0]

    def first(self, role: str) -> Any:
        """As `get`, for a role that is not worth a refusal if two columns could fill it."""
        return self.found.setdefault(role, self.peek(role)) if self.has(role) else None

    def get(self, role: str) -> Any:
        """The name of the role's column, or None."""
        if not self.has(role):
            return None
        names = [self._settled[role]] if role in self._settled else self._candidates[role]
        if role not in self.chosen and names[0] in self._table.repeated:
            names = [*names, f"{names[0]}.1"]
        frame = self._table.frame
        if role == "time" and len(names) > 1:
            names = [name for name in names if not is_clock(frame[name])] or names
        if any(not frame[name].equals(frame[names[0]]) for name in names[1:]):
            where = f" of {self._table.source}" if self._table.source else ""
            raise AmbiguousDataError(
                f"The columns {' and '.join(map(repr, names))}{where} could each be the {role}. "
                f"Name the right one: {' or '.join(f'columns={{{role!r}: {n!r}}}' for n in names)}."
            )
        self.found[role] = names[0]
        return names[0]


def _labelled(word: str) -> str | None:
    return next((role for start, role in LABELS.items() if word.startswith(start)), None)


def _holds_prices(column: pd.Series) -> bool:
    """Whole numbers may be identifiers, but decimals are not."""
    probe = first_texts(column)
    prices = [re.fullmatch(r"\W*\d+([.,]\d+)*\W*", text) for text in probe]
    return all(prices) and any(match and match[1] for match in prices)
