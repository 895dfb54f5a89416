"""The Gauss-Newton model of the sum of squares around one point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bsbias._typing import Floats

# Cross-products carry about 15 digits, so smaller eigenvalues of their correlations are noise.
_RANK_TOLERANCE = 1e-12
# The curvature lent to flat directions: enough to keep a solver still, too little to resist limits.
_FLAT_CURVATURE = 1e-6


@dataclass(frozen=True)
class Quadratic:
    """``ssr - 2 slope'z + sum(curvature z^2)``, for a step of ``axes @ z / scales``.

    The first ``rank`` axes are identified. The others are flat, and have no slope.
    """

    ssr: float
    scales: Floats
    axes: Floats
    curvature: Floats
    slope: Floats
    rank: int

    @classmethod
    def from_cross_products(cls, cross: Floats, negligible: Floats) -> Quadratic:
        """Factor [J, u]'[J, u]. A column of J with a norm under ``negligible`` counts as zero."""
        norms = np.sqrt(np.maximum(np.diag(cross)[:-1], 0))
        live = norms > negligible
        scales = np.where(live, norms, negligible)
        inverse = np.where(live, 1 / scales, 0.0)
        curvature, axes = np.linalg.eigh(cross[:-1, :-1] * inverse * inverse[:, None])
        curvature, axes = curvature[::-1].copy(), axes[:, ::-1]
        rank = int(np.count_nonzero(curvature > _RANK_TOLERANCE * curvature.max(initial=1)))
        slope = (cross[:-1, -1] * inverse) @ axes
        curvature[rank:], slope[rank:] = _FLAT_CURVATURE, 0
        return cls(float(cross[-1, -1]), scales, axes, curvature, slope, rank)

    @property
    def decrement(self) -> float:
        """How far a full step would lower the sum of squares."""
        return float(self.slope @ (self.slope / self.curvature))

    def step(self, damping: float = 0.0) -> Floats:
        """The Levenberg-Marquardt step; undamped, the Gauss-Newton step."""
        return np.asarray(self.axes @ (self.slope / (self.curvature + damping)) / self.scales)

    def whitener(self, damping: float = 0.0) -> Floats:
        """The steps along which the damped model has unit curvature, as columns."""
        return np.asarray(self.axes / np.sqrt(self.curvature + damping) / self.scales[:, None])

    def distance(self, step: Floats) -> float:
        """The squared change that a step makes in the fitted values."""
        along = ((step * self.scales) @ self.axes)[: self.rank]
        return float(self.curvature[: self.rank] @ along**2)

    def gain(self, step: Floats) -> float:
        """How far a step would lower the sum of squares."""
        return float(2 * self.slope @ ((step * self.scales) @ self.axes)) - self.distance(step)

    def residuals(self) -> Floats:
        """With `jacobian`, a (p+1) x p least squares problem that stands in for the n x p one."""
        rest = np.sqrt(max(self.ssr - self.decrement, 0))
        return np.append(-self.slope / np.sqrt(self.curvature), rest)

    def jacobian(self) -> Floats:
        root = np.sqrt(self.curvature)[:, None] * self.axes.T * self.scales
        return np.vstack([root, np.zeros(len(root))])
