"""Find the least sum of squares, from several starts.

SciPy's Levenberg-Marquardt solver runs on a (p+1) x p stand-in for the problem. It knows nothing
of limits, so a descent that meets one goes on by damped steps that respect them all.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import leastsq

from bsbias._typing import Floats
from bsbias.estimation._limits import Limits
from bsbias.estimation._problem import Problem
from bsbias.estimation._quadratic import Quadratic
from bsbias.estimation._space import Space
from bsbias.exceptions import SpecificationError

# A descent has converged when a full step would lower the sum of squares by less than this share,
# or by less than the looser share once no step lowers it at all.
_TOLERANCE = 1e-12
_STALL_TOLERANCE = 1e-7
_SEARCH_ROWS = 20_000
_USUAL_STARTS = 3
_TRUST_REGION_PASSES = 25


@dataclass(frozen=True)
class Minimum:
    """Where a descent ended."""

    free: Floats
    quadratic: Quadratic
    converged: bool


@dataclass(frozen=True)
class Solution:
    """The best minimum, the sums of squares at the others, and the passes over all the rows."""

    best: Minimum
    others: list[float]
    passes: int


class _Stop(Exception):
    """Leave SciPy's solver."""


class _Descent:
    """One descent, which gives up if it is heading for a minimum that is already ``known``."""

    _free: Floats
    _here: Quadratic

    def __init__(
        self, problem: Problem, space: Space, limits: Limits, known: Sequence[Minimum]
    ) -> None:
        self._problem, self._space, self._limits, self._known = problem, space, limits, known
        self._negligible = 1e-10 * problem.size / space.units(problem.units)
        self._rounding = (1e-13 * problem.size) ** 2
        self.passes = 0

    def _evaluate(self, free: Floats) -> Quadratic | None:
        self.passes += 1
        with np.errstate(all="ignore"):
            cross = self._problem.cross_products(self._space.expand(free))
        if not np.isfinite(cross).all():
            return None
        if self._space.parameters is not None:
            lift = np.zeros((len(cross), len(free) + 1))
            lift[:-1, :-1], lift[-1, -1] = self._space.jacobian(free), 1
            cross = lift.T @ cross @ lift
        return Quadratic.from_cross_products(cross, self._negligible)

    def _try(self, free: Floats) -> Quadratic | None:
        """Evaluate a point, and move there if it is lower."""
        quadratic = self._evaluate(free)
        if quadratic is not None and quadratic.ssr < self._here.ssr:
            self._free, self._here = free.copy(), quadratic
        return quadratic

    def _is_small(self, gain: float, tolerance: float = _TOLERANCE) -> bool:
        return gain <= tolerance * self._here.ssr + self._rounding

    def _is_known(self, step: Floats) -> bool:
        """Whether the step ends within one standard error of a minimum that is no higher."""
        return any(
            known.quadratic.ssr <= self._here.ssr + self._rounding
            and known.quadratic.distance(self._free + step - known.free)
            <= known.quadratic.ssr / len(self._problem) + self._rounding
            for known in self._known
        )

    def _trust_region(self, maxiter: int) -> None:
        # A dimensionless residual keeps SciPy's path the same in any currency unit.
        norm = np.sqrt(self._here.ssr)

        def residuals(free: Floats) -> Floats:
            if np.array_equal(free, self._free):
                return np.asarray(self._here.residuals() / norm)
            if not self._limits.allow(free, origin=self._free):
                raise _Stop
            quadratic = self._try(free)
            if quadratic is None:
                raise _Stop
            return np.asarray(quadratic.residuals() / norm)

        def jacobian(_: Floats) -> Floats:
            if self._is_small(self._here.decrement) or self._is_known(self._here.step()):
                raise _Stop
            return np.asarray(self._here.jacobian() / norm)

        if not self._is_small(self._here.decrement):
            with suppress(_Stop, np.linalg.LinAlgError), np.errstate(all="ignore"):
                options = {"ftol": 1e-14, "xtol": 0, "factor": 1, "full_output": True}
                leastsq(residuals, self._free.copy(), Dfun=jacobian, maxfev=maxiter, **options)

    def _step(self, damping: float, *, cautious: bool) -> Floats | None:
        here = self._here
        step, whitener = here.step(damping), here.whitener(damping)
        return self._limits.nearest(self._free, step, whitener, cautious=cautious)

    def _damped_step(self, radius: float) -> Floats | None:
        for damping in (0.0, *4.0 ** np.arange(-15, 20)):
            # Limits are costly, so they wait until the damping is in the right range.
            if np.linalg.norm(self._here.step(damping) * self._here.scales) < 100 * radius:
                step = self._step(damping, cautious=True)
                if step is not None and np.linalg.norm(step * self._here.scales) <= radius:
                    return step
        return None

    def run(self, start: Floats, maxiter: int) -> Minimum | None:
        """Descend from ``start``. None if it cannot be evaluated or leads to a known minimum."""
        first = self._evaluate(start)
        if first is None:
            return None
        self._free, self._here = start, first
        self._trust_region(min(maxiter, _TRUST_REGION_PASSES))
        radius = np.inf
        while True:
            here, free = self._here, self._free
            full = self._step(0.0, cautious=False)
            full = here.step() if full is None else full
            if self._is_known(full):
                return None
            if self._is_small(here.gain(full)):
                self._settle(full)
                return Minimum(self._free, self._here, converged=True)
            step = self._damped_step(radius) if self.passes < maxiter else None
            if step is None or self._is_small(here.gain(step), 1e-15):
                return Minimum(free, here, self._is_small(here.gain(full), _STALL_TOLERANCE))
            trial = self._try(free + step) if self._limits.allow(free + step) else None
            ratio = (here.ssr - trial.ssr) / here.gain(step) if trial else -1
            length = float(np.linalg.norm(step * here.scales))
            radius = length / 3 if ratio < 0.25 else max(radius, 3 * length * (ratio > 0.6))

    def _settle(self, full: Floats) -> None:
        """Land on a limit that the descent was creeping towards over flat ground."""
        there = self._free + full
        if self._limits.allow(there) and not self._limits.allow(there, origin=self._free):
            quadratic = self._evaluate(there)
            if quadratic is not None and self._is_small(quadratic.ssr - self._here.ssr):
                self._free, self._here = there, quadratic


