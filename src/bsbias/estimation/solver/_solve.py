"""Find the least sum of squares, from several starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsbias._typing import Floats
from bsbias.estimation._problem import Problem
from bsbias.estimation._space import Space
from bsbias.estimation.solver._descent import Descent, Minimum, Objective
from bsbias.estimation.solver._shortcut import Shortcut
from bsbias.exceptions import SpecificationError

__all__ = ["Minimum", "Solution", "solve"]

_SEARCH_ROWS = 20_000
_USUAL_STARTS = 3
# In passes. The descents share `_SHARED` times ``maxiter`` of them.
_FIRST_TURN, _TURN, _HORIZON = 40, 10, 100
_SHARED = 1.3


@dataclass(frozen=True)
class Solution:
    """The best minimum, the sums of squares at the others, and the passes over all the rows."""

    best: Minimum
    others: list[float]
    passes: int


def _descend(
    objective: Objective,
    starts: Sequence[Floats],
    usual: int,
    maxiter: int,
    found: Sequence[Minimum] = (),
) -> tuple[list[Minimum], int]:
    """The minima, lowest first, and the passes that they took.

    Each start has a first turn, in which most end. Further turns go to the descent with the best
    prospect, until none could become the lowest; or, once the shared passes are used, is.
    """
    minima, descents = list(found), list[Descent]()

    def advance(descent: Descent, passes: int) -> None:
        descent.run(passes)
        minima.extend([descent.end] if descent.end else [])

    for number, start in enumerate(starts):
        agreed = len(minima) == 1 and minima[0].converged and all(d.over for d in descents)
        if number >= usual and agreed:
            break
        inside = objective.inside(start)
        if inside is not None:
            descents.append(Descent(objective, inside, minima, maxiter))
            advance(descents[-1], _FIRST_TURN)
    while running := [descent for descent in descents if not descent.over]:
        lowest = min([*(m.quadratic.ssr for m in minima), *(d.ssr for d in running)])
        spare = sum(descent.passes for descent in descents) < _SHARED * maxiter
        hopeful = [d for d in running if d.prospect(maxiter if spare else 0) <= lowest]
        if not hopeful:
            break
        advance(min(hopeful, key=lambda descent: descent.prospect(_HORIZON)), _TURN)
    passes = sum(descent.passes for descent in descents)
    if not minima:
        raise SpecificationError(
            "The model cannot be evaluated at any starting values within its limits. Check that "
            "fixed and bounded parameters, and any formula, leave the variance positive."
        )
    return sorted(minima, key=lambda minimum: minimum.quadratic.ssr), passes


@np.errstate(all="ignore")
def solve(
    problem: Problem,
    space: Space,
    starts: Sequence[Floats],
    *,
    sure_starts: Sequence[Floats] = (),
    maxiter: int = 500,
) -> Solution:
    """Minimise from each start, in at most ``maxiter`` passes each.

    Starts after the first three are tried only if those do not agree on one minimum.
    A large problem tries a `Shortcut` first. Failing that, it tries ``starts`` on a thinned copy,
    and only their ends on all the rows.
    ``sure_starts`` always run on all the rows, so the result is no higher than any of them.
    """
    objective = Objective(problem, space)
    begin, sure = ([space.reduce(start) for start in given] for given in (starts, sure_starts))
    shortcut = Shortcut(objective, maxiter)
    easy = shortcut.run(begin[:_USUAL_STARTS] or sure[:1])
    if easy is not None:
        begin, sure = [], sure if begin else sure[1:]
    elif begin and len(problem) >= 2 * _SEARCH_ROWS:
        thin = Objective(problem.thinned(_SEARCH_ROWS), space)
        ends, _ = _descend(thin, begin, _USUAL_STARTS, maxiter)
        begin = [end.free for end in ends if end.quadratic.ssr <= 1.1 * ends[0].quadratic.ssr]
    usual, found = len(sure) + _USUAL_STARTS, [easy] if easy else []
    minima, passes = _descend(objective, [*sure, *begin], usual, maxiter, found)
    # A descent that stalled a hair below a converged one has found the same minimum.
    level = minima[0].quadratic.ssr * (1 + 1e-9)
    best = next((m for m in minima if m.converged and m.quadratic.ssr <= level), minima[0])
    others = [m.quadratic.ssr for m in minima if m.converged and m.quadratic.ssr > level]
    return Solution(best, others, passes + shortcut.passes)
