"""Robust covariances: statsmodels' sandwiches, applied to the Gauss-Newton regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
from statsmodels.stats import sandwich_covariance as sandwich

from bsbias._typing import Floats, Ints, check_choice
from bsbias.estimation._estimate import Estimate
from bsbias.estimation._problem import Problem
from bsbias.exceptions import InsufficientDataError, SpecificationError

CovType = Literal["nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster"]
_Kernel = Literal["bartlett", "uniform"]
_KEYWORDS = {
    "HAC": ("maxlags", "kernel", "use_correction"),
    "cluster": ("groups", "use_correction"),
}


def check_covariance(cov_type: CovType, keywords: Mapping[str, Any]) -> None:
    """Raise unless ``cov_type`` is known and takes these keywords."""
    check_choice("cov_type", cov_type, CovType)
    if not isinstance(keywords, Mapping):
        raise SpecificationError('cov_kwds must be a dictionary, such as {"groups": "contract"}.')
    allowed = _KEYWORDS.get(cov_type, ())
    for keyword in keywords:
        if keyword not in allowed:
            raise SpecificationError(
                f"cov_type={cov_type!r} does not take {keyword!r} in cov_kwds. "
                f"It takes {', '.join(allowed) or 'no keywords'}."
            )


def with_covariance(
    estimate: Estimate,
    problem: Problem,
    cov_type: CovType,
    keywords: Mapping[str, Any],
    clusters: Sequence[tuple[str, Ints]] = (),
) -> Estimate:
    """The estimate with another covariance. ``clusters`` holds one or two named sets of codes."""
    if cov_type == "nonrobust" or not estimate.rank:
        return estimate
    regressors, residuals = problem.linearize(estimate.params)
    # In these coordinates the regressors are orthonormal, so the sandwich is all meat.
    basis = regressors @ estimate.root
    del regressors
    residuals = residuals - basis @ (basis.T @ residuals)  # what the solver's tolerance left
    description: str = cov_type
    count = None
    if cov_type in ("HC2", "HC3"):
        room = 1 - (basis**2).sum(axis=1)
        # A row that a parameter fits exactly has no residual to learn from.
        residuals = residuals / np.where(room > 1e-8, room, np.inf) ** (1 - (cov_type == "HC2") / 2)
    scores = np.multiply(basis, residuals[:, None], out=basis)
    if cov_type == "HAC":
        meat, description = _newey_west(scores, **keywords)
    elif cov_type == "cluster":
        meat, count = _clustered(scores, clusters, keywords.get("use_correction", True))
        description = f"cluster by {' and '.join(name for name, _ in clusters)} ({count:,})"
    else:
        meat = scores.T @ scores * (estimate.nobs / estimate.df_resid if cov_type == "HC1" else 1)
    covariance = estimate.root @ meat @ estimate.root.T
    return replace(
        estimate,
        covariance=covariance,
        cov_type=cov_type,
        cov_description=description,
        clusters=count,
    )


def _newey_west(
    scores: Floats,
    maxlags: int | None = None,
    kernel: _Kernel = "bartlett",
    use_correction: bool = False,
) -> tuple[Floats, str]:
    check_choice("kernel", kernel, _Kernel)
    lags = int(4 * (len(scores) / 100) ** (2 / 9)) if maxlags is None else maxlags
    if not isinstance(lags, Integral) or not 0 <= int(lags) < len(scores):
        raise SpecificationError(
            f"maxlags must be a whole number below the {len(scores):,} rows; got {maxlags!r}."
        )
    arrays = (scores, np.eye(scores.shape[1]))
    meat = sandwich.cov_hac_simple(arrays, lags, sandwich.kernel_dict[kernel], use_correction)
    return meat, f"HAC, {lags} lags"


def _clustered(
    scores: Floats, clusters: Sequence[tuple[str, Ints]], use_correction: bool
) -> tuple[Floats, int]:
    for name, codes in clusters:
        if codes.max() == 0:
            raise InsufficientDataError(
                f"Clustering by {name} gives a single cluster. Cluster on something else, such "
                'as cov_kwds={"groups": "contract"}, or use cov_type="HAC".'
            )
    arrays = (scores, np.eye(scores.shape[1]))
    groups = [codes.astype(int) for _, codes in clusters]
    if len(groups) == 1:
        meat = sandwich.cov_cluster(arrays, groups[0], use_correction)
    else:
        meat = sandwich.cov_cluster_2groups(arrays, *groups, use_correction=use_correction)[0]
    return meat, min(int(codes.max()) + 1 for codes in groups)