def _descend(
    problem: Problem, space: Space, starts: Sequence[Floats], usual: int, maxiter: int
) -> tuple[list[Minimum], int]:
    limits = Limits(problem, space)
    metric = np.diag(space.units(problem.units))
    minima: list[Minimum] = []
    passes = 0
    for number, start in enumerate(starts):
        if number >= usual and len(minima) == 1 and minima[0].converged:
            break
        step = limits.nearest(start, np.zeros(len(start)), metric, cautious=False)
        if step is not None and limits.allow(start + step):
            descent = _Descent(problem, space, limits, [m for m in minima if m.converged])
            minimum = descent.run(start + step, maxiter)
            minima += [minimum] if minimum else []
            passes += descent.passes
    if not minima:
        raise SpecificationError(
            "The model cannot be evaluated at any starting values within its limits. Check that "
            "fixed and bounded parameters, and any formula, leave the variance positive."
        )
    return sorted(minima, key=lambda minimum: minimum.quadratic.ssr), passes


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
    A large problem tries ``starts`` on a thinned copy, and only their ends on all the rows.
    ``sure_starts`` always run on all the rows, so the result is no higher than any of them.
    """
    begin = [space.reduce(start) for start in starts]
    if begin and len(problem) >= 2 * _SEARCH_ROWS:
        ends, _ = _descend(problem.thinned(_SEARCH_ROWS), space, begin, _USUAL_STARTS, maxiter)
        begin = [end.free for end in ends if end.quadratic.ssr <= 1.1 * ends[0].quadratic.ssr]
    begin = [*map(space.reduce, sure_starts), *begin]
    minima, passes = _descend(problem, space, begin, len(sure_starts) + _USUAL_STARTS, maxiter)
    # A descent that stalled a hair below a converged one has found the same minimum.
    level = minima[0].quadratic.ssr * (1 + 1e-9)
    best = next((m for m in minima if m.converged and m.quadratic.ssr <= level), minima[0])
    others = [m.quadratic.ssr for m in minima if m.converged and m.quadratic.ssr > level]
    return Solution(best, others, passes)
