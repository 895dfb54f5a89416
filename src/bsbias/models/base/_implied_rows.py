"""Read rows to be forecast, with no forward or rate implied by the prices being forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bsbias.data._options import is_implied
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.exceptions import DataError, DataWarning, _collect_warnings, _warn
from bsbias.forecasting._implied import Carried, has_implied_rate, is_from_prices
from bsbias.forecasting._seen import Seen
from bsbias.models.base._rereading import read_like, rewound

_IMPLIED = ("forward", "rate")


def read_ahead(
    panel: Panel,
    seen: Seen,
    new: Any,
    given: Mapping[str, Any],
    needs: Sequence[str],
    *,
    priced: bool,
) -> tuple[Quotes, set[str]]:
    """As `read_like`. Where the fit's terms or the new rows' are implied, the rows are `Carried`.

    With ``priced``, each period also hands its terms to the next.
    """
    old, options = panel.quotes, {**panel.reading, **given}
    implied = [name for name in _IMPLIED if is_implied(options.get(name))]
    rate = "rate" in implied or (has_implied_rate(old) and "rate" not in given)
    if implied:
        rows, used = _read_twice(panel, seen, new, given, needs, implied, priced)
    else:
        quotes, used = read_like(panel, new, given, needs, priced=priced)
        stated = "forward" in given or "forward" in options or is_implied(panel.reading.get("rate"))
        if not (is_from_prices(quotes) or (is_from_prices(old) and not stated)):
            return quotes, used
        rows, rate = Carried.of(quotes), rate or has_implied_rate(quotes)
        rows = rows if is_from_prices(quotes) else rows.seen_as(None)
    table = np.vstack([seen.table, rows.table()]) if priced else seen.table
    return rows.after(table, seen.anchor, rate=rate), used


def _read_twice(
    panel: Panel,
    seen: Seen,
    new: Any,
    given: Mapping[str, Any],
    needs: Sequence[str],
    implied: list[str],
    priced: bool,
) -> tuple[Carried, set[str]]:
    """Once for the terms that the prices imply, if they can, and once for those stated."""
    own = None
    with suppress(DataError):  # the next reading reports whatever is not about pairs of prices
        own = read_like(panel, new, given, needs, priced=True)[0]
    bare = replace(panel, reading={n: v for n, v in panel.reading.items() if n not in implied})
    stated = {name: value for name, value in given.items() if name not in implied}
    if "rate" in implied:  # these stand in until the carried terms replace them
        stated |= {"rate": float(np.median(panel.quotes.rate)), "dividends": 0.0}
    level = {"forward" if panel.quotes.on_future else "spot": float(seen.spots[-1])}
    with _collect_warnings() as warnings:
        try:
            rewound(new)
            quotes, used = read_like(bare, new, stated, needs, priced=priced)
            rows = Carried.of(quotes)
        except DataError:
            if seen.anchor != "none" and own is None:
                raise
            rewound(new)
            stated.pop("dividends", None)
            quotes, used = read_like(bare, new, stated | level, needs, priced=priced)
            rows = Carried.of(quotes, "none")
    if own is None and rows.anchor != "none" and "rate" not in implied:
        for warning in warnings:
            _warn(warning, DataWarning)
    return rows.seen_as(own), used | set(implied)
