"""Long loops: their progress bar, and running them on several cores."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import joblib
import numpy as np
from tqdm.auto import tqdm

from bsbias.exceptions import SpecificationError

Returned = TypeVar("Returned")


def progress_bar(
    items: Iterable[Any] | None, label: str, progress: bool | None, **more: Any
) -> Any:
    """Unless ``progress`` says, it shows only in a terminal or notebook, and after two seconds."""
    hidden, delay = None if progress is None else not progress, 0 if progress else 2
    return tqdm(items, label, leave=bool(progress), disable=hidden, delay=delay, **more)


def in_order(
    function: Callable[..., Returned],
    calls: Iterable[tuple[Any, ...]],
    count: int,
    label: str,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Returned]:
    """The function's results for ``count`` tuples of arguments, one for each period."""
    if n_jobs is not None and not (isinstance(n_jobs, int | np.integer) and n_jobs):
        raise SpecificationError(f"n_jobs={n_jobs!r} must be a number of workers, or -1.")
    try:
        workers = joblib.Parallel(n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # this backend gives its results all at once
        workers = joblib.Parallel(n_jobs, max_nbytes=None)
    found = workers(joblib.delayed(function)(*call) for call in calls)
    return list(progress_bar(found, label, progress, total=count, unit="period"))
