"""Two fits on the same rows: whether one is nested in the other, and the tests between them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space, qr

from bsbias._typing import Floats, Ints
from bsbias.data.sample._series import combine_keys
from bsbias.estimation.solver._quadratic import Quadratic
from bsbias.exceptions import NotNestedError
from bsbias.inference._estimate import Estimate
from bsbias.inference._hypothesis import HypothesisTest, nested_fvalue
from bsbias.inference._joint import joint_pvalue
from bsbias.models.base._clusters import robust_note
from bsbias.models.base._specification import Fit, Specification
from bsbias.models.pricers._rows import LEAST_VARIANCE

_PROBES = 2000


class _Reach(NamedTuple):
    """A fit's quantities in some rows, stacked, and the unit directions in which it can move them.

    ``lengths`` are those that the directions had, as columns of the estimate's tangent.
    """

    point: Floats
    directions: Floats
    lengths: Floats


def _matching_rows(spec: Specification, other: Specification) -> Ints:
    """For each of the model's rows, the same quote's place in the other's."""
    ours, theirs = spec.panel.quotes, other.panel.quotes
    if spec.panel is other.panel:
        return np.arange(len(ours))
    if len(ours) == len(theirs):
        names = ("price", "net_spot", "strike", "maturity", "rate")
        keys = [np.array([getattr(quotes, name) for name in names]) for quotes in (ours, theirs)]
        if np.array_equal(keys[0], keys[1]):
            return np.arange(len(ours))
        rows = np.lexsort(keys[1])[np.argsort(np.lexsort(keys[0]))]
        if np.array_equal(keys[0], keys[1][:, rows]):
            return rows
    raise NotNestedError(
        f"The two fits are not on the same rows (they use {len(ours):,} and {len(theirs):,}). "
        "Give both the same data and screens, with no missing value in any column that either uses."
    )


def _absent_value(spec: Specification, name: str) -> float:
    """What a quantity is in a model that does not estimate it."""
    fixed = spec.pricer.psi
    return 0.0 if name != "psi" else 1.0 if fixed is None else fixed


def start_from(spec: Specification, nested: Fit) -> Floats:
    """The model's parameters that come nearest to the fit ``nested``."""
    rows = _matching_rows(spec, nested.spec)
    problem, values = spec.problem, nested.quantities()
    start = np.zeros(len(problem.names))
    for design, at in problem.terms:
        absent = np.full(len(rows), _absent_value(nested.spec, design.name))
        target = values.get(design.name, absent)[rows]
        if not design.by_row:
            sums, counts = np.bincount(problem.groups, target), np.bincount(problem.groups)
            target = sums[problem.occupied] / counts[problem.occupied]
        start[at] = np.linalg.lstsq(problem.support(design), target)[0]
    return start


def _restrictions(large: Fit, small: Fit) -> tuple[Floats, Floats]:
    """Contrasts of the large fit's parameters that the small one fixes, and their distance from it.

    Where it can, each is a single parameter, which is what Bonferroni's bound needs.
    """
    (point, span, lengths), (other, directions, _) = _reaches(large, small)
    moves = np.linalg.lstsq(span, np.column_stack([directions, point - other]))[0]
    units = large.problem.units
    inverse = np.linalg.pinv(large.estimate.tangent / lengths / units[:, None]) / units
    # Directions that move no price are no restriction either.
    idle = large.estimate.null * lengths[:, None]
    idle /= np.linalg.norm(idle, axis=0).clip(1e-300)
    fixed = null_space(np.column_stack([moves[:, :-1], idle]).T, 1e-7).T
    if len(fixed):
        pivots = qr(fixed, mode="r", pivoting=True)[1][: len(fixed)]
        fixed = np.linalg.solve(fixed[:, pivots], fixed)
    return fixed @ inverse, fixed @ moves[:, -1]


def _reach(fit: Fit, names: list[str], rows: Ints) -> _Reach:
    problem, estimate = fit.problem, fit.estimate
    matrix = np.zeros((len(names), len(rows), len(estimate.params)))
    values = np.array([np.full(len(rows), _absent_value(fit.spec, name)) for name in names])
    for design, at in problem.terms:
        k = names.index(design.name)
        matrix[k][:, at] = design.rows(problem.groups, rows)
        values[k] = matrix[k] @ estimate.params
    directions = matrix.reshape(-1, matrix.shape[2]) @ estimate.tangent
    lengths = np.linalg.norm(directions, axis=0).clip(1e-300)
    return _Reach(values.ravel(), directions / lengths, lengths)


