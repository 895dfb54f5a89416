"""One descent from one start.

SciPy's Levenberg-Marquardt solver runs on a (p+1) x p stand-in for the problem. It knows nothing
of limits and crawls where the residuals are large, so a descent that it does not finish goes on
by damped steps that respect the limits, and that are Newton's when his model predicts better.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import leastsq

from bsbias._typing import Floats
from bsbias.estimation._problem import Problem
from bsbias.estimation._space import Space
from bsbias.estimation.solver._curvature import Curvature
from bsbias.estimation.solver._limits import Limits
from bsbias.estimation.solver._quadratic import Quadratic

# A descent has converged when a full step would lower the sum of squares by less than this share,
# or by less than the looser share once no step lowers it at all.
_TOLERANCE = 1e-12
_STALL_TOLERANCE = 1e-7
_TRUST_REGION_PASSES = 25
_DAMPINGS = np.append(0.0, 2.0 ** np.arange(-40, 40))
# With few rows in a cell the sum of squares can fall for ever, as rho grows and the error that it
# multiplies shrinks. Not far beyond this size, rho's square swamps the digits of everything else.
_RUNAWAY = 1e5
_CORRECTIONS = 3
_PACE_PASSES = 40


@dataclass(frozen=True)
class Minimum:
    """Where a descent ended."""

    free: Floats
    quadratic: Quadratic
    converged: bool


class Objective:
    """A problem's sum of squares as a function of the free parameters."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem, self.space, self.limits = problem, space, Limits(problem, space)
        self.rounding = (1e-13 * problem.size) ** 2
        self._negligible = 1e-10 * problem.size / space.units(problem.units)
        self._curvature = Curvature(problem)
        self._rho = None if problem.ar is None else problem.support(problem.ar)

    def model(self, free: Floats, cross_products: Callable[[Floats], Floats]) -> Quadratic | None:
        """The Gauss-Newton model at a point, if the sum of squares is finite there."""
        cross = cross_products(self.space.expand(free))
        if not np.isfinite(cross).all():
            return None
        if self.space.parameters is not None:
            lift = np.zeros((len(cross), len(free) + 1))
            lift[:-1, :-1], lift[-1, -1] = self.space.jacobian(free), 1
            cross = lift.T @ cross @ lift
        return Quadratic(cross, self._negligible)

    def second(self, free: Floats) -> Floats:
        """What Newton's model adds to J'J; nothing, where that is not finite."""
        second = self._curvature(self.space.expand(free))
        if self.space.parameters is not None:
            jacobian = self.space.jacobian(free)
            second = jacobian.T @ second @ jacobian
        return second if np.isfinite(second).all() else np.zeros_like(second)

    def inside(self, start: Floats) -> Floats | None:
        """The point within the limits that is nearest to ``start``, if there is one."""
        if self.limits.allow(start):
            return start
        metric = partial(np.diag, self.space.units(self.problem.units))
        step = self.limits.nearest(start, np.zeros(len(start)), metric, cautious=False)
        return start + step if step is not None and self.limits.allow(start + step) else None

    def largest_rho(self, free: Floats) -> float:
        if self._rho is None:
            return 0.0
        return float(np.abs(self._rho @ self.space.expand(free)[self.problem.terms[-1][1]]).max())

    def is_small(self, gain: float, ssr: float, tolerance: float = _TOLERANCE) -> bool:
        return gain <= tolerance * ssr + self.rounding

    def is_near(self, free: Floats, known: Minimum) -> bool:
        """Whether a point is within one standard error of a minimum."""
        reach = known.quadratic.ssr / len(self.problem) + self.rounding
        return known.quadratic.distance(free - known.free) <= reach


class _Stop(Exception):
    """Leave SciPy's solver."""


