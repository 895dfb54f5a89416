"""Run a function over periods, on one core or several."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import joblib
import numpy as np
from tqdm.auto import tqdm

from bsbias.exceptions import SpecificationError

Returned = TypeVar("Returned")


def in_order(
    function: Callable[..., Returned],
    calls: Sequence[tuple[Any, ...]],
    label: str,
    n_jobs: int | None,
    progress: bool | None,
) -> Iterator[Returned]:
    if n_jobs is not None and not (isinstance(n_jobs, int | np.integer) and n_jobs):
        raise SpecificationError(f"n_jobs={n_jobs!r} must be a number of workers, or -1.")
    try:
        workers = joblib.Parallel(n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # this backend gives its results all at once
        workers = joblib.Parallel(n_jobs, max_nbytes=None)
    found = workers(joblib.delayed(function)(*call) for call in calls)
    shown = {"disable": None if progress is None else not progress, "delay": 0 if progress else 2}
    return iter(list(tqdm(found, label, len(calls), leave=False, unit="period", **shown)))
