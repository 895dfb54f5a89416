"""The part of the sum of squares' curvature that Gauss-Newton leaves out.

It is the innovations times their second derivatives. In a small noisy sample it can outweigh J'J.
"""

from __future__ import annotations

import numpy as np

from bsbias._typing import Floats
from bsbias.estimation._problem import Design, Problem

_STEP = 1e-4


class Curvature:
    """Differences the mean's derivatives, and learns which arguments the mean is linear in."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._curved = list(range(len(problem.designs)))

    def _sum(self, left: Design, weights: Floats, right: Design, *, lagged: bool = False) -> Floats:
        """left' diag(weights) right, with ``right`` taken a row earlier if ``lagged``."""
        problem, groups = self._problem, self._problem.groups
        if left.by_row or right.by_row:
            rows = np.arange(len(problem)) - lagged
            return np.asarray((left.rows(groups).T * weights) @ right.rows(groups, rows))
        if lagged and problem.crosses_groups:
            layout, size = problem.layout, len(left.matrix)
            sums = np.bincount(groups * size + np.roll(groups, 1), weights, size * size)
            sums = sums[layout.own * size + layout.previous]
            return np.asarray((left.matrix[layout.own].T * sums) @ right.matrix[layout.previous])
        sums = np.bincount(groups, weights, len(left.matrix))
        return np.asarray((left.matrix.T * sums) @ right.matrix)

    def __call__(self, params: Floats) -> Floats:
        problem, everything = self._problem, slice(0, len(self._problem))
        terms = problem.terms[: len(problem.designs)]
        values = [design.values(params[at], problem.groups) for design, at in terms]
        mean, slopes = problem.mean(values, everything)
        errors, follows = problem.y - mean, ~problem.starts[1:]
        carry = problem.rho(params)[1:] * follows
        score = errors.copy()
        score[1:] -= carry * errors[:-1]
        if problem.weights is not None:
            score *= problem.weights

        second = np.zeros((len(params), len(params)))
        if problem.ar is not None:
            ar, last = problem.terms[-1]
            weights, following = np.zeros(len(errors)), score[1:] * follows
            for (design, at), slope in zip(terms, slopes, strict=True):
                np.multiply(following, slope[:-1], out=weights[1:])
                second[last, at] = self._sum(ar, weights, design, lagged=True)
            second += second.T
            score[:-1] -= carry * score[1:]
        for k in list(self._curved):
            design, at = terms[k]
            step = _STEP * (values[k] if design.lower > 0 else design.unit)
            moved = problem.mean([*values[:k], values[k] + step, *values[k + 1 :]], everything)[1]
            changes = [(j, c) for j, slope in enumerate(slopes) if (c := moved[j] - slope).any()]
            if not changes:
                self._curved.remove(k)
            for j, change in changes:
                second[at, terms[j][1]] -= self._sum(design, score * change / step, terms[j][0])
        return np.asarray(second + second.T) / 2
