"""What a fit found: its parameters, their covariance, and which of them the data identifies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import fdtrc, fdtri, ndtr, ndtri, stdtr, stdtrit

from bsbias._typing import Bools, Floats
from bsbias.estimation._problem import Problem
from bsbias.estimation._space import Space
from bsbias.estimation.solver._solve import Solution
from bsbias.exceptions import SpecificationError
from bsbias.inference._clustered import Clustering, combined_variances, degrees_of_freedom

# A usual 5% test stands unless it would reject over 8% of true nulls. `_usual_level` is a little
# high there, so its limit is too.
_TOLERATED = 0.0875


@dataclass(frozen=True)
class Estimate:
    """Plain numbers and names, so that it can be saved as it is.

    ``tangent`` has a column for each free direction, scaled to move the fit alike, and ``null``
    spans the combinations of them that do not move it at all. ``root`` times its transpose is a
    generalised inverse of J'J. ``covariance`` is therefore finite even for unidentified
    parameters; `identified` says which combinations it holds for.

    ``spread`` and its ``overlap`` give each contrast a corrected variance and degrees of freedom.
    If ``conventional``, ``covariance`` is the usual formula's, and they step in only where a test
    by that formula would fail.
    """

    names: list[str]
    params: Floats
    ssr: float
    nobs: int
    tangent: Floats
    null: Floats
    root: Floats
    covariance: Floats
    converged: bool
    passes: int
    other_minima: list[float]
    fixed: list[str]
    tied: list[str]
    at_bound: list[str]
    cov_type: str = "nonrobust"
    cov_description: str = "nonrobust"
    clusters: int | None = None
    use_t: bool = True
    spread: tuple[Clustering, ...] = ()
    overlap: Floats | None = None
    conventional: bool = False
    absorbed: int = 0

    @property
    def rank(self) -> int:
        return int(self.root.shape[1])

    @property
    def df_resid(self) -> int:
        return self.nobs - self.rank - self.absorbed

    @property
    def unidentified(self) -> list[str]:
        known = self.identified(np.eye(len(self.names)))
        return [name for name, is_known in zip(self.names, known, strict=True) if not is_known]

    @property
    def allows_dependence(self) -> bool:
        return self.cov_type in ("HAC", "cluster", "dependent")

    @property
    def has_joint_covariance(self) -> bool:
        """Whether ``spread`` gives the covariances of contrasts, and not only their variances."""
        return True

    @property
    def df_inference(self) -> int:
        return self.df_resid if self.clusters is None else self.clusters - 1

    def pvalues(self, contrasts: Floats, ratios: Floats) -> Floats:
        """Two-sided, from each row's t-ratio."""
        if not self.use_t:
            return np.asarray(2 * ndtr(-np.abs(ratios)))
        return np.asarray(2 * stdtr(self.degrees(contrasts), -np.abs(ratios)))

    def zero_pvalues(self, contrasts: Floats) -> Floats:
        """For each row's combination of the parameters being zero."""
        errors = self.standard_errors(contrasts)
        return self.pvalues(
            contrasts, contrasts @ self.params / np.where(errors > 0, errors, np.nan)
        )

    def critical_value(self, alpha: float) -> float:
        """For a t-ratio that rests on the whole sample, as a prediction's does."""
        if not 0 < alpha < 1:
            raise SpecificationError(f"alpha must lie between 0 and 1, as 0.05 does; got {alpha}.")
        return -float(stdtrit(self.df_inference, alpha / 2) if self.use_t else ndtri(alpha / 2))

    def critical_values(self, alpha: float, contrasts: Floats) -> Floats:
        """For each row's combination of the parameters."""
        common = np.full(len(contrasts), self.critical_value(alpha))
        return -stdtrit(self.degrees(contrasts), alpha / 2) if self.use_t else common

    def identified(self, contrasts: Floats) -> Bools:
        """Whether the data determines each row's combination of the parameters."""
        scaled = contrasts @ self.tangent
        leak = np.linalg.norm(scaled @ self.null, axis=1)
        return np.asarray(leak <= 1e-5 * np.linalg.norm(scaled, axis=1))

    def lone_way(self, contrasts: Floats) -> list[str]:
        """For each row, the way of clustering in which it rests on one cluster, or else ""."""
        names = np.full(len(contrasts), "", dtype=object)
        for way in self.spread:
            names[way.rests_on_one(contrasts @ self.root) & self.identified(contrasts)] = way.name
        return list(names)

    def variances(self, contrasts: Floats) -> Floats:
        """By ``covariance`` alone, for any number of rows; missing where not identified."""
        variance = ((contrasts @ self.covariance) * contrasts).sum(axis=1)
        return np.where(self.identified(contrasts) & (variance >= 0), variance, np.nan)

    def standard_errors(self, contrasts: Floats) -> Floats:
        """Of each row's combination; missing if it is not identified, or rests on one cluster."""
        variance = self.variances(contrasts)
        if self.spread:
            directions = contrasts @ self.root
            corrected = combined_variances(self.spread, self.overlap, directions)
            if self.conventional:
                holds = self.usual_test_holds(contrasts)
                corrected = np.where(holds, variance, np.fmax(corrected, variance))
            alone = np.any([way.rests_on_one(directions) for way in self.spread], axis=0)
            variance = np.where(self.identified(contrasts) & ~alone, corrected, np.nan)
        return np.sqrt(variance)

    def degrees(self, contrasts: Floats) -> Floats:
        """The degrees of freedom of each row's t-ratio."""
        usual = np.full(len(contrasts), float(self.df_inference))
        if not self.spread:
            return usual
        corrected = degrees_of_freedom(self.spread, contrasts @ self.root)
        return np.where(self.usual_test_holds(contrasts), usual, corrected)

    def _usual_quality(self, directions: Floats) -> tuple[Floats, Floats]:
        """The usual variance's mean over the true one, and its df, if errors are independent."""
        share = 1 - sum(way.shortfall(directions) for way in self.spread)
        noise = sum(1 / way.degrees(directions).clip(min=1e-3) for way in self.spread)
        return np.clip(share, 0, None), np.asarray(1 / noise)

    def _usual_level(self, share: Any, degrees: Any, count: int) -> Floats:
        """How often the usual 5% test of ``count`` restrictions rejects a true null."""
        spare = np.maximum(degrees - count + 1, 1e-3)
        critical = fdtri(count, self.df_inference, 0.95) * share * spare / degrees
        return np.asarray(fdtrc(count, spare, critical))

    def usual_test_holds(self, contrasts: Floats) -> Bools:
        """Whether each row's t-test is left to the usual formula, since that keeps its level."""
        if not self.conventional:
            return np.zeros(len(contrasts), dtype=bool)
        level = self._usual_level(*self._usual_quality(contrasts @ self.root), 1)
        return np.asarray((level <= _TOLERATED) | ~self.identified(contrasts))

    def usual_joint_test_holds(self, axes: Floats) -> bool:
        """The same for the joint test of some orthonormal directions."""
        if not self.conventional:
            return False
        share, degrees = self._usual_quality(axes)
        level = self._usual_level(share.mean(), 1 / np.mean(1 / degrees), len(axes))
        return bool(level <= _TOLERATED)


def make_estimate(problem: Problem, space: Space, solution: Solution) -> Estimate:
    """The estimate at a solution, with the classical covariance MSE (J'J)^-1."""
    free, quadratic = solution.best.free, solution.best.quadratic
    jacobian, rank = space.jacobian(free), quadratic.rank
    root = jacobian @ quadratic.whitener()[:, :rank]
    spare = len(problem) - rank
    margin = 1e-9 * np.maximum(np.abs(free), 1e-2)
    on_bound = np.minimum(free - space.lower, space.upper - free) <= margin
    return Estimate(
        names=list(space.names),
        params=space.expand(free),
        ssr=quadratic.ssr,
        nobs=len(problem),
        tangent=jacobian / quadratic.scales,
        null=quadratic.axes[:, rank:].copy(),
        root=root,
        covariance=root @ root.T * (quadratic.ssr / spare if spare > 0 else np.nan),
        converged=solution.best.converged,
        passes=solution.passes,
        other_minima=solution.others,
        fixed=space.fixed,
        tied=space.tied,
        at_bound=[name for name, hit in zip(space.free, on_bound, strict=True) if hit],
    )