class Descent:
    """One descent, which can be paused. It gives up if it is heading for a ``known`` minimum.

    ``known`` may grow meanwhile. Once it is ``over``, ``end`` is None if it gave up or could not
    begin.
    """

    _here: Quadratic

    def __init__(
        self, objective: Objective, start: Floats, known: Sequence[Minimum], maxiter: int
    ) -> None:
        self._objective, self._limits, self._known = objective, objective.limits, known
        self._free, self._maxiter = start, maxiter
        self._path: list[float] = []
        self._damping, self._radius, self._newton = 0.0, np.inf, True
        self._held = True  # by a limit, in the last step
        self.passes = 0
        self.end: Minimum | None = None
        first = self._evaluate(start)
        self.over = first is None
        if first is not None:
            self._here = first
            self._trust_region(min(maxiter, _TRUST_REGION_PASSES))

    @property
    def ssr(self) -> float:
        return self._here.ssr

    def prospect(self, passes: int) -> float:
        """The sum of squares after so many more passes at the recent pace."""
        recent = self._path[-_PACE_PASSES:] or [self.ssr]
        pace = (recent[0] - recent[-1]) / len(recent)
        return self.ssr - pace * min(passes, self._maxiter - self.passes)

    def _evaluate(self, free: Floats) -> Quadratic | None:
        self.passes += 1
        return self._objective.model(free, self._objective.problem.cross_products)

    def _try(self, free: Floats) -> Quadratic | None:
        """Evaluate a point, and move there if it is lower."""
        quadratic = self._evaluate(free)
        if quadratic is not None and quadratic.ssr < self._here.ssr:
            self._free, self._here = free.copy(), quadratic
        self._path.append(self._here.ssr)
        return quadratic

    def _try_within(self, free: Floats) -> Quadratic | None:
        allowed = self._limits.allow(free) and self._objective.largest_rho(free) < 5 * _RUNAWAY
        return self._try(free) if allowed else None

    def _is_small(self, gain: float, tolerance: float = _TOLERANCE) -> bool:
        return self._objective.is_small(gain, self._here.ssr, tolerance)

    def _is_known(self, step: Floats) -> bool:
        """Whether the step ends within one standard error of a minimum that is no higher."""
        return any(
            known.converged
            and known.quadratic.ssr <= self._here.ssr + self._objective.rounding
            and self._objective.is_near(self._free + step, known)
            for known in self._known
        )

    def _is_spent(self) -> bool:
        """Whether the passes have run out, or the last twenty gained next to nothing."""
        path = self._path
        stalled = len(path) > 20 and self._is_small(path[-21] - path[-1], 1e-10)
        return stalled or self.passes >= self._maxiter

    def _trust_region(self, maxiter: int) -> None:
        # A dimensionless residual keeps SciPy's path the same in any currency unit.
        norm = np.sqrt(self._here.ssr)

        def residuals(free: Floats) -> Floats:
            if (free == self._free).all():
                return np.asarray(self._here.residuals() / norm)
            if not self._limits.allow(free, origin=self._free):
                raise _Stop
            quadratic = self._try(free)
            if quadratic is None:
                raise _Stop
            if quadratic is not self._here:  # only the norm of a rejected point is read
                return np.append(np.zeros(len(free)), np.sqrt(quadratic.ssr) / norm)
            return np.asarray(quadratic.residuals() / norm)

        def jacobian(_: Floats) -> Floats:
            if self._is_small(self._here.decrement) or self._is_known(self._here.step()):
                raise _Stop
            return np.asarray(self._here.jacobian() / norm)

        if not self._is_small(self._here.decrement):
            with suppress(_Stop, np.linalg.LinAlgError):
                options = {"ftol": 1e-14, "xtol": 0, "factor": 1, "full_output": True}
                leastsq(residuals, self._free.copy(), Dfun=jacobian, maxfev=maxiter, **options)

    def _step(
        self, free: Floats, model: Quadratic, damping: float, *, cautious: bool = True
    ) -> Floats | None:
        metric = partial(model.whitener, damping)
        return self._limits.nearest(free, model.step(damping), metric, cautious=cautious)

    def _damped_step(self, model: Quadratic, radius: float) -> Floats | None:
        """The least damped step within the limits and the ``radius``."""
        # A limit can shorten a step. Finding out is costly, so only likely dampings are tried.
        lengths = model.lengths(_DAMPINGS)
        likely = (self._damping / 5 <= _DAMPINGS) & (lengths <= 100 * radius) & self._held
        likely[1:] &= np.diff(np.floor(np.log2(lengths))) < 0
        for damping in _DAMPINGS[(lengths <= radius) | likely]:
            step = self._step(self._free, model, damping)
            if step is not None and np.linalg.norm(step * model.scales) <= radius:
                self._damping, self._held = damping, not np.array_equal(step, model.step(damping))
                return step
        return None

    def _correct(self, free: Floats, trial: Quadratic) -> None:
        """Step from a point that overshot a bend in a valley, back down to the valley's floor.

        These steps are damped more than that one, so that they go across the valley, not along it.
        """
        goal = self.ssr
        for _ in range(_CORRECTIONS):
            step = self._step(free, trial, 32 * self._damping)
            if step is None or trial.ssr - trial.rough_gain(step) >= goal or self._is_spent():
                return
            free = free + step
            lower = self._try_within(free)
            if lower is None or not goal <= lower.ssr < trial.ssr:
                return
            trial = lower

    def run(self, passes: int) -> None:
        """Go on for about this many passes, or to the end."""
        until, striding = self.passes + passes, False
        while not self.over and self.passes < until:
            # Testing for the end costs as much as a step, so it is skipped while steps gain much.
            if not striding:
                full = self._full_step(self._here)
                if self._is_known(full):
                    self.over = True
                    return
                if self._is_small(self._here.gain(full)):
                    self._settle(full)
                    self._finish(converged=True)
                    return
            before, slow = self.ssr, self.passes >= _TRUST_REGION_PASSES
            if not self._advance(self._objective.second(self._free) if slow else None):
                self._stop()
            striding = slow and self._damping > 0 and not self._is_small(before - self.ssr, 1e-9)

    def _stop(self) -> None:
        """End here, as converged if either model promises next to nothing more."""
        here = self._here
        models = (here, here.curved(self._objective.second(self._free)))
        gain = min(model.gain(self._full_step(model)) for model in models)
        self._finish(converged=self._is_small(gain, _STALL_TOLERANCE))

    def _finish(self, *, converged: bool) -> None:
        converged = converged and self._objective.largest_rho(self._free) < _RUNAWAY
        self.over, self.end = True, Minimum(self._free, self._here, converged)

    def _full_step(self, model: Quadratic) -> Floats:
        step = self._step(self._free, model, 0.0, cautious=False)
        return model.step() if step is None else step

    def _advance(self, second: Floats | None) -> bool:
        """Try ever shorter steps until one leads down. False if the descent is over."""
        here, free = self._here, self._free
        curved = here if second is None else here.curved(second)
        while self._here is here:
            if self._is_spent():
                return False
            model = curved if self._newton else here
            step = self._damped_step(model, self._radius)
            if step is None or self._is_small(gain := model.gain(step), 1e-15):
                return False
            trial = self._try_within(free + step)
            if trial and second is not None:
                miss = here.ssr - trial.ssr - here.rough_gain(step)
                self._newton = bool(abs(miss + step @ second @ step) < abs(miss))
                if here.ssr - trial.ssr < 0.6 * gain:
                    self._correct(free + step, trial)
            ratio = (here.ssr - self._here.ssr) / gain
            length = float(np.linalg.norm(step * here.scales))
            if ratio < 0.25:
                self._radius = length / 3
            elif ratio > 0.6:
                self._radius = max(self._radius * (2 if self._damping else 1), 3 * length)
        return True

    def _settle(self, full: Floats) -> None:
        """Land on a limit that the descent was creeping towards over flat ground."""
        there = self._free + full
        if self._limits.allow(there) and not self._limits.allow(there, origin=self._free):
            quadratic = self._evaluate(there)
            if quadratic is not None and self._is_small(quadratic.ssr - self._here.ssr):
                self._free, self._here = there, quadratic
