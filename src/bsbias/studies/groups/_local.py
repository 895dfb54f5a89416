"""`fit_groups` on this machine, under any of joblib's backends."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import joblib
import pandas as pd

from bsbias.storage._checkpoint import Outcome
from bsbias.studies.groups._keys import Key, split
from bsbias.studies.groups._task import Task

# Starting worker processes takes seconds, which less work than this would not repay.
_WORTH_WORKERS = 100
_ROWS_LIKE_A_GROUP = {"surface": 1_000}  # in work; 10,000 for the other models
_ROUND = 8


def run_locally(task: Task, frame: pd.DataFrame, n_jobs: int | None, bar: Any) -> Iterator[Outcome]:
    """Each group's outcome, as it finishes."""
    count, groups = split(frame, task.keys)
    bar.total = count
    if n_jobs is None and joblib.effective_n_jobs(None) == 1:
        work = count + len(frame) / _ROWS_LIKE_A_GROUP.get(task.model, 10_000)
        n_jobs = -1 if count > 1 and work >= _WORTH_WORKERS else 1
    try:
        workers = joblib.Parallel(n_jobs, return_as="generator_unordered", max_nbytes=None)
    except ValueError:
        outcomes = _in_rounds(task, groups, n_jobs)
    else:
        outcomes = workers(joblib.delayed(task.only(key))(key, rows) for key, rows in groups)
    for outcome in outcomes:
        bar.update()
        yield outcome


def _in_rounds(
    task: Task, groups: Iterable[tuple[Key, pd.DataFrame]], n_jobs: int | None
) -> Iterator[Outcome]:
    """For a backend that returns its results all at once, and cannot pickle a lambda."""
    calls = (
        joblib.delayed(joblib.wrap_non_picklable_objects(task.only(key)))(key, rows)
        for key, rows in groups
    )
    with joblib.Parallel(n_jobs, max_nbytes=None) as workers:
        while batch := list(islice(calls, _ROUND * joblib.effective_n_jobs(n_jobs))):
            yield from workers(batch)
