"""A robust nonlinear regression with a free level for each set of rows.

    y_i = mean(level[code_i] + x_i'b) + e_i

The levels are absorbed: each step solves for b among regressors that have had their weighted means
by level taken out, so thousands of levels cost no more than one. The loss is the pseudo-Huber one,
which is least squares for small residuals and grows only linearly for wild ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from bsbias._typing import Floats, Ints
from bsbias.estimation._problem import Design

_BLOCK = 16_000
# The standardised residual at which a row has 71% of its weight; 99% efficient for normal errors.
HUBER_SCALE = 3.0
# A prior with a standard deviation of 3 on the index. It keeps finite what the data leaves open.
PRIOR_PRECISION = 1 / 9
_LONGEST_STEP = 0.7
_TOLERANCE = 1e-6


class Curve(Protocol):
    """The regression function."""

    def __call__(self, index: Floats, rows: slice) -> tuple[Floats, Floats, Floats | float]:
        """The mean of ``rows``, its slope in the index, and roughly the slope's relative change."""


def blocks(count: int) -> Iterator[slice]:
    """Runs of rows that are short enough for their temporaries to stay in cache."""
    return (slice(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK))


@dataclass(frozen=True)
class Regressors:
    """A design, and the dense ``codes`` of the levels to absorb from it."""

    design: Design
    groups: Ints
    codes: Ints

    @cached_property
    def levels(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def _pairs(self) -> Ints:
        return self.codes * len(self.design.matrix) + self.groups

    def sums(self, weights: Floats) -> tuple[Floats, Floats]:
        """By level: the sums of the weights, and of the weighted regressors."""
        matrix, count = self.design.matrix, len(weights)
        if self.design.by_row:
            gather = sparse.csc_array((weights, self.codes, np.arange(count + 1)))
            return gather.sum(axis=1), gather @ matrix
        table = np.bincount(self._pairs, weights, self.levels * len(matrix))
        table = table.reshape(self.levels, -1)
        return table.sum(axis=1), table @ matrix

    def gram(self, weights: Floats) -> Floats:
        """X'WX, with nothing absorbed."""
        matrix = self.design.matrix
        if self.design.by_row:
            parts = (matrix[at].T @ (matrix[at] * weights[at, None]) for at in blocks(len(matrix)))
            return np.asarray(sum(parts))
        return matrix.T @ (matrix * np.bincount(self.groups, weights, len(matrix))[:, None])

    def absorbed(self, weights: Floats, prior: float = 0.0) -> tuple[Floats, Floats, Floats]:
        """Each level's weight and mean regressors, and X'WX about those means."""
        mass, sums = self.sums(weights)
        means = sums / (mass + prior)[:, None]
        return mass + prior, means, self.gram(weights) - sums.T @ means

    @cached_property
    def penalty(self) -> Floats:
        """The prior's curvature in b."""
        count = len(self.codes)
        # Far-off rows can make a continuous term huge, and would make its prior strong.
        sizes = 1e4 * count if self.design.by_row else np.bincount(self.groups)[self.groups]
        return PRIOR_PRECISION * self.gram(np.ones(count) / sizes)

    def length(self, step: Floats, weights: Floats) -> float:
        """How far a step in b moves a group, or the typical row that has weight."""
        moves = self.design.matrix @ step
        if self.design.by_row:
            return float(2 * np.sqrt(weights @ moves**2 / (weights.sum() + 1e-300)))
        return float(np.abs(moves).max(initial=0))

    def index(self, params: Floats, levels: Floats, rows: slice = slice(None)) -> Floats:
        return levels.take(self.codes[rows]) + self.design.values(params, self.groups, rows)


@dataclass(frozen=True)
class Point:
    """Values of b and of the levels."""

    params: Floats
    levels: Floats
    converged: bool = False
    passes: int = 0


@dataclass(frozen=True)
class AbsorbedRegression:
    """``scales`` are the reciprocals of the errors' standard deviations.

    ``centre`` is the prior's mean for the levels.
    """

    y: Floats
    curve: Curve
    regressors: Regressors
    scales: Floats
    centre: float

    def _pass(self, point: Point) -> tuple[float, Floats, Floats]:
        """The loss, and each row's score in its index and a safe bound on its curvature there."""
        score, curvature = np.empty((2, len(self.y)))
        away, penalty = point.levels - self.centre, self.regressors.penalty
        loss = (PRIOR_PRECISION * away @ away + point.params @ penalty @ point.params) / 2
        for rows in blocks(len(self.y)):
            index = self.regressors.index(point.params, point.levels, rows)
            mean, slope, vomma_ratio = self.curve(index, rows)
            residual, slope = (self.y[rows] - mean) * self.scales[rows], slope * self.scales[rows]
            stretch = np.sqrt(1 + (residual / HUBER_SCALE) ** 2)
            loss += HUBER_SCALE**2 * (stretch - 1).sum()
            damped = slope / stretch
            score[rows] = residual * damped
            curvature[rows] = slope * damped - np.minimum(score[rows] * vomma_ratio, 0)
        return float(loss), score, curvature

    def solve(self, start: Point, maxiter: int, tolerance: float = _TOLERANCE) -> Point:
        """Descend until a full step would gain less than ``tolerance`` for each unknown."""
        regressors, point, passes = self.regressors, start, start.passes + 1
        loss, score, curvature = self._pass(point)
        reach, last = np.full(regressors.levels, _LONGEST_STEP), np.zeros(regressors.levels)
        before, damping, penalty = None, 0.0, regressors.penalty
        while True:
            mass, means, gram = regressors.absorbed(curvature, PRIOR_PRECISION)
            on_levels, on_params = regressors.sums(score)
            on_levels -= PRIOR_PRECISION * (point.levels - self.centre)
            gradient = on_params.sum(axis=0) - penalty @ point.params - on_levels @ means
            gram += penalty
            step = np.linalg.solve(gram, gradient)
            own = on_levels / mass
            settled = step @ gradient <= tolerance * len(step)
            settled &= own @ on_levels <= tolerance * min(max(len(self.y), 100), 1e3 * len(own))
            if settled or passes - start.passes >= maxiter:
                return Point(point.params, point.levels, bool(settled), passes)
            # A level that overshot has its next step halved, without holding back the others.
            turned = own * last < 0
            reach = np.where(turned, np.abs(last) / 2, np.minimum(2 * reach, _LONGEST_STEP))
            reach = np.maximum(reach, np.minimum(0.1 / np.sqrt(mass), 0.01))
            last = np.clip(own, -reach, reach)
            extrapolated, before = _aitken_step(step, before, gram)
            for share in 0.5 ** np.arange(16):
                # Damping holds back the rows that a step moves most, even those with no slope yet.
                taken = np.linalg.solve(gram + damping * penalty, gram @ extrapolated).astype(float)
                taken *= _LONGEST_STEP / max(regressors.length(taken, curvature), _LONGEST_STEP)
                trial = Point(point.params + taken, point.levels + share * last - means @ taken)
                found, passes = self._pass(trial), passes + 1
                if found[0] <= loss:
                    break
                extrapolated = step
                halving = float(step @ gram @ step / (step @ penalty @ step + 1e-300))
                damping = max(6 * damping, halving)
            else:  # only rounding error is left to gain
                return Point(point.params, point.levels, bool(step @ gradient < 0.01), passes)
            damping /= 4 if share == 1 else 1
            point, (loss, score, curvature), last = trial, found, share * last


def _aitken_step(
    step: Floats, before: Floats | None, metric: Floats
) -> tuple[Floats, Floats | None]:
    """Aitken's extrapolation of steps that shrink along one line, and the step to compare next."""
    if before is not None:
        along, size = step @ metric @ before, before @ metric @ before
        if along > 0.5 * size > 0 and along**2 > 0.8 * size * (step @ metric @ step):
            return step / max(1 - float(along / size), 0.1), None
    return step, step
