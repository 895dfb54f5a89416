"""The free parameters of a fit: all of them, or what lmfit's ``Parameters`` leave free."""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bsbias._typing import Floats
from bsbias.exceptions import SpecificationError


class Space:
    """Maps a vector of free values to the model's parameters.

    ``parameters`` may name only some of the model's parameters (the rest are free), and may add
    helpers for its expressions to use.
    """

    def __init__(self, names: Sequence[str], parameters: Any = None) -> None:
        self.names = list(names)
        self.parameters = None if parameters is None else _completed(parameters, self.names)
        given = {} if self.parameters is None else self.parameters
        self.tied = [name for name in names if name in given and given[name].expr]
        held = [name for name in given if given[name].expr or not given[name].vary]
        self.fixed = [name for name in names if name in held and name not in self.tied]
        self.free = [name for name in dict.fromkeys([*names, *given]) if name not in held]
        self.lower = np.array([given[name].min if given else -np.inf for name in self.free])
        self.upper = np.array([given[name].max if given else np.inf for name in self.free])
        self._given = np.array([given[name].value if given else 0.0 for name in self.free])
        self._selection = np.equal.outer(np.array(names), np.array(self.free, str)).astype(float)
        self._in_ties = [j for j, name in enumerate(self.free) if name in _mentioned(given)]

    def expand(self, free: Floats) -> Floats:
        """The model's parameters."""
        if self.parameters is None:
            return free
        for name, value in zip(self.free, free, strict=True):
            self.parameters[name].value = value
        self.parameters.update_constraints()
        return np.array([self.parameters[name].value for name in self.names], dtype=float)

    def reduce(self, params: Floats) -> Floats:
        """The free values nearest to the model's parameters ``params``."""
        free = np.where(self._selection.any(axis=0), params @ self._selection, self._given)
        return np.clip(free, self.lower, self.upper)

    def jacobian(self, free: Floats) -> Floats:
        """The derivatives of `expand`."""
        jacobian = self._selection.copy()
        tied = [self.names.index(name) for name in self.tied]
        for j in self._in_ties:
            step = np.eye(len(free))[j] * 1e-6 * max(abs(free[j]), 1e-3)
            low, high = np.maximum(free - step, self.lower), np.minimum(free + step, self.upper)
            jacobian[tied, j] = (self.expand(high) - self.expand(low))[tied] / (high - low)[j]
        return np.asarray(jacobian)

    def units(self, units: Floats) -> Floats:
        """Sane sizes of the free values, from those of the model's parameters."""
        return np.where(self._selection.any(axis=0), units @ self._selection, 1.0)


def _mentioned(parameters: Any) -> set[str]:
    return {word for item in parameters.values() for word in re.findall(r"\w+", item.expr or "")}


def _completed(parameters: Any, names: Sequence[str]) -> Any:
    """A private copy that has every one of ``names``."""
    import lmfit

    if not isinstance(parameters, lmfit.Parameters):
        raise SpecificationError(
            "params must be an lmfit.Parameters, such as model.make_params() returns. "
            "To give starting values alone, use start_params."
        )
    unknown = sorted(set(parameters) - set(names) - _mentioned(parameters))
    if unknown:
        raise SpecificationError(
            f"The model has no parameter {unknown[0]!r}. Its parameters are {', '.join(names)}."
        )
    try:
        completed = copy.deepcopy(parameters)
        for name in names:
            if name not in completed:
                completed.add(name, value=0.0)
        completed.update_constraints()
    except (NameError, SyntaxError, ArithmeticError, RecursionError) as error:
        raise SpecificationError(f"An expression in params cannot be used: {error}") from None
    for name, item in completed.items():
        if not np.isfinite(item.value):
            raise SpecificationError(f"Parameter {name!r} has no finite value. Give it one.")
    return completed
