"""The minimum of a large, well-behaved problem in a few passes, by solving its tangents.

It gives up at the first sign of trouble: a limit, a step uphill, slow progress, or starts that
disagree. The full search then runs as if it had not been tried.
"""

from __future__ import annotations

from collections.abc import Sequence

from bsbias._typing import Floats
from bsbias.estimation.solver._descent import Minimum, Objective
from bsbias.estimation.solver._quadratic import Quadratic
from bsbias.estimation.solver._tangent import Tangent

_LEAST_ROWS = 5_000
_MOST_PASSES = 9
_MOST_STEPS = 20
# From this many rows, the first passes are over a tenth of them or fewer.
_THIN_FROM, _THIN_ROWS = 80_000, 8_000


class Shortcut:
    """``passes`` counts those over all the rows."""

    def __init__(self, objective: Objective, maxiter: int) -> None:
        self._objective, self._most = objective, min(maxiter, _MOST_PASSES)
        self.passes = 0

    def run(self, starts: Sequence[Floats]) -> Minimum | None:
        """The minimum, if every start leads to it."""
        objective, problem = self._objective, self._objective.problem
        suits = problem.ar is not None and not problem.by_row and len(problem) >= _LEAST_ROWS
        if not (suits and starts and all(map(objective.limits.allow, starts))):
            return None
        start = starts[len(starts) // 2]
        if len(problem) >= _THIN_FROM and len(starts) > 1:
            thin = Objective(problem.thinned(_THIN_ROWS), objective.space)
            rough = Shortcut(thin, self._most).run([start])
            start = rough.free if rough and objective.limits.allow(rough.free) else start
        tangent = Tangent(problem)
        minimum = self._follow(tangent, start)
        if minimum is None or len(starts) == 1:
            return minimum
        others = [other for other in starts if other is not start]
        return minimum if all(self._leads(tangent, other, minimum) for other in others) else None

    def _follow(self, tangent: Tangent, free: Floats) -> Minimum | None:
        """Move to the minimum of each tangent in turn, until one touches at its own."""
        objective, last = self._objective, float("inf")
        while self.passes < self._most:
            self.passes += 1
            tangent.touch(objective.space.expand(free))
            here = objective.model(free, tangent.cross_products)
            if here is None or here.ssr > last:
                return None
            if objective.is_small(here.decrement, here.ssr):
                return Minimum(free, here, converged=True)
            origin, last = free, here.ssr
            # The tangent's own error is of the second order, so solving it more closely is waste.
            enough = here.decrement * max(here.decrement / last, 1e-4) * 1e-2
            for _ in range(_MOST_STEPS):
                if here.decrement < enough or objective.is_small(here.decrement, last, 1e-11):
                    break
                free, here = self._lower(tangent, free, here)
                if here is None:
                    return None
            free = free + here.step()
            if not objective.limits.allow(free, origin=origin):
                return None
        return None

    def _lower(
        self, tangent: Tangent, free: Floats, here: Quadratic
    ) -> tuple[Floats, Quadratic | None]:
        """Take the Gauss-Newton step on the tangent, halved until it leads down."""
        step = here.step()
        for share in (1, 0.5, 0.25, 0.125):
            there = self._objective.model(free + share * step, tangent.cross_products)
            if there is not None and 0 < there.ssr <= here.ssr:
                return free + share * step, there
        return free, None

    def _leads(self, tangent: Tangent, free: Floats, minimum: Minimum) -> bool:
        """Whether steps on the tangent go straight from ``free`` to the minimum."""
        here = self._objective.model(free, tangent.cross_products)
        for _ in range(_MOST_STEPS):
            if here is None or here.ssr < minimum.quadratic.ssr - self._objective.rounding:
                break
            if self._objective.is_near(free + here.step(), minimum):
                return True
            free, here = self._lower(tangent, free, here)
        return False
