"""What is wrong with a fit, in plain words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bsbias._summary import listing
from bsbias._typing import Bools, Floats
from bsbias.data._quotes import Quotes
from bsbias.estimation._problem import Design
from bsbias.inference._results import one_cluster
from bsbias.models.base._specification import Fit

_FEW_CLUSTERS = 10


def _where(fit: Fit, design: Design, hit: Bools) -> str:
    """The cells behind some rows of a design's support."""
    panel, problem = fit.panel, fit.problem
    if hit.all():
        return "every cell"
    cells = np.unique(panel.cells[hit]) if design.by_row else problem.occupied[hit]
    names = [panel.grid.cell_names[cell] for cell in cells]
    return f"{'cell' if len(names) == 1 else 'cells'} {listing(names)}"


def _limit_problems(fit: Fit, design: Design, values: Floats) -> Iterator[str]:
    margin = 1e-8 * design.unit
    on_limit = (values <= design.lower + margin) | (values >= design.upper - margin)
    if on_limit.any():
        where = _where(fit, design, on_limit)
        meaning = {
            "sigma2": "The variance is on its lower bound, all but zero,",
            "rho": "rho is on the bound that stationary=True sets",
        }.get(design.name, f"{design.name} is on its bound")
        yield f"{meaning} in {where}. Standard errors and tests assume no bound, so distrust them."
    if design.name == "rho" and (where := explosive_cells(fit)):
        yield (
            f"|rho| is 1 or more (up to {np.abs(values).max():.3f}) in "
            f"{where}, so errors there do not die out. Forecasts cap "
            "it at 1; stationary=True keeps it below 1 in the fit."
        )


def explosive_cells(fit: Fit) -> str:
    """Where |rho| is 1 or more, in words; empty if it is nowhere."""
    design, at = fit.problem.terms[-1]
    hit = np.abs(fit.problem.support(design) @ fit.estimate.params[at]) >= 1
    return _where(fit, design, hit) if design.name == "rho" and hit.any() else ""


def remarks_on_puts(quotes: Quotes) -> list[str]:
    """What the reader of a table by moneyness class must know, if the sample has puts."""
    count = np.count_nonzero(quotes.kept_puts)
    remark = (
        f"Puts priced as puts: {count:,}. Moneyness is that of the call of the same strike, so "
        "the puts with a high strike (otm) are in the money."
    )
    return [remark] if count else []


def find_problems(fit: Fit) -> Iterator[str]:
    """A sentence or two for each thing that should make a reader careful."""
    problem, estimate = fit.problem, fit.estimate
    if not estimate.converged:
        yield (
            "The fit did not converge: these are the best values reached, and not a minimum. "
            "Raise maxiter, or use a simpler specification."
        )
    for design, at in problem.terms:
        if design.name == "rho" or np.isfinite(design.lower):
            values = problem.support(design) @ estimate.params[at]
            yield from _limit_problems(fit, design, values)
    if estimate.at_bound:
        yield (
            f"On a bound given in params: {listing(estimate.at_bound)}. Standard errors and "
            "tests assume no bound, so distrust them."
        )
    if estimate.unidentified:
        yield (
            f"The data cannot identify {listing(estimate.unidentified, 40)}. Their values are "
            "arbitrary, their standard errors are missing, and degrees of freedom are counted by "
            "rank. Wider cells or a simpler specification would help."
        )
    ways = estimate.lone_way(np.eye(len(estimate.names)))
    for way in dict.fromkeys(filter(None, ways)):
        names = [name for name, own in zip(estimate.names, ways, strict=True) if own == way]
        yield (
            f"No standard error for {listing(names, 40)}: each rests on {one_cluster(way)}, "
            "which leaves nothing to measure its error by. Merge thin classes with cells=."
        )
    if not estimate.spread and (estimate.clusters or _FEW_CLUSTERS) < _FEW_CLUSTERS:
        yield (
            f"There are only {estimate.clusters} clusters, too few for reliable standard errors. "
            'Cluster more finely, or use cov_type="HAC".'
        )
