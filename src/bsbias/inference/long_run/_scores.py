"""A regression's scores by period, and the long-run estimate that is made from them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from bsbias._typing import Floats, Ints
from bsbias.inference._clustered import sums_by
from bsbias.inference._estimate import Estimate
from bsbias.inference.long_run._drift import DriftModel, is_slow
from bsbias.inference.long_run._estimates import Estimates

# With more of its variance in one period, an estimate's errors over time are unknown.
_ONE_PERIOD = 0.75
# An estimate from a part of the sample must allow for any drift that the whole could measure: one
# that lasts a little over half of it, or of a long sample, where the correlation is 0.98.
_LIFE, _LONG_SAMPLE = 0.6, 100
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class PeriodScores:
    """The rows of a weighted regression, or groups of rows that share a period and regressors.

    A row's orthonormal regressors are its row of ``design @ root``, less its period's ``centres``.
    ``scores`` are the weighted residuals, and ``classes`` are codes for rows that drift alike.
    """

    design: Floats | sparse.csr_array
    root: Floats
    centres: Floats
    periods: Ints
    weights: Floats
    scores: Floats
    classes: Ints | None = None
    _known: dict[bytes, Estimates] = field(default_factory=dict, init=False)

    def sums(self, codes: Ints, values: Floats) -> Floats:
        """By code, the sums of the regressors times ``values``."""
        gather = sums_by(codes, values)
        own = gather @ self.design
        dense = sparse.issparse(own) and 4 * own.nnz > np.prod(own.shape)
        shape = (gather.shape[0], len(self.centres))
        by_period = sparse.coo_array((values, (codes, self.periods)), shape).tocsr()
        return np.asarray((own.toarray() if dense else own) @ self.root - by_period @ self.centres)

    @cached_property
    def by_period(self) -> Floats:
        """Each period's score."""
        return self.sums(self.periods, self.scores)

    def errors(self, directions: Floats) -> Estimates:
        """The standard errors of each row's combination of the orthonormal coefficients."""
        parts = []
        for direction in directions:
            key = direction.astype(np.float32).tobytes()
            if key not in self._known:
                model, zero = self._model(direction), np.zeros(1)
                scores = self.by_period @ direction[:, None]
                found = model.estimates(zero, scores) if model else Estimates.untested(zero)
                self._known[key] = found
            parts.append(self._known[key])
        return Estimates.joined(parts)

    def pooled_errors(self, direction: Floats, coefficients: Floats) -> Estimates:
        """As `errors`, for a mean of many effects that each belong to a part of the sample.

        Those effects absorb a slow drift, and hide it from the scores. So they are put back, which
        leaves the series of each period's own estimate.
        """
        influence, variances = self._influence(direction)
        zero = np.zeros(1)
        if variances is None or not (model := DriftModel.of(variances, variances=variances)):
            return Estimates.untested(zero)
        fitted = self._by_period(influence * self._values(coefficients))
        scores = self.by_period @ direction + fitted - variances * fitted.sum() / variances.sum()
        return model.estimates(zero, scores[:, None])

    def _values(self, direction: Floats) -> Floats:
        own = self.design @ (self.root @ direction)
        return np.asarray(own - (self.centres @ direction)[self.periods])

    def _influence(self, direction: Floats) -> tuple[Floats, Floats | None]:
        """Each row's influence, and each period's part of the variance unless one has it all."""
        own = self._values(direction)
        influence = self.weights * own
        variances = self._by_period(influence * own)
        variances[variances < _ROUNDING * variances.max()] = 0
        spread = 0 < variances.max() <= _ONE_PERIOD * variances.sum()
        return influence, variances if spread else None

    def _by_period(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.periods, values, len(self.centres)), float)

    def _model(self, direction: Floats) -> DriftModel | None:
        influence, variances = self._influence(direction)
        if variances is None:
            return None
        pattern = self._steady_pattern(influence, variances)
        # Without a pattern, errors drift with the sign of their influence, however faint that is.
        aligned = np.abs(influence) if pattern is None else influence * pattern
        loadings = self._by_period(aligned) * (variances > 0)

        def fitted(starts: Ints) -> Floats:
            runs = np.searchsorted(starts, np.arange(len(variances)), side="right") - 1
            rows = runs[self.periods]

            def by_run(values: Floats) -> Floats:
                # Values sum to zero in each period that has a level, so no centres are needed.
                sums = sums_by(rows, values, len(starts)) @ self.design
                return np.asarray((sums.toarray() if sparse.issparse(sums) else sums) @ self.root)

            effects = by_run(influence)
            if pattern is not None:
                return effects @ by_run(self.weights * pattern).T
            sizes = np.add.reduceat(loadings, starts) / np.add.reduceat(variances, starts)
            return np.asarray(effects @ effects.T * sizes)

        life = _LIFE * min(len(variances), _LONG_SAMPLE)
        return DriftModel.of(loadings, fitted, variances=variances, life=life)

    def _steady_pattern(self, influence: Floats, variances: Floats) -> Floats | None:
        """For an estimate that compares one time with another, what it compares across classes.

        The risk is then a drift in that pattern. For others it is a drift in their own coefficient.
        """
        if self.classes is None:
            return None
        count = int(self.classes.max()) + 1
        pairs, size = self.periods * count + self.classes, len(variances) * count
        table = np.bincount(pairs, influence, size).reshape(-1, count)
        masses = np.bincount(self.classes, self.weights) + 1e-300
        scaled = table / np.sqrt(masses)
        shares, axes = np.linalg.eigh(scaled.T @ scaled)
        pattern = (axes[:, -1] / np.sqrt(masses))[self.classes]
        totals = self._by_period(self.weights) + 1e-300
        pattern = pattern - (self._by_period(self.weights * pattern) / totals)[self.periods]
        loadings = self._by_period(influence * pattern)
        explained = loadings**2 @ (1 / (self._by_period(self.weights * pattern**2) + 1e-300))
        clear = shares[-1] > shares.sum() / 2 and explained > variances.sum() / 3
        turns = abs(loadings.sum()) < np.abs(loadings).sum() / 2
        return pattern if clear and turns and is_slow(loadings, np.abs(loadings)) else None


