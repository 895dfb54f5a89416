"""Array aliases, and the checks that hold an option to its type."""

from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from bsbias.exceptions import SpecificationError

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def check_choice(name: str, value: object, literal: object) -> None:
    """Raise unless ``value`` is one of the values of the ``Literal`` type ``literal``."""
    choices = get_args(literal)
    if not isinstance(value, str | None) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise SpecificationError(f"{name}={value!r} is not known. Choose one of {listed}.")


def check_count(name: str, value: object, least: int) -> None:
    """Raise unless ``value`` is a whole number of at least ``least``."""
    if not isinstance(value, int | np.integer) or value < least:
        raise SpecificationError(f"{name}={value!r} must be a whole number, {least} or more.")
