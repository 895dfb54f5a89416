"""The limits that a fit must respect, and the nearest step that does."""

from __future__ import annotations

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
        self._terms = [
            (design, at, problem.support(design))
            for design, at in problem.terms
            if np.isfinite(design.lower) or np.isfinite(design.upper)
        ]

    def _values(self, free: Floats) -> Floats:
        params = self._space.expand(free)
        return np.concatenate([free, *(rows @ params[at] for _, at, rows in self._terms)])

    def _range(self, values: Floats | None = None) -> tuple[Floats, Floats]:
        """The range of `_values`; if their present ``values`` are given, of a cautious step."""
        lower, upper = [self._space.lower], [self._space.upper]
        for design, _, rows in self._terms:
            low, high = np.full(len(rows), design.lower), np.full(len(rows), design.upper)
            if values is not None and design.lower > 0:
                present = values[sum(map(len, lower)) :][: len(rows)]
                low = np.maximum(low, present / _STRIDE)
                high = np.minimum(high, max(_STRIDE * present.max(), design.unit))
            lower.append(low)
            upper.append(high)
        return np.concatenate(lower), np.concatenate(upper)

    def allow(self, free: Floats, *, origin: Floats | None = None) -> bool:
        """Whether ``free`` is within the limits and, if given, a cautious step from ``origin``."""
        lower, upper = self._range(None if origin is None else self._values(origin))
        values = self._values(free)
        return bool(((values >= lower - _ROUNDING) & (values <= upper + _ROUNDING)).all())

    def nearest(
        self, free: Floats, step: Floats, whitener: Floats, *, cautious: bool
    ) -> Floats | None:
        """The allowed step nearest to ``step`` in the metric of ``whitener``, if there is one.

        This is Lawson and Hanson's least-distance problem. Limits are taken in as they are
        broken, since a design with continuous terms has one for every row.
        """
        jacobian = self._space.jacobian(free)
        normals = np.vstack([np.eye(len(free)), *(r @ jacobian[at] for _, at, r in self._terms)])
        values = self._values(free)
        lower, upper = self._range(values if cautious else None)
        rows, targets = np.empty((0, len(free))), np.empty(0)
        for _ in range(30):
            reached = values + normals @ step
            excess = np.maximum(lower - reached, reached - upper)
            broken = np.flatnonzero(excess > _ROUNDING / 100)
            if not len(broken):
                break
            if not len(rows):
                wanted = step
            broken = broken[np.argsort(-excess[broken])[: 2 * len(free)]]
            sign = np.where(reached[broken] < lower[broken], 1.0, -1.0)
            limit = np.where(sign > 0, lower[broken], upper[broken])
            rows = np.vstack([rows, sign[:, None] * normals[broken]])
            targets = np.append(targets, sign * (limit - values[broken]))
            shift = _least_distance(rows @ whitener, targets - rows @ wanted)
            if shift is None:
                return None
            previous, step = step, wanted + whitener @ shift
            if np.allclose(step, previous, rtol=1e-9, atol=0):
                return _retreat(step, values, normals @ step, lower, upper)
        return step


def _retreat(step: Floats, values: Floats, change: Floats, lower: Floats, upper: Floats) -> Floats:
    """Shorten a step that rounding has left just outside the limits."""
    room = np.where(change < 0, values - lower, upper - values) + _ROUNDING / 2
    short = (np.abs(change) > room) & (room > 0)
    return step * np.min(room[short] / np.abs(change[short]), initial=1.0)


def _least_distance(rows: Floats, targets: Floats) -> Floats | None:
    """The shortest x with ``rows @ x >= targets``, or None if there is none."""
    norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
    size = np.max(targets / norms)
    if not 0 < size < 1e200:
        return np.zeros(rows.shape[1]) if size <= 0 else None
    system = np.vstack([(rows / norms[:, None]).T, np.maximum(targets / norms / size, -1e12)])
    goal = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, goal, maxiter=50 * len(targets))[0] - goal
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return None if residual[-1] > -1e-14 else np.asarray(-size * residual[:-1] / residual[-1])