@dataclass(frozen=True)
class LongRunEstimate(Estimate):
    """An estimate whose standard errors allow for drift, and for each cluster's permanent error.

    The clusters are the one way in ``spread``. Its ``overlap`` with blocks of time is the part of
    their variance that the periods' scores hold already.
    """

    drift: PeriodScores = field(kw_only=True)

    @property
    def has_joint_covariance(self) -> bool:
        return False

    @cached_property
    def _coefficients(self) -> Floats:
        return np.asarray(np.linalg.lstsq(self.root, self.params)[0], float)

    def long_run(self, contrasts: Floats, pooled: int = 0) -> Estimates:
        """The standard errors of each row's combination of the parameters.

        The first ``pooled`` rows are means of many effects, as in `PeriodScores.pooled_errors`.
        """
        directions, (way,) = contrasts @ self.root, self.spread
        assert self.overlap is not None
        permanent = ((directions @ (way.meat - self.overlap)) * directions).sum(axis=1)
        degrees = way.degrees(directions)
        known = self.identified(contrasts) & ~way.rests_on_one(directions, degrees)
        means, rest = np.split(directions * known[:, None], [pooled])
        parts = [self.drift.pooled_errors(mean, self._coefficients) for mean in means]
        found = Estimates.joined([*parts, self.drift.errors(rest)]).plus(permanent.clip(0), degrees)
        found.se[~directions.any(axis=1) & self.identified(contrasts)] = 0
        return found

    def standard_errors(self, contrasts: Floats) -> Floats:
        return self.long_run(contrasts).se

    def degrees(self, contrasts: Floats) -> Floats:
        return self.long_run(contrasts).df

    def lone_way(self, contrasts: Floats) -> list[str]:
        missing = np.isnan(self.standard_errors(contrasts)) & self.identified(contrasts)
        ways = zip(super().lone_way(contrasts), missing, strict=True)
        return [way or "period" * bool(lacks) for way, lacks in ways]
