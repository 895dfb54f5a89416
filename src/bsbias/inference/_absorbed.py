"""The covariances of a regression with absorbed levels, one for each period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.stats.sandwich_covariance import S_hac_simple

from bsbias._typing import Bools, Floats, Ints
from bsbias.estimation._absorbed import HUBER_SCALE, PRIOR_PRECISION, Regressors
from bsbias.inference._clustered import Clustering, cluster, combined_meat
from bsbias.inference._estimate import Estimate
from bsbias.inference.long_run._scores import LongRunEstimate, PeriodScores


class Sandwich:
    """The parts of b's covariance, from standardised residuals and slopes.

    Attributes
    ----------
    root : ndarray
        ``root @ root.T`` is b's covariance if the errors are independent, with the stated scales.
    level_errors : ndarray
        The levels' standard errors under the same assumption, given b.
    weights, scores : ndarray
        Each row's information about its index, and its score for it.
    """

    def __init__(self, regressors: Regressors, residuals: Floats, slopes: Floats) -> None:
        stretch = np.sqrt(1 + (residuals / HUBER_SCALE) ** 2)
        self._regressors, self.weights = regressors, slopes**2 / stretch**3
        self._mass, means, gram = regressors.absorbed(self.weights, PRIOR_PRECISION)
        self.root = np.linalg.inv(np.linalg.cholesky(gram + regressors.penalty)).T
        self.level_errors = 1 / np.sqrt(self._mass)
        self._centres = means @ self.root
        # So that the basis times a residual is the slope of the loss.
        self._residuals = residuals * np.sqrt(stretch)

    @cached_property
    def _own(self) -> Floats:
        return np.asarray(self._regressors.design.matrix @ self.root)

    @cached_property
    def scores(self) -> Floats:
        return np.asarray(self._residuals * np.sqrt(self.weights))

    def _basis(self, rows: Ints) -> Floats:
        regressors = self._regressors
        block = self._own.take(rows if regressors.design.by_row else regressors.groups[rows], 0)
        block -= self._centres.take(regressors.codes[rows], axis=0)
        block *= np.sqrt(self.weights[rows, None])
        return np.asarray(block)

    def across_periods(self, name: str, codes: Ints, pooled: Bools | None = None) -> Clustering:
        """Clusters that share each period with others, whose level takes up part of their errors.

        ``pooled`` is as in `cluster`.
        """
        periods = self._regressors.codes
        pairs = pd.factorize(codes.astype(np.int64) * self._regressors.levels + periods)[0]
        left = 1 - np.bincount(pairs, self.weights)[pairs] / self._mass[periods]
        return cluster(name, codes, self._basis, self._residuals, left, pooled=pooled)

    def clustered(self, estimate: Estimate, ways: Sequence[tuple[str, Ints]]) -> Estimate:
        """The estimate with clusters of one kind, or of two."""
        spread = [
            self.across_periods(name, codes)
            if name == "contract"
            else cluster(name, codes, self._basis, self._residuals)
            for name, codes in ways
        ]
        overlap = self._meat(ways[0][1], ways[1][1]) if len(ways) == 2 else None
        names = " and ".join(f"{way.name} ({way.count:,})" for way in spread)
        return with_ways(estimate, f"clustered by {names}", *spread, overlap=overlap)

    def driscoll_kraay(self, estimate: Estimate, lags: int) -> Estimate:
        """The estimate with Newey and West's covariance of the scores by period."""
        way = cluster("period", self._regressors.codes, self._basis, self._residuals)
        meat = S_hac_simple(self._period_scores().by_period, lags)
        return with_ways(estimate, f"Driscoll-Kraay, {lags} lags", replace(way, meat=meat))

    def long_run(
        self, estimate: Estimate, way: Clustering, codes: Ints, blocks: Ints, description: str
    ) -> LongRunEstimate:
        """The estimate that allows for drift. ``way`` has the ``codes``; ``blocks`` are of time.

        Its covariance has the long-run variances, and the correlations of clustered errors.
        """
        drift = self._period_scores()
        by_block = drift.sums(blocks[drift.periods], drift.scores)
        plain = estimate.root @ (way.meat + by_block.T @ by_block) @ estimate.root.T
        overlap = self._meat(codes, blocks[self._regressors.codes])
        clustered = replace(estimate, cov_description=description, spread=(way,), overlap=overlap)
        found = LongRunEstimate(**vars(clustered), drift=drift)
        errors = found.standard_errors(np.eye(len(plain)))
        # A parameter that moves no price has a variance of rounding error, of either sign.
        usable = np.diag(plain) > 1e-12 * np.diag(plain).max()
        sizes = np.sqrt(np.where(usable, np.diag(plain), 0))
        errors = np.where(np.isnan(errors), sizes, errors)
        scales = errors / np.where(usable, sizes, np.inf)
        covariance = plain * scales * scales[:, None]
        np.fill_diagonal(covariance, errors**2)
        return replace(found, covariance=covariance)

    def _meat(self, first: Ints, second: Ints) -> Floats:
        """With a cluster for each pair of codes, and no correction."""
        pairs = pd.factorize(first.astype(np.int64) * (int(second.max()) + 1) + second)[0]
        sums = self._rows(slice(None), self.weights, self.scores).sums(pairs, self.scores)
        return sums.T @ sums

    def _period_scores(self) -> PeriodScores:
        regressors = self._regressors
        if regressors.design.by_row:
            return self._rows(slice(None), self.weights, self.scores)
        pairs, keys = pd.factorize(regressors.codes * len(self._own) + regressors.groups)
        some = np.empty(len(keys), dtype=np.intp)
        some[pairs] = np.arange(len(pairs))
        weights, scores = (np.bincount(pairs, x).astype(float) for x in (self.weights, self.scores))
        return self._rows(some, weights, scores)

    def _rows(self, rows: Ints | slice, weights: Floats, scores: Floats) -> PeriodScores:
        regressors = self._regressors
        groups, by_period = regressors.groups[rows], (self._centres, regressors.codes[rows])
        if regressors.design.by_row:
            design = regressors.design.matrix[rows]
            return PeriodScores(design, self.root, *by_period, weights, scores, groups)
        entries = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
        indicators = sparse.csr_array(entries, (len(groups), len(self._own)))
        return PeriodScores(indicators, self._own, *by_period, weights, scores)


def with_ways(
    estimate: Estimate, description: str, *ways: Clustering, overlap: Floats | None = None
) -> Estimate:
    """The estimate with a clustered covariance."""
    meat = combined_meat(ways, overlap, np.eye(estimate.rank)) if overlap is not None else None
    covariance = estimate.root @ (ways[0].meat if meat is None else meat) @ estimate.root.T
    return replace(
        estimate, covariance=covariance, cov_description=description, spread=ways, overlap=overlap
    )
