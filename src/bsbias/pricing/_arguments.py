"""Turn a formula's arguments into float arrays, and refuse the impossible ones.

A missing value is never an error: it passes through, and makes its own row missing.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
TINY = 1e-300

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def check_indexes(arguments: Mapping[str, Any]) -> None:
    """Raise if pandas arguments that would be paired by position have different indexes.

    Aligning them instead would return an array in an order that the caller has to guess.
    """
    seen: dict[int, tuple[str, Any]] = {}
    # A single value goes with every row, whatever its label, unless all are single.
    labelled = {name: value for name, value in arguments.items() if hasattr(value, "iloc")}
    labelled = {name: value for name, value in labelled.items() if len(value) != 1} or labelled
    for name, value in labelled.items():
        # The rows of a table of dividends go with those of a Series.
        axis = 1 if name in ("dividend", "ex_dividend") else value.ndim
        other, index = seen.setdefault(axis, (name, value.index))
        if not value.index.equals(index):
            raise ValueError(
                f"{other} and {name} have different indexes, so their rows may not belong "
                f"together. Match them by label with {name}.reindex({other}.index), or by "
                f"position with {name}.to_numpy()."
            )


def same_rows(formula: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a public formula run `check_indexes` on its arguments."""
    names = list(inspect.signature(formula).parameters)

    @functools.wraps(formula)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        check_indexes(dict(zip(names, args, strict=False)) | kwargs)
        return formula(*args, **kwargs)

    return checked


def refuse(bad: Any, values: Any, complaint: str) -> None:
    """Raise ``complaint``, with the first offending value, if any row is ``bad``."""
    if not np.any(bad):
        return
    bad, values = np.broadcast_arrays(bad, values)
    where = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
    place = f" at position {where[0] if len(where) == 1 else where}" if where else ""
    raise ValueError(f"{complaint} Got {values[where]}{place}.")


def real(name: str, value: ArrayLike) -> Floats:
    """``value`` as floats, each finite or missing."""
    try:
        if np.asarray(value).dtype.kind in "mMc":
            raise TypeError("it holds dates, durations or complex numbers")
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        hint = ", with times in years" if name in ("maturity", "ex_dividend") else ""
        hint += "; give one column of the table" if hasattr(value, "columns") else ""
        raise ValueError(f"{name} must be real numbers{hint}: {error}.") from None
    refuse(np.isinf(array), array, f"{name} must be finite; use NaN for a missing value.")
    return array


def nonnegative(name: str, value: ArrayLike) -> Floats:
    array = real(name, value)
    refuse(array < 0, array, f"{name} cannot be negative.")
    return array


def positive(name: str, value: ArrayLike) -> Floats:
    array = real(name, value)
    refuse(array <= 0, array, f"{name} must be positive.")
    return array


def option_terms(
    spot: ArrayLike, strike: ArrayLike, maturity: ArrayLike, rate: ArrayLike, volatility: ArrayLike
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The five arguments that every formula starts with."""
    terms = (
        nonnegative("spot", spot),
        nonnegative("strike", strike),
        nonnegative("maturity", maturity),
        real("rate", rate),
        nonnegative("volatility", volatility),
    )
    try:
        np.broadcast_shapes(*(term.shape for term in terms))
    except ValueError:
        shapes = ", ".join(str(term.shape) for term in terms)
        raise ValueError(
            f"The arguments have shapes {shapes}, which do not broadcast. Give each as one "
            "number or with one value for each row."
        ) from None
    return terms


def payoff_sign(kind: ArrayLike) -> Floats:
    """1 for a call, -1 for a put, and missing where ``kind`` is."""
    labels = np.asarray(kind)
    missing: Any = False
    if labels.dtype.kind != "U":
        import pandas as pd

        missing = pd.isna(labels)
        labels = np.where(missing, "call", labels.astype(object))
    is_put = labels == "put"
    refuse(~is_put & (labels != "call"), labels, 'kind must be "call" or "put".')
    return np.where(missing, np.nan, np.where(is_put, -1.0, 1.0))


def choose(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not known. Choose one of {listed}.")


def distinct(*columns: Floats) -> tuple[Ints, Ints]:
    """One row of each distinct combination of values, and each row's place among those."""
    order = np.lexsort(columns)
    new = np.arange(len(order)) == 0
    for column in columns:
        new[1:] |= np.diff(column[order]) != 0
    group = np.empty_like(order)
    group[order] = np.cumsum(new) - 1
    return order[new], group


def result(values: Any) -> Floats:
    """An array, or a NumPy float when every argument was a scalar."""
    return cast(Floats, np.asarray(values)[()])
