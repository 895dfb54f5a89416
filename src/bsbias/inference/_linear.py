"""Ordinary least squares as a `Problem`, so that it gets the engine's covariances and tests."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bsbias._typing import Floats, Ints
from bsbias.estimation._problem import Design, Problem
from bsbias.estimation._space import Space
from bsbias.estimation.solver._solve import solve
from bsbias.inference._estimate import Estimate, make_estimate


class _Identity:
    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        return values[0], [np.ones(len(values[0]))]

    def take(self, rows: Ints) -> _Identity:
        return self


def regress(y: Floats, matrix: Floats, groups: Ints | None = None) -> tuple[Problem, Estimate]:
    """Regress ``y`` on ``matrix``, which has a row for each of ``groups``, or else for each row."""
    names = tuple(f"x{k}" for k in range(matrix.shape[1]))
    design = Design("mean", names, matrix, groups is None, unit=float(np.abs(y).max()) or 1.0)
    codes = np.zeros(len(y), dtype=np.intp) if groups is None else groups.astype(np.intp)
    problem = Problem(y, _Identity(), (design,), None, codes, np.ones(len(y), dtype=bool))
    space = Space(names)
    solution = solve(problem, space, [], sure_starts=[np.zeros(len(names))])
    return problem, make_estimate(problem, space, solution)
