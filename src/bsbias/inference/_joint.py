"""Wald tests of several restrictions, which keep their level with few clusters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import patsy
from scipy.linalg import qr
from scipy.special import fdtrc

from bsbias._typing import Floats, Ints
from bsbias.exceptions import SpecificationError
from bsbias.inference._clustered import combined_meat, degrees_of_freedom
from bsbias.inference._estimate import Estimate
from bsbias.inference._hypothesis import HypothesisTest


def independent_rows(directions: Floats) -> Ints:
    """As many rows as can be had with none a combination of the others."""
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    triangle, order = qr(unit.T, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-7)])


def corrected_test(
    estimate: Estimate, contrasts: Floats, gaps: Floats, null: str = ""
) -> HypothesisTest | None:
    """The F-test that all ``gaps`` are zero, or None where the usual one keeps its level.

    Every contrast must have a positive standard error. The test is Hotelling's, on the effective
    number of clusters, while those are enough to tell the contrasts' covariance.
    """
    if not estimate.spread:
        return None
    directions = contrasts @ estimate.root
    rows = independent_rows(directions)
    count = len(rows)
    if not estimate.has_joint_covariance:
        return replace(_bonferroni(estimate, contrasts, gaps, count, null), notes=())
    axes, triangle = np.linalg.qr(directions[rows].T)
    # The nearest orthonormal set to the contrasts, which does not depend on their order.
    left, _, right = np.linalg.svd(triangle / np.linalg.norm(triangle, axis=0))
    axes = (axes @ left @ right).T
    if estimate.usual_joint_test_holds(axes):
        return None
    degrees = 1 / float(np.mean(1 / degrees_of_freedom(estimate.spread, axes)))
    spare = degrees - count + 1
    to_contrasts = directions[rows] @ axes.T
    meat = combined_meat(estimate.spread, estimate.overlap, axes)
    sizes = np.linalg.eigvalsh(meat)
    if count > 1 and spare >= max(count / 2, 3) and sizes[0] > 1e-10 * sizes[-1]:
        along = np.linalg.solve(to_contrasts, gaps[rows])
        wald = float(along @ np.linalg.solve(meat, along))
        if estimate.conventional:  # a correction never strengthens the evidence
            usual = contrasts[rows] @ estimate.covariance @ contrasts[rows].T
            scales = np.sqrt(np.abs(np.diag(usual))) + 1e-300
            inverse = np.linalg.pinv(usual / scales / scales[:, None], hermitian=True)
            wald = min(wald, abs(float((gaps[rows] / scales) @ inverse @ (gaps[rows] / scales))))
        return HypothesisTest("Wald test", null, wald * spare / (degrees * count), count, spare)
    return _bonferroni(estimate, contrasts, gaps, count, null)


def joint_pvalue(estimate: Estimate, contrasts: Floats, gaps: Floats) -> float:
    """That of `corrected_test`, on the contrasts that have a standard error; missing if none do."""
    errors = estimate.standard_errors(contrasts)
    known = errors > 1e-12 * np.nanmax(errors, initial=0)
    test = corrected_test(estimate, contrasts[known], gaps[known]) if known.any() else None
    return np.nan if test is None else test.pvalue


def _bonferroni(
    estimate: Estimate, contrasts: Floats, gaps: Floats, rank: int, null: str
) -> HypothesisTest:
    from scipy import stats

    squares = (gaps / estimate.standard_errors(contrasts)) ** 2
    degrees = estimate.degrees(contrasts)
    pvalues = fdtrc(1, degrees, squares)
    best = int(pvalues.argmin())
    if rank == 1:
        return HypothesisTest("Wald test", null, float(squares[best]), 1, float(degrees[best]))
    pvalue = float(np.clip(pvalues[best] * len(gaps), 1e-15, 1))
    clusters = min(estimate.spread, key=lambda way: way.count)
    units = "The rows behind them" if clusters.name == "row" else f"{clusters.count:,} clusters"
    note = (
        f"{units} are too few to tell how {rank} restrictions vary together. The p-value is "
        f"Bonferroni's bound over {len(gaps)} t-tests, and F is the value that has it."
    )
    fvalue = float(stats.f.isf(pvalue, rank, degrees[best]))
    return HypothesisTest("Wald test", null, fvalue, rank, float(degrees[best]), (note,))


def constraints(names: Sequence[str], hypotheses: Any) -> tuple[Floats, Floats]:
    """R and q of the hypotheses R b = q, from text, a matrix or a pair, as statsmodels takes."""
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(hypotheses)
    except (patsy.PatsyError, ValueError) as error:
        raise SpecificationError(
            f"The hypothesis cannot be read: {error}\nThe parameters are {', '.join(names)}."
        ) from None
    return parsed.coefs, parsed.constants.ravel()
