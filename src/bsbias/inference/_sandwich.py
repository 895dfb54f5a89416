"""Robust covariances of the Gauss-Newton regression: statsmodels', corrected where they fail."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np
from statsmodels.stats import sandwich_covariance as sandwich

from bsbias._typing import Floats, Ints, check_choice
from bsbias.estimation._problem import Problem
from bsbias.exceptions import InsufficientDataError, SpecificationError
from bsbias.inference._clustered import Basis, by_row, cluster, combined_meat
from bsbias.inference._estimate import Estimate

CovType = Literal["nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster", "dependent"]
Groups = Sequence[tuple[str, Ints]]
_Kernel = Literal["bartlett", "uniform"]
_KEYWORDS = {
    "nonrobust": (),
    "dependent": (),
    "HAC": ("maxlags", "kernel", "use_correction", "small_sample"),
    "cluster": ("groups", "use_correction", "small_sample"),
}
# Where no row has more leverage than this, every contrast rests on ten rows or more.
_HEAVY_ROW = 0.1
_ELEMENTS_AT_ONCE = 20_000_000


def covariance_name(given: Any) -> Any:
    """Our spelling of a ``cov_type`` in any letter case. Anything else comes back as it is."""
    return next((name for name in get_args(CovType) if name.lower() == str(given).lower()), given)


def check_covariance(given: str, keywords: Mapping[str, Any]) -> CovType:
    """Our spelling of a ``cov_type``. Raises unless it is known and takes these keywords."""
    cov_type: CovType = covariance_name(given)
    check_choice("cov_type", cov_type, CovType)
    if not isinstance(keywords, Mapping):
        raise SpecificationError('cov_kwds must be a dictionary, such as {"groups": "contract"}.')
    allowed = _KEYWORDS.get(cov_type, ("small_sample",))
    for keyword in keywords:
        if keyword not in allowed:
            raise SpecificationError(
                f"cov_type={cov_type!r} does not take {keyword!r} in cov_kwds. "
                f"It takes {', '.join(allowed) or 'no keywords'}."
            )
    if not isinstance(keywords.get("small_sample"), bool | np.bool_ | None):
        raise SpecificationError(
            f"small_sample={keywords['small_sample']!r} must be True (always correct), False "
            "(never, as in statsmodels and Stata) or None (where the usual formula would fail)."
        )
    return cov_type


def with_covariance(
    estimate: Estimate,
    problem: Problem,
    cov_type: CovType,
    keywords: Mapping[str, Any],
    clusters: Groups = (),
) -> Estimate:
    """The estimate with another covariance. ``clusters`` holds one or two named sets of codes."""
    if cov_type == "nonrobust" or not estimate.rank:
        return estimate
    if cov_type == "dependent":
        return with_dependence(estimate, problem, *(codes for _, codes in clusters))
    keywords = dict(keywords)
    correct = keywords.pop("small_sample", None)
    if correct is None and cov_type == "cluster" and not keywords.get("use_correction", True):
        correct = False
    never = correct is not None and not correct
    basis, residuals = _orthonormal(estimate, problem)
    count, description = None, str(cov_type)
    if cov_type == "cluster":
        meat = _clustered(basis * residuals[:, None], clusters, keywords.get("use_correction", 1))
        count, description = _described(clusters)
    elif cov_type == "HAC":
        if keywords.get("maxlags") is None:
            keywords["maxlags"] = int(4 * (len(residuals) / 100) ** (2 / 9))
        meat, description = _newey_west(basis * residuals[:, None], repair=not never, **keywords)
    else:
        meat = _white(basis, residuals, cov_type)
    usual = replace(
        estimate,
        covariance=estimate.root @ meat @ estimate.root.T,
        cov_type=cov_type,
        cov_description=description,
        clusters=count,
    )
    if never:
        return usual
    if cov_type != "cluster":
        leverage = np.einsum("ij,ij->i", basis, basis)
        if leverage.max() <= _HEAVY_ROW:
            return usual
        if cov_type == "HAC":  # Bartlett's kernel is an average of clusterings by such runs
            runs = np.arange(len(basis)) // (keywords["maxlags"] + 1)
            way = cluster("run of rows", runs, basis.__getitem__, residuals)
        else:
            way = by_row(basis, residuals, leverage)
        return replace(usual, spread=(way,), conventional=True)
    corrected = _corrected(usual, clusters, basis.__getitem__, residuals)
    guarded = replace(usual, spread=corrected.spread, overlap=corrected.overlap, conventional=True)
    holds = guarded.usual_test_holds(np.eye(len(usual.names)))
    if correct or holds.mean() <= 0.5 or (len(clusters) == 2 and np.linalg.eigvalsh(meat)[0] <= 0):
        return corrected
    some = "" if holds.all() else ", corrected where a parameter rests on few clusters"
    return replace(guarded, cov_description=description + some)


def with_dependence(
    estimate: Estimate, problem: Problem, neighbours: Ints, blocks: Ints
) -> Estimate:
    """The covariance for errors that ``neighbours`` share, and that last over ``blocks`` of time.

    The two ways are summed, and the second is enlarged for what lasts from block to block.
    """
    basis, residuals = _in_pieces(estimate, problem)
    spread = [cluster("block of time", blocks, basis, residuals, in_order=True)]
    if neighbours.any():
        spread.insert(0, cluster("band of strikes", neighbours, basis, residuals))
    counts = " plus ".join(f"{way.name} ({way.count:,})" for way in spread)
    return replace(
        estimate,
        covariance=estimate.root @ sum(way.meat for way in spread) @ estimate.root.T,
        cov_type="dependent",
        cov_description=f"by {counts}",
        clusters=min(way.count for way in spread),
        spread=tuple(spread),
        overlap=None,
        conventional=False,
    )


def _in_pieces(estimate: Estimate, problem: Problem) -> tuple[Basis, Floats]:
    """As `_orthonormal`, with a large problem's regressors made only when they are asked for."""
    if len(problem) * len(estimate.names) <= _ELEMENTS_AT_ONCE:
        whole, residuals = _orthonormal(estimate, problem)
        return whole.__getitem__, residuals

    def basis(rows: Ints) -> Floats:
        needed = np.union1d(rows, (rows - 1)[~problem.starts[rows]])
        regressors = problem.take(needed).linearize(estimate.params)[0]
        return regressors[np.searchsorted(needed, rows)] @ estimate.root

    return basis, problem.whiten(estimate.params, problem.errors(estimate.params))


