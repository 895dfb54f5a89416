"""Whether Sriplung's assumptions visibly fail on a sample, said in one note."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from bsbias.data.sample._series import time_blocks
from bsbias.models.base._cautions import explosive_cells
from bsbias.models.base._specification import Fit

# Rho is near 1 if it is above the first, and three standard errors above the second.
_NEAR_ONE, _ORDINARY = 0.95, 0.9
# The shares of the rows that such a rho, and negative prices, must reach to be of note.
_MANY_LASTING, _MANY_NEGATIVE = 0.1, 0.01
# A moving level must be beyond chance, and have this standard deviation as a share of volatility.
_SURE, _LEAST_MOVE = 1e-4, 0.01
_MOST_BLOCKS = 50
ADVICE = "Use PanelBSModel (bsbias fit --model panel), which is made for such data."


def level_moves(fit: Fit) -> tuple[float, float]:
    """How far volatility moves between dates, as a share of itself, and the p-value of no move.

    The p-value is that of a score test for a factor on the volatility of each block of time,
    robust to unequal variances. The size is the standard deviation of those factors.
    """
    problem, params, panel = fit.problem, fit.estimate.params, fit.panel
    time = panel.quotes.time
    if time is None or time.min() == time.max():
        return 0.0, 1.0
    blocks, rows = time_blocks(time)[0].astype(np.intp), np.arange(len(time))
    distinct = int(blocks.max()) + 1
    count = min(distinct, _MOST_BLOCKS)
    blocks = blocks * count // distinct

    values = [design.values(params[at], problem.groups) for design, at in problem.terms]
    slopes = problem.mean(values[: len(problem.designs)], slice(None))[1]
    slope = 2 * values[0] * slopes[0]  # of the price in log volatility
    carried = -problem.rho(params) * np.roll(slope, 1) * ~problem.starts
    errors = fit.errors
    shocks = problem.whiten(params, errors)
    shocks *= 1.0 if problem.weights is None else np.sqrt(problem.weights)
    places = np.tile(rows, 2), np.append(blocks, np.roll(blocks, 1))
    scores = sparse.csr_array(
        (np.append(shocks * slope, shocks * carried), places), (len(rows), count)
    )
    total = scores.sum(axis=0)
    pvalue = chdtrc(count, total @ np.linalg.pinv((scores.T @ scores).toarray()) @ total)

    mass = np.bincount(blocks, slope**2) + 1e-300
    factors = np.bincount(blocks, slope * (errors - panel.cell_means(errors)[panel.cells])) / mass
    return float(np.sqrt(np.cov(factors, aweights=mass, bias=True))), float(pvalue)


def lasting_errors(fit: Fit) -> str | None:
    """The words for a rho that is near 1 in many rows, if it is."""
    problem, estimate = fit.problem, fit.estimate
    if problem.ar is None:
        return None
    design, at = problem.terms[-1]
    rho = design.matrix @ estimate.params[at]
    # The classical error, so that the choice of covariance does not change the note.
    root = estimate.root[at] * np.sqrt(estimate.ssr / estimate.df_resid)
    error = np.sqrt(np.abs(((design.matrix @ (root @ root.T)) * design.matrix).sum(axis=1)))
    rows = slice(None) if design.by_row else problem.groups
    near_one = rho > _NEAR_ONE
    if np.mean((near_one & (rho - 3 * error > _ORDINARY))[rows]) < _MANY_LASTING:
        return None
    return (
        f"errors hardly die out (rho is above {_NEAR_ONE} in {near_one[rows].mean():.0%} of rows)"
    )


def failed_assumptions(fit: Fit) -> str | None:
    """One note on all that fails, or None for a sample that looks like Sriplung's."""
    size, pvalue = level_moves(fit)
    moves = "volatility moves over time" if pvalue < _SURE and size > _LEAST_MOVE else None
    faults = [fault for fault in (lasting_errors(fit), moves) if fault]
    quotes = fit.panel.quotes
    fitted = quotes.own_price - fit.errors
    # A price that is all but zero may come out just below it under a true model too.
    clearly = fitted if faults else fitted + np.std(fit.unweighted_innovations) / 4
    if np.mean(clearly < 0) >= _MANY_NEGATIVE:
        faults.append(f"{np.mean(fitted < 0):.0%} of the fitted prices are negative")
    if not faults:
        return None
    found = " and ".join(filter(None, [", ".join(faults[:-1]), faults[-1]]))
    where = explosive_cells(fit)
    explosive = f" |rho| is 1 or more in {where}; stationary=True would bound it." if where else ""
    return (
        f"This model's assumptions fail on this sample: {found}. Its mispricing and standard "
        f"errors are then unreliable. {ADVICE}{explosive}"
    )
