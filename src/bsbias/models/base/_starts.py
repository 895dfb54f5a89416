"""Starting values from the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from bsbias._typing import Floats
from bsbias.data.sample._panel import Panel
from bsbias.data.sample._series import starts_of
from bsbias.estimation._problem import Problem
from bsbias.models.pricers._choice import BLACK_SCHOLES
from bsbias.models.pricers._rows import BlackScholes

_ROWS_PER_CELL = 40
# Used only if no price has an implied volatility. Any positive number would serve.
_FALLBACK_VARIANCE = 0.04


def implied_variances(panel: Panel) -> tuple[float, Floats]:
    """Rough least squares variances, overall and by cell, from a few rows of each cell."""
    counts = panel.counts
    ends = np.cumsum(counts)
    picks = ends[:, None] - 1 - counts[:, None] * np.arange(_ROWS_PER_CELL) // _ROWS_PER_CELL
    rows = np.sort(picks[counts > 0], axis=None)
    rows = rows[starts_of(rows)]
    if (panel.cells[1:] < panel.cells[:-1]).any():
        rows = np.argsort(panel.cells.astype(np.min_scalar_type(len(counts))), kind="stable")[rows]
    quotes, cells = panel.quotes.take(rows), panel.cells[rows]
    volatility = BLACK_SCHOLES.implied(quotes, quotes.price)
    solved = volatility > 1e-3
    if not solved.any():
        return _FALLBACK_VARIANCE, np.full(len(counts), _FALLBACK_VARIANCE)
    volatility = np.where(solved, volatility, 1.0)
    vega = BlackScholes.of(quotes)([volatility**2], slice(None))[1][0] * volatility
    weight = solved * (vega / quotes.spot) ** 2 * counts[cells] / np.bincount(cells)[cells]
    overall = np.average(volatility, weights=weight)
    mass = np.bincount(cells, weight, len(counts))
    sums = np.bincount(cells, weight * volatility, len(counts))
    return float(overall**2), np.where(mass > 0, sums / np.where(mass, mass, 1), overall) ** 2


def nearest_params(
    problem: Problem, targets: Sequence[Mapping[str, float | Floats]]
) -> list[Floats]:
    """For each set of targets, the parameters that come nearest it, without repeats.

    A target is a number, or one for each group. Quantities that are not named are zero.
    """
    starts = np.zeros((len(targets), len(problem.names)))
    size = int(problem.occupied[-1]) + 1
    for design, at in problem.terms:
        if any(design.name in target for target in targets):
            wanted = np.empty((size, len(targets)))
            for k, target in enumerate(targets):
                wanted[:, k] = np.ravel(target.get(design.name, 0.0))[:size]
            groups = problem.groups if design.by_row else problem.occupied
            starts[:, at] = np.linalg.lstsq(problem.support(design), wanted[groups])[0].T
    return list({start.tobytes(): start for start in starts}.values())
