"""Levenberg and Marquardt's descent on the normal equations, with bounds and a normal prior.

A surface has hundreds of parameters and its weights change between descents, so each one starts
from the last one's Jacobian. SciPy's solvers would make it again, and take its SVD at each step.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from bsbias._typing import Floats
from bsbias.models.surface.calibration._losses import Targets
from bsbias.models.surface.families._protocol import Parameters, Prices

_FIRST_DAMPING, _MOST_DAMPING = 1e-4, 1e8


@dataclass(frozen=True)
class Iterate:
    """Parameters, and the errors there."""

    prices: Prices
    params: Floats
    errors: Floats
    slope: Floats

    @classmethod
    def at(cls, prices: Prices, targets: Targets, params: Floats) -> Iterate:
        with np.errstate(all="ignore"):  # a trial step may be wild, and is then refused
            return cls(prices, params, *targets.errors(prices(params)))

    @cached_property
    def jacobian(self) -> Floats:
        """Of the model, in the loss's units."""
        jacobian = self.prices.jacobian(self.params) * self.slope[:, None]
        if not np.isfinite(jacobian.sum()):
            jacobian[~np.isfinite(jacobian)] = 0.0
        return jacobian


def cholesky(matrix: Floats) -> Floats:
    """The lower factor, from the lower triangle. Rounding may call for a little more diagonal."""
    for extra in (0.0, 1e-12, 1e-9, 1e-6, 1e-3):
        factor, failed = dpotrf(matrix + np.diag(extra * matrix.diagonal()), lower=True)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("the normal equations are singular")


@dataclass(frozen=True)
class NormalEquations:
    """The regression linearised at a point. ``gram`` has only its lower triangle."""

    point: Iterate
    gram: Floats
    score: Floats

    @classmethod
    def at(cls, point: Iterate, weights: Floats, parameters: Parameters) -> NormalEquations:
        scaled = point.jacobian * np.sqrt(weights)[:, None]
        scaled[:, parameters.lower == parameters.upper] = 0.0
        score = (point.errors * np.sqrt(weights)) @ scaled
        return cls(point, dsyrk(1.0, scaled.T, lower=True), score)

    def step(self, parameters: Parameters, variance: Floats, damping: float = 0.0) -> Floats:
        """The Gauss-Newton step, with each parameter that would cross a bound held on it."""
        params = self.point.params
        gradient = self.score - (params - parameters.mean) / variance
        matrix = self.gram + np.diag((1 + damping) / variance + damping * self.gram.diagonal())
        below, above = parameters.lower - params, parameters.upper - params
        held = ((below >= 0) & (gradient <= 0)) | ((above <= 0) & (gradient >= 0))
        step = np.zeros(len(params))
        while not held.all():
            free, right, block = ~held, gradient, matrix
            if held.any():
                right = (gradient - (matrix + matrix.T)[:, held] @ step[held])[free]
                block = matrix[np.ix_(free, free)]
            step[free] = dpotrs(cholesky(block), right, lower=True)[0]
            crossing = (step < below) | (step > above)
            if not crossing.any():
                break
            step, held = np.clip(step, below, above), held | crossing
        return step

    def root(self, variance: Floats) -> Floats:
        """The matrix R for which RᵀR is the parameters' covariance."""
        return np.asarray(dtrtri(cholesky(self.gram + np.diag(1 / variance)), lower=True)[0])


@dataclass(frozen=True)
class PenalisedLoss:
    """The weighted sum of squared errors, and the prior's penalty."""

    targets: Targets
    parameters: Parameters
    weights: Floats
    variance: Floats

    def __call__(self, point: Iterate) -> float:
        penalty = (point.params - self.parameters.mean) ** 2 / self.variance
        total = float(self.weights @ point.errors**2 + penalty.sum())
        return total if np.isfinite(total) else np.inf

    def descend(
        self, start: Iterate | NormalEquations, tolerance: float, most: int
    ) -> tuple[Iterate, Iterate, bool]:
        """The end, the last point that was linearised, and whether the descent converged.

        It has converged when a step gains under ``tolerance`` of the objective, or of 1.
        """
        parameters, damping = self.parameters, 0.0
        equations = start if isinstance(start, NormalEquations) else self._linearised(start)
        point = equations.point
        value = self(point)
        for _ in range(most):
            if equations.point is not point:
                equations = self._linearised(point)
            while True:
                step = equations.step(parameters, self.variance, damping)
                params = np.clip(point.params + step, parameters.lower, parameters.upper)
                trial = Iterate.at(point.prices, self.targets, params)
                gain, enough = value - self(trial), tolerance * max(value, 1.0)
                if gain > 0:
                    break
                if damping > _MOST_DAMPING or -gain < enough / 10:
                    return point, point, True
                damping = max(10 * damping, _FIRST_DAMPING)
            point, value = trial, value - gain
            if gain < enough and (damping <= _FIRST_DAMPING or gain < enough / 10):
                return point, equations.point, True
            damping = damping / 10 if damping > _FIRST_DAMPING / 100 else 0.0
        return point, equations.point, False

    def _linearised(self, point: Iterate) -> NormalEquations:
        return NormalEquations.at(point, self.weights, self.parameters)