def _reaches(large: Fit, small: Fit) -> tuple[_Reach, _Reach]:
    # Both fits are linear in their quantities, so a row of each pair of cells settles it.
    rows, ours, theirs = _matching_rows(large.spec, small.spec), large.problem, small.problem
    cells = combine_keys([ours.groups, theirs.groups[rows]])
    spread = np.arange(0, len(rows), len(rows) // _PROBES + 1)
    probes = np.union1d(np.unique(cells, return_index=True)[1], spread)
    names = sorted({design.name for design, _ in (*ours.terms, *theirs.terms)})
    return _reach(large, names, probes), _reach(small, names, rows[probes])


def _size(fit: Fit) -> int:
    """How many parameters the sample lets a model use.

    The rank at the estimate can be lower: a variance on its bound has no vega, and a runaway rho
    drowns the other columns. The search still had those parameters, so a test must count them.
    """
    estimate, problem = fit.estimate, fit.problem
    if not estimate.null.size:
        return estimate.rank
    free = estimate.tangent / np.linalg.norm(estimate.tangent, axis=0).clip(1e-300)
    lift = block_diag(free, 1.0)
    negligible = 1e-10 * problem.size * np.linalg.norm(free.T / problem.units, axis=1)
    crosses = (lift.T @ problem.cross_products(start) @ lift for start in fit.spec.starts()[:2])
    ranks = [Quadratic(cross, negligible + 1e-300).rank for cross in crosses]
    return max(estimate.rank, *ranks)


def _obstacle(large: Fit, small: Fit) -> str | None:
    """Why ``small`` is not a special case of ``large``, if it is not."""
    rows = _matching_rows(large.spec, small.spec)
    ours, theirs = large.problem, small.problem
    weights = [np.ones(len(rows)) if p.weights is None else p.weights for p in (ours, theirs)]
    if not np.allclose(weights[0], weights[1][rows], rtol=1e-12, atol=0):
        return "they have different weights"
    if not large.spec.pricer.nests(small.spec.pricer):
        return "they use different pricing formulas"
    if ours.ar and theirs.ar:
        follows = np.diff(rows, prepend=-2) == 1
        if (ours.starts != theirs.starts[rows]).any() or not (follows | ours.starts).all():
            return "their errors follow different series; give both the same lag and cells"

    (point, span, _), (other, directions, _) = _reaches(large, small)
    size = max(np.linalg.norm(point), np.linalg.norm(other))
    wanted = np.column_stack([directions, (other - point) / size])
    if np.abs(wanted - span @ np.linalg.lstsq(span, wanted)[0]).max() > 1e-8:
        swapped = _size(large) < _size(small)
        return "the restricted fit can do something that this one cannot" + (
            "; call the method on the larger fit, and pass it the smaller" if swapped else ""
        )
    if _size(large) <= _size(small):
        return "they have the same number of identified parameters, so there is nothing to test"
    if large.estimate.ssr > small.estimate.ssr * (1 + 1e-8) + (1e-12 * ours.size) ** 2:
        return (
            "the larger fit has the higher SSE, so it has tighter bounds or is at a local "
            "minimum; refit it with start_params= the restricted results"
        )
    return None


def _why_idle(fit: Fit) -> str:
    values = fit.quantities()
    if values.get("sigma2", np.ones(1)).min() < 2 * LEAST_VARIANCE:
        return "the variance is on its lower bound"
    if np.abs(values.get("rho", 0)).max() > 1:
        return "|rho| has run above 1"
    return "the estimate is at a degenerate point"


def nested_test(large: Fit, small: Fit, robust: Estimate, *, likelihood: bool) -> HypothesisTest:
    """The F or likelihood-ratio test of ``small`` against ``large``.

    Beside it is the Wald test of the same restrictions, by the large fit's ``robust`` estimate.
    """
    obstacle = _obstacle(large, small)
    if obstacle:
        raise NotNestedError(f"These fits cannot be compared as nested: {obstacle}.")
    df_small, df_large = (fit.estimate.nobs - _size(fit) for fit in (small, large))
    null, df = "the restricted model is true", df_small - df_large
    notes: tuple[str, ...] = (
        "The classical test assumes independent innovations of equal variance, whatever the "
        f"cov_type. {robust_note(large.panel.quotes)}",
    )
    for word, fit, spare in (("restricted", small, df_small), ("larger", large, df_large)):
        if spare < fit.estimate.df_resid:
            notes += (
                f"In the {word} fit {_why_idle(fit)}, which leaves {fit.estimate.df_resid - spare} "
                "of its parameters with no effect on prices. The test counts them all the same, "
                "and its p-value is rough.",
            )
    beside = joint_pvalue(robust, *_restrictions(large, small))
    low, high = large.estimate.ssr, small.estimate.ssr
    if likelihood:
        with np.errstate(divide="ignore"):
            ratio = float(large.estimate.nobs * np.log(np.divide(high, low))) if low < high else 0.0
        return HypothesisTest("Likelihood-ratio test", null, ratio, df, None, notes, (), beside)
    fvalue = nested_fvalue(high, df_small, low, df_large)
    return HypothesisTest("Nested F-test", null, fvalue, df, df_large, notes, (), beside)
