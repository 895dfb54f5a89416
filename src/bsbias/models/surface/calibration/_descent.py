"""Levenberg and Marquardt's descent on the normal equations, with bounds and a normal prior.

A surface may have hundreds of parameters, and its weights change between descents. So a Jacobian
serves for as long as it stays nearly right. SciPy's solvers would make one, and its SVD, each step.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from bsbias._typing import Floats
from bsbias.models.surface.calibration._losses import Targets
from bsbias.models.surface.families._protocol import Parameters, Prices

_FIRST_DAMPING, _MOST_DAMPING = 1e-4, 1e8
_ABSURD = 1e14  # a slope that can only be rounding error over a vega of nearly zero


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
        """Of the time values. ``slope`` turns it into the loss's units."""
        return self.prices.jacobian(self.params)


def _plus_diagonal(matrix: Floats, extra: Floats) -> Floats:
    total = matrix.copy(order="F")
    np.fill_diagonal(total, matrix.diagonal() + extra)
    return total


def cholesky(matrix: Floats) -> Floats:
    """The lower factor, from the lower triangle. Rounding may call for a little more diagonal."""
    for extra in (0.0, 1e-12, 1e-9, 1e-6, 1e-3):
        factor, failed = dpotrf(_plus_diagonal(matrix, extra * matrix.diagonal()), 1, 1, 1)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("the normal equations are singular")


@dataclass(frozen=True)
class NormalEquations:
    """The regression at ``point``, with the Jacobian of ``origin``.

    ``scaled`` is that Jacobian times the roots of the weights. ``gram`` has only a lower triangle.
    """

    point: Iterate
    origin: Iterate
    roots: Floats
    scaled: Floats
    gram: Floats

    @classmethod
    def at(
        cls, point: Iterate, origin: Iterate, weights: Floats, parameters: Parameters
    ) -> NormalEquations:
        roots = np.sqrt(weights)
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = origin.jacobian * (origin.slope * roots)[:, None]
        if (fixed := parameters.lower == parameters.upper).any():
            scaled[:, fixed] = 0.0
        gram = dsyrk(1.0, scaled.T, lower=True)
        if not gram.diagonal().max() < _ABSURD**2:
            scaled[~(np.abs(scaled) < _ABSURD).all(axis=1)] = 0.0
            gram = dsyrk(1.0, scaled.T, lower=True)
        return cls(point, origin, roots, scaled, gram)

    @cached_property
    def score(self) -> Floats:
        return np.asarray((self.point.errors * self.roots) @ self.scaled)

    def drift(self) -> float:
        """How far the fitted values have moved since the Jacobian was made."""
        moves = (self.point.errors - self.origin.errors)[self.roots > 0]
        return float(np.sqrt(moves @ moves / len(moves)))

    def step(self, parameters: Parameters, variance: Floats, damping: float = 0.0) -> Floats:
        """The Gauss-Newton step, with each parameter that would cross a bound held on it."""
        params = self.point.params
        gradient = self.score - (params - parameters.mean) / variance
        matrix = _plus_diagonal(
            self.gram, (1 + damping) / variance + damping * self.gram.diagonal()
        )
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
        return np.asarray(dtrtri(cholesky(_plus_diagonal(self.gram, 1 / variance)), lower=True)[0])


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
        self, equations: NormalEquations, tolerance: float, most: int, reach: float
    ) -> tuple[NormalEquations, bool]:
        """The equations at the end, and whether a step gained under ``tolerance`` of the objective.

        A Jacobian is made again once the fitted values have drifted by more than ``reach``.
        """
        parameters, damping, value = self.parameters, 0.0, self(equations.point)
        for _ in range(most):
            point = equations.point
            if equations.drift() > reach:
                equations = self.linearised(point)
            while True:
                step = equations.step(parameters, self.variance, damping)
                params = np.clip(point.params + step, parameters.lower, parameters.upper)
                trial = Iterate.at(point.prices, self.targets, params)
                gain, enough = value - self(trial), tolerance * max(value, 1.0)
                if gain > 0:
                    break
                if damping > _MOST_DAMPING or -gain < enough / 10:
                    return equations, True
                if equations.origin is point:
                    damping = max(10 * damping, _FIRST_DAMPING)
                else:
                    equations = self.linearised(point)
            equations, value = replace(equations, point=trial), value - gain
            if gain < enough and (damping <= _FIRST_DAMPING or gain < enough / 10):
                return equations, True
            damping = damping / 10 if damping > _FIRST_DAMPING / 100 else 0.0
        return equations, False

    def linearised(self, point: Iterate, origin: Iterate | None = None) -> NormalEquations:
        return NormalEquations.at(point, origin or point, self.weights, self.parameters)
