"""A quadratic model of the sum of squares around one point."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bsbias._typing import Floats

# Cross-products carry about 15 digits, so smaller eigenvalues of their correlations are noise.
_RANK_TOLERANCE = 1e-12
# The curvature lent to flat directions: enough to keep a solver still, too little to resist limits.
_FLAT_CURVATURE = 1e-6


class _Spectrum(NamedTuple):
    axes: Floats
    curvature: Floats
    slope: Floats
    rank: int


class _Root(NamedTuple):
    """``factor`` maps a step to coordinates of unit curvature, and ``inverse`` maps it back."""

    factor: Floats
    inverse: Floats
    slope: Floats
    rank: int


class Quadratic:
    """``ssr - 2 slope'z + sum(curvature z^2)``, for a step of ``axes @ z / scales``.

    The first ``rank`` axes are identified. The others are flat, and have no slope. Nothing is
    factored until it is asked for, and an undamped step of full rank needs no axes.

    ``cross`` is [J, u]'[J, u], which alone gives the Gauss-Newton model. A column of J with a norm
    under ``negligible`` counts as zero.
    """

    def __init__(self, cross: Floats, negligible: Floats, second: Floats | None = None) -> None:
        self._cross, self._negligible, self._second = cross, negligible, second
        self.ssr = float(cross[-1, -1])

    def curved(self, second: Floats) -> Quadratic:
        """Newton's model, whose curvature is J'J + ``second``, with any that is negative turned."""
        return Quadratic(self._cross, self._negligible, second)

    @cached_property
    def scales(self) -> Floats:
        return np.maximum(np.sqrt(np.maximum(self._cross.diagonal()[:-1], 0)), self._negligible)

    @cached_property
    def _scaled(self) -> tuple[Floats, Floats]:
        """The curvature and the slope, in units that give the columns of J a norm of one."""
        inverse = (self.scales > self._negligible) / self.scales
        matrix = self._cross[:-1, :-1]
        if self._second is not None:
            matrix = matrix + self._second
        return matrix * inverse * inverse[:, None], self._cross[:-1, -1] * inverse

    @cached_property
    def _spectrum(self) -> _Spectrum:
        matrix, gradient = self._scaled
        curvature, axes = np.linalg.eigh(matrix)
        if self._second is None:
            curvature, axes, largest = curvature[::-1].copy(), axes[:, ::-1], curvature[-1:]
        else:
            order = np.argsort(-np.abs(curvature))
            curvature, axes = np.abs(curvature[order]), axes[:, order]
            largest = np.minimum(curvature[:1], len(order))
        rank = int(np.count_nonzero(curvature > _RANK_TOLERANCE * largest.max(initial=1)))
        slope = gradient @ axes
        curvature[rank:], slope[rank:] = _FLAT_CURVATURE, 0
        return _Spectrum(axes, curvature, slope, rank)

    @cached_property
    def _root(self) -> _Root:
        matrix, gradient = self._scaled
        size, scales = len(gradient), self.scales
        factor, failed = lapack.dpotrf(matrix) if size else (matrix, True)
        if not failed:
            inverse = lapack.dtrtri(factor)[0]
            # The two traces bound the extreme eigenvalues, so the axes would give full rank too.
            if np.vdot(inverse.T, inverse.T) * size * _RANK_TOLERANCE < 1:
                return _Root(factor * scales, inverse / scales[:, None], gradient @ inverse, size)
        axes, curvature, slope, rank = self._spectrum
        root = np.sqrt(curvature)
        return _Root(root[:, None] * axes.T * scales, self.whitener(), slope / root, rank)

    @property
    def axes(self) -> Floats:
        return self._spectrum.axes

    @property
    def rank(self) -> int:
        return self._root.rank

    @cached_property
    def decrement(self) -> float:
        """How far a full step would lower the sum of squares."""
        return float(self._root.slope @ self._root.slope)

    def step(self, damping: float = 0.0) -> Floats:
        """The Levenberg-Marquardt step; undamped, the step to the model's minimum."""
        if not damping:
            return self._root.inverse @ self._root.slope
        axes, curvature, slope, _ = self._spectrum
        return np.asarray(axes @ (slope / (curvature + damping)) / self.scales)

    def lengths(self, dampings: Floats) -> Floats:
        """The norm of ``step(damping) * scales`` for each of the ``dampings``."""
        along = self._spectrum.slope / (self._spectrum.curvature + dampings[:, None])
        return np.asarray(np.sqrt((along * along).sum(axis=1)))

    def whitener(self, damping: float = 0.0) -> Floats:
        """The steps along which the damped model has unit curvature, as columns."""
        axes, curvature, _, _ = self._spectrum
        return np.asarray(axes / np.sqrt(curvature + damping) / self.scales[:, None])

    def distance(self, step: Floats) -> float:
        """The squared change that a step makes in the fitted values."""
        along = self._root.factor[: self.rank] @ step
        return float(along @ along)

    def gain(self, step: Floats) -> float:
        """How far a step would lower the sum of squares."""
        along = self._root.factor[: self.rank] @ step
        return float((2 * self._root.slope[: self.rank] - along) @ along)

    def rough_gain(self, step: Floats) -> float:
        """The Gauss-Newton `gain` with nothing factored, and so with any flat axes left in."""
        return float((2 * self._cross[-1, :-1] - step @ self._cross[:-1, :-1]) @ step)

    def residuals(self) -> Floats:
        """With `jacobian`, a (p+1) x p least squares problem that stands in for the n x p one."""
        return np.concatenate([-self._root.slope, [max(self.ssr - self.decrement, 0) ** 0.5]])

    def jacobian(self) -> Floats:
        return np.concatenate([self._root.factor, np.zeros((1, len(self.scales)))])