def leverages(estimate: Estimate, problem: Problem) -> Floats:
    """The diagonal of the hat matrix."""
    basis = _orthonormal(estimate, problem)[0]
    return np.asarray(np.einsum("ij,ij->i", basis, basis))


def for_leverage(residuals: Floats, leverage: Floats, power: float = 0.5) -> Floats:
    """Residuals over a power of 1 - leverage; zero for a row that a parameter fits exactly."""
    return np.asarray(residuals / np.where(1 - leverage > 1e-8, 1 - leverage, np.inf) ** power)


def _orthonormal(estimate: Estimate, problem: Problem) -> tuple[Floats, Floats]:
    """Orthonormal regressors, for which the sandwich's bread is I, and their residuals."""
    regressors, residuals = problem.linearize(estimate.params)
    basis = regressors @ estimate.root
    return basis, residuals - basis @ (basis.T @ residuals)  # what the solver's tolerance left


def _described(clusters: Groups) -> tuple[int, str]:
    count = min(int(codes.max()) + 1 for _, codes in clusters)
    return count, f"cluster by {' and '.join(name for name, _ in clusters)} ({count:,})"


def _corrected(estimate: Estimate, clusters: Groups, basis: Basis, residuals: Floats) -> Estimate:
    spread = tuple(cluster(name, codes, basis, residuals) for name, codes in clusters)
    overlap = None
    if len(clusters) == 2:
        (_, first), (_, second) = clusters
        pairs = first.astype(np.int64) * (int(second.max()) + 1) + second
        overlap = cluster("both", np.unique(pairs, return_inverse=True)[1], basis, residuals).meat
    count, description = _described(clusters)
    meat = combined_meat(spread, overlap, np.eye(estimate.rank))
    return replace(
        estimate,
        covariance=estimate.root @ meat @ estimate.root.T,
        cov_type="cluster",
        cov_description=f"{description}, corrected for few or unequal clusters",
        clusters=count,
        spread=spread,
        overlap=overlap,
        conventional=False,
    )


def _white(basis: Floats, residuals: Floats, cov_type: str) -> Floats:
    rows, rank = basis.shape
    if cov_type in ("HC2", "HC3"):
        leverage = np.einsum("ij,ij->i", basis, basis)
        residuals = for_leverage(residuals, leverage, 0.5 if cov_type == "HC2" else 1)
    scores = basis * residuals[:, None]
    return scores.T @ scores * (rows / (rows - rank) if cov_type == "HC1" else 1)


def _newey_west(
    scores: Floats,
    *,
    repair: bool,
    maxlags: int,
    kernel: _Kernel = "bartlett",
    use_correction: bool = False,
) -> tuple[Floats, str]:
    check_choice("kernel", kernel, _Kernel)
    lags = maxlags
    if not isinstance(lags, Integral) or not 0 <= int(lags) < len(scores):
        raise SpecificationError(
            f"maxlags must be a whole number below the {len(scores):,} rows; got {maxlags!r}."
        )

    def meat(name: str, reach: int) -> Floats:
        arrays = (scores, np.eye(scores.shape[1]))
        weights = sandwich.kernel_dict[name]
        return np.asarray(sandwich.cov_hac_simple(arrays, reach, weights, use_correction))

    asked = meat(kernel, lags)
    if kernel == "uniform" and repair:
        # Bartlett's kernel over twice the lags has the same total weight, and is never negative.
        wider = min(2 * lags, len(scores) - 1)
        safe = meat("bartlett", wider)
        if np.linalg.eigvalsh(asked - 0.1 * safe)[0] < -1e-10 * np.trace(safe):
            return safe, (
                f"HAC, Bartlett kernel with {wider} lags, since the uniform one with {lags} gives "
                "variances near or below zero"
            )
    return asked, f"HAC, {lags} lags"


def _clustered(scores: Floats, clusters: Groups, use_correction: bool) -> Floats:
    for name, codes in clusters:
        if codes.max() == 0:
            raise InsufficientDataError(
                f"Clustering by {name} gives a single cluster. Cluster on something else, such "
                'as cov_kwds={"groups": "contract"}, or use cov_type="HAC".'
            )
    arrays = (scores, np.eye(scores.shape[1]))
    groups = [codes.astype(int) for _, codes in clusters]
    if len(groups) == 1:
        return np.asarray(sandwich.cov_cluster(arrays, groups[0], use_correction))
    both = sandwich.cov_cluster_2groups(arrays, *groups, use_correction=use_correction)
    return np.asarray(both[0])
