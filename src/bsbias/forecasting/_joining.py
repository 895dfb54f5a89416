"""One set of validated rows after another."""

from __future__ import annotations

from typing import Any

import numpy as np

from bsbias.data._quotes import Quotes

_JOINED = ("price", "spot", "net_spot", "strike", "maturity", "rate", "moneyness", "time")


def joined(old: Quotes, new: Quotes) -> Quotes:
    """With all that a formula needs of the rows, but not their columns."""
    both, rows = (old, new), np.arange(len(old) + len(new))
    arrays = [part.arrays() for part in both]
    names = [*_JOINED, *(["expiry"] if all("expiry" in given for given in arrays) else [])]
    columns: dict[str, Any] = {
        name: np.append(*(given[name] for given in arrays)) for name in names
    }
    if any("is_put" in given for given in arrays):
        columns["is_put"] = np.concatenate([old.puts, new.puts])
    for name in ("dividends", "ex_dividends"):
        tables = [given.get(name, np.zeros((len(given["spot"]), 0))) for given in arrays]
        if width := max(table.shape[1] for table in tables):
            columns[name] = np.vstack(
                [np.pad(t, ((0, 0), (0, width - t.shape[1]))) for t in tables]
            )
    kept = old.puts_kept if old.is_put is not None else new.puts_kept
    on_future = old.on_future and new.on_future
    return Quotes(old.frame, old.sample, rows, puts_kept=kept, on_future=on_future, **columns)
