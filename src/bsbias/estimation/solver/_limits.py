"""The limits that a fit must respect, and the nearest step that does."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from bsbias._typing import Floats
from bsbias.estimation._problem import Problem
from bsbias.estimation._space import Space

# A positive quantity may change by at most this factor in a cautious step. The mean can be flat
# near its limit, and a step that leapt there would find no slope to come back by.
_STRIDE = 5.0
_ROUNDING = 1e-11


class Limits:
    """The range of each design's quantity, and the bounds on the free parameters."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._space = space
        self._bounded = np.flatnonzero(np.isfinite(space.lower) | np.isfinite(space.upper))
        lower, upper = [space.lower[self._bounded]], [space.upper[self._bounded]]
        self._terms: list[tuple[Floats, slice]] = []
        self._positive: list[tuple[slice, float]] = []
        for design, at in problem.terms:
            if np.isfinite(design.lower) or np.isfinite(design.upper):
                rows, first = problem.support(design), sum(map(len, lower))
                self._terms.append((rows, at))
                if design.lower > 0:
                    self._positive.append((slice(first, first + len(rows)), design.unit))
                lower.append(np.full(len(rows), design.lower))
                upper.append(np.full(len(rows), design.upper))
        self._lower, self._upper = np.concatenate(lower), np.concatenate(upper)
        self._fixed_normals: Floats | None = None

    def _values(self, free: Floats) -> Floats:
        params = self._space.expand(free)
        return np.concatenate([free[self._bounded], *(r @ params[at] for r, at in self._terms)])

    def _normals(self, free: Floats) -> Floats:
        """The derivatives of `_values`."""
        if self._fixed_normals is not None:
            return self._fixed_normals
        jacobian, bounds = self._space.jacobian(free), np.eye(len(free))[self._bounded]
        normals = np.vstack([bounds, *(rows @ jacobian[at] for rows, at in self._terms)])
        self._fixed_normals = None if self._space.tied else normals
        return normals

    def _range(self, values: Floats | None = None) -> tuple[Floats, Floats]:
        """The range of `_values`; if their present ``values`` are given, of a cautious step."""
        if values is None:
            return self._lower, self._upper
        lower, upper = self._lower.copy(), self._upper.copy()
        for at, unit in self._positive:
            lower[at] = np.maximum(lower[at], values[at] / _STRIDE)
            upper[at] = np.minimum(upper[at], max(_STRIDE * values[at].max(), unit))
        return lower, upper

    def allow(self, free: Floats, *, origin: Floats | None = None) -> bool:
        """Whether ``free`` is within the limits and, if given, a cautious step from ``origin``."""
        lower, upper = self._range(None if origin is None else self._values(origin))
        values = self._values(free)
        return bool(np.maximum(lower - values, values - upper).max(initial=0) <= _ROUNDING)

    def nearest(
        self, free: Floats, step: Floats, metric: Callable[[], Floats], *, cautious: bool
    ) -> Floats | None:
        """The allowed step nearest to ``step``, if there is one. ``metric`` gives a whitener.

        This is Lawson and Hanson's least-distance problem. Limits are taken in as they are
        broken, since a design with continuous terms has one for every row.
        """
        normals, values = self._normals(free), self._values(free)
        lower, upper = self._range(values if cautious else None)
        wanted, taken, signs = step, np.empty(0, dtype=np.intp), np.empty(0)
        for _ in range(30):
            reached = values + normals @ step
            excess = np.maximum(lower - reached, reached - upper)
            broken = (excess > _ROUNDING / 100).nonzero()[0]
            if not len(broken):
                break
            if not len(taken):
                whitener = metric()
            broken = broken[(-excess[broken]).argsort()[: 2 * len(free)]]
            taken = np.concatenate([taken, broken])
            signs = np.concatenate([signs, np.sign(lower[broken] - reached[broken])])
            rows = signs[:, None] * normals[taken]
            targets = signs * (np.where(signs > 0, lower[taken], upper[taken]) - values[taken])
            shift = _least_distance(rows @ whitener, targets - rows @ wanted)
            if shift is None:
                return None
            previous, step = step, wanted + whitener @ shift
            if (np.abs(step - previous) <= 1e-9 * np.abs(previous)).all():
                return _retreat(step, values, normals @ step, lower, upper)
        return step


def _retreat(step: Floats, values: Floats, change: Floats, lower: Floats, upper: Floats) -> Floats:
    """Shorten a step that rounding has left just outside the limits."""
    slack = np.where(change < 0, values - lower, upper - values) + _ROUNDING / 2
    short = (np.abs(change) > slack) & (slack > 0)
    return step * np.min(slack[short] / np.abs(change[short]), initial=1.0)


def _least_distance(rows: Floats, targets: Floats) -> Floats | None:
    """The shortest x with ``rows @ x >= targets``, or None if there is none."""
    norms = np.maximum(np.sqrt((rows * rows).sum(axis=1)), 1e-300)
    size = (targets / norms).max()
    if not 0 < size < 1e200:
        return np.zeros(rows.shape[1]) if size <= 0 else None
    if len(rows) == 1:
        return np.asarray(rows[0] * (size / norms[0]))
    system = np.concatenate([rows.T / norms, np.maximum(targets / norms / size, -1e12)[None]])
    goal = np.zeros(len(system))
    goal[-1] = 1
    try:
        residual = system @ nnls(system, goal, maxiter=50 * len(targets))[0] - goal
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return None if residual[-1] > -1e-14 else np.asarray(-size * residual[:-1] / residual[-1])
