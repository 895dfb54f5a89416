"""Costly functions of σ√T, shared between rows and between the passes of a fit."""

from collections.abc import Callable

import numpy as np

from bsbias.pricing._arguments import Floats, Ints, distinct

_SPACING = 1 / 8  # between knots, in log σ√T
_KNOTS = 1024  # room in the keys for each group, with σ√T = 1 in the middle


class VolatilityTable:
    """``solve(s, rows)``, which gives ``width`` numbers a row, by a cubic between knots in log s.

    Rows with equal ``columns`` share their knots, and a knot is solved when first needed. The knots
    are fixed, so no answer depends on what was asked before.
    """

    def __init__(
        self,
        solve: Callable[[Floats, Ints], Floats],
        columns: tuple[Floats, ...],
        width: int,
    ) -> None:
        self._solve = solve
        self._first, self._group = distinct(*columns)
        # One attribute, so that a thread never sees new keys with old values. The four keys that
        # sort last let a search look past the end.
        self._solved = np.full(4, np.iinfo(np.intp).max), np.zeros((4, width))

    def __call__(self, s: Floats, rows: Ints) -> Floats:
        position = np.log(s) / _SPACING
        knot = np.floor(position)
        lowest = self._group[rows] * _KNOTS + knot.astype(np.intp) + (_KNOTS // 2 - 1)
        keys, values = self._solved
        at = np.searchsorted(keys, lowest)
        absent = (keys[at] != lowest) | (keys[at + 3] != lowest + 3)
        if absent.any():
            wanted = np.unique(lowest[absent])[:, None] + np.arange(4)
            keys, values = self._extend(np.setdiff1d(wanted, keys), keys, values)
            at = np.searchsorted(keys, lowest)
        t = position - knot
        outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
        weights = np.array([outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)])
        near = values.take(at + np.arange(4)[:, None], axis=0)
        return np.ascontiguousarray(np.einsum("kr,krn->rn", weights, near).T)

    def _extend(self, new: Ints, keys: Ints, values: Floats) -> tuple[Ints, Floats]:
        group, knot = np.divmod(new, _KNOTS)
        solved = self._solve(np.exp((knot - _KNOTS // 2) * _SPACING), self._first[group]).T
        keys = np.concatenate([keys, new])
        order = np.argsort(keys, kind="stable")
        self._solved = table = keys[order], np.concatenate([values, solved])[order]
        return table
