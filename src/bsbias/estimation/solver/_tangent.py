"""A problem whose mean is replaced by its tangent, so that it can be solved without the rows.

The mean is nearly linear in its parameters, and the hard part of a fit is the product of rho and
the lagged error. One pass keeps that product exact, for any rho, in a small matrix for each cell.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from bsbias._typing import Floats
from bsbias.estimation._layout import expanded
from bsbias.estimation._problem import Problem


class Tangent:
    """Equal to a problem with AR errors and no design by row, at the point that it last touched."""

    _params: Floats
    _sums: Floats
    _rho: Floats

    def __init__(self, problem: Problem) -> None:
        self._problem, self._count = problem, len(problem.designs)
        layout, count, size = problem.layout, self._count, len(problem.names)
        # For each pair, how the quantities of a row and of the row before depend on the parameters.
        self._own, self._previous = np.zeros((2, len(layout.own), count + 1, size + 1))
        for k, (design, at) in enumerate(problem.terms):
            self._own[:, k, at] = design.matrix[layout.own]
            self._previous[:, k, at] = design.matrix[layout.previous]
        self._expand = np.zeros((len(layout.own), 2 * count + 2, size + 1))
        self._expand[:, :count], self._expand[:, -2] = self._own[:, :-1], self._own[:, -1]
        self._expand[:, -1, -1] = 1

    def touch(self, params: Floats) -> None:
        """Make one pass over the rows, at ``params``."""
        columns = partial(self._problem.lagged_columns, params)
        self._params, self._sums = params, self._problem.layout.sums(columns, 2 * self._count + 2)
        self._rho = self._own[:, -1:, :-1] @ params

    def cross_products(self, params: Floats) -> Floats:
        """As in `Problem`."""
        count, expand, step = self._count, self._expand, params - self._params
        own, previous = self._own[:, :, :-1] @ step, self._previous[:, :-1, :-1] @ step
        then, now = self._rho, self._rho + own[:, -1:]
        expand[:, count:-2] = (
            then[:, None] * self._own[:, :-1]
            - now[:, None] * self._previous[:, :-1]
            - previous[:, :, None] * self._own[:, -1:]
        )
        expand[:, :count, -1], expand[:, -2, -1] = -own[:, :-1], -own[:, -1]
        expand[:, count:-2, -1] = now * previous - then * own[:, :-1]
        return expanded(self._sums, expand)
