"""A table of the report, with the opening's sentences that are made from it.

Figures become text once, for the table. The sentences quote that text, so the two cannot differ.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bsbias._summary import format_pvalue
from bsbias._tables._block import Block, decimals
from bsbias._tables._table import JournalTable

LEVEL = 0.05
CLEAR_GAIN = 0.995  # a ratio of squared errors above this is shown as 100%


@dataclass(frozen=True, eq=False)
class Exhibit:
    """``blocks`` are frames of text, one beneath another."""

    caption: str
    blocks: Sequence[pd.DataFrame]
    notes: Sequence[str] = ()
    findings: Sequence[str] = field(default=(), kw_only=True)

    def table(self, number: int) -> JournalTable:
        blocks = [Block(frame) for frame in self.blocks if not frame.empty]
        caption = f"Table {number}. {self.caption}"
        return JournalTable(blocks, caption=caption, notes=filter(None, self.notes))


def as_text(values: pd.Series, style: str | None = None) -> pd.Series:
    """By default, with the decimals that give the least value three significant digits."""
    style = style or f",.{min(decimals(values[values > 0].min()), 4)}f"
    texts = ["" if np.isnan(value) else format(value, style) for value in values]
    return pd.Series(texts, values.index, dtype=object)


def p_text(value: float) -> str:
    return "" if np.isnan(value) else format_pvalue(value)


def p_words(text: str) -> str:
    """A table's p-value as it stands in a sentence."""
    words = f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"
    return words.replace(" ", "\N{NO-BREAK SPACE}")


def joined(names: Iterable[str]) -> str:
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def against_rule(ratios: pd.Series, pvalues: pd.Series, lower: pd.Series) -> pd.DataFrame:
    """Squared errors over a simple rule's, and whether the test finds them ``lower`` or higher."""
    outcomes = [pvalues.isna(), pvalues >= LEVEL, lower]
    verdicts = np.select(outcomes, ["", "not clear", "better"], "worse")
    columns = {
        "Squared error, % of the rule's": as_text(100 * ratios, ",.0f"),
        "p-value": pvalues.map(p_text),
        "Verdict": pd.Series(verdicts, pvalues.index, dtype=object),
    }
    return pd.DataFrame(columns)


def gain(row: pd.Series, rule: str) -> str:
    """A row of `against_rule` in words, for a model whose squared error is below the rule's."""
    ratio, pvalue, verdict = row.iloc[-3:]
    ending = {
        "better": "and the gain is clear",
        "not clear": "but the gain could be chance",
        "worse": "but in a typical period it does worse",
        "": "but there is too little data to test the gain",
    }[verdict]
    tested = f" ({p_words(pvalue)})" if pvalue else ""
    return f"Its squared error is {ratio}% of that of {rule}, {ending}{tested}."
