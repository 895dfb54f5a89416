"""The fitted effects at new rows, which may lie beyond what the sample had."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bsbias._typing import Bools, Floats
from bsbias.data._quotes import Quotes
from bsbias.exceptions import SpecificationError
from bsbias.models.panel._specification import PanelFit


def design_at(fit: PanelFit, quotes: Quotes) -> tuple[Floats, Bools]:
    """The rows' design, and which of them it covers. A spline covers none beyond its ends."""
    effects, old = fit.spec.effects, fit.panel.quotes
    try:
        return effects.on(quotes)
    except SpecificationError:
        pairs = [(old.moneyness, quotes.moneyness), (old.maturity, quotes.maturity)]
        columns = [(old.column(name), quotes.column(name)) for name in fit.spec.needs]
        pairs += [(a.to_numpy(), b.to_numpy()) for a, b in columns if a.dtype.kind in "iuf"]
        within = [(new >= seen.min()) & (new <= seen.max()) for seen, new in pairs]
    matrix, covered = np.zeros((len(quotes), len(effects.names))), np.zeros(len(quotes), dtype=bool)
    # Only the variable of the spline need be within its range, so each is first tried alone.
    for inside in [*within, np.logical_and.reduce(within)]:
        rows = np.flatnonzero(inside)
        with suppress(SpecificationError):
            if len(rows):
                matrix[rows], covered[rows] = effects.on(quotes.take(rows))
    return matrix, covered


def with_other_months(fit: PanelFit, quotes: Quotes) -> tuple[Floats, Bools, Bools]:
    """As `design_at`, and the rows that borrow the effect of another month of expiry.

    A month that the sample lacks takes the one that was, on average, nearest to it in maturity.
    """
    matrix, covered = design_at(fit, quotes)
    panel, borrowed = fit.panel, np.zeros(len(quotes), dtype=bool)
    if covered.all() or panel.grid.day_edges is not None:
        return matrix, covered, borrowed
    months = np.array(panel.grid.maturity_keys)
    month = panel.cells % len(months)
    typical = np.bincount(month, np.log(panel.quotes.maturity)) / np.bincount(month)
    rows = np.flatnonzero(~np.isin(panel.grid.keys(quotes)[1], months))
    choices = np.argsort(np.abs(np.log(quotes.maturity[rows, None]) - typical), axis=1)
    for choice in choices.T if len(rows) else ():
        expiry = months[choice].astype("M8[M]").astype("M8[us]")
        other, found = design_at(fit, replace(quotes.take(rows), expiry=expiry))
        found = found & ~borrowed[rows]
        matrix[rows[found]], borrowed[rows[found]] = other[found], True
        if borrowed[rows].all():
            break
    return matrix, covered | borrowed, borrowed
