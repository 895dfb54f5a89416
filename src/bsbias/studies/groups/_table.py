"""One model or test for each underlying, month or other key, in one table."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, Literal, Unpack, cast

import numpy as np
import pandas as pd

from bsbias._options._declare import check_names, keywords
from bsbias._options._panel import PanelStructure
from bsbias._options._pricing import PricerOptions
from bsbias._options._robust import RobustOptions
from bsbias._options._sample import Across
from bsbias._options._surface import Loss
from bsbias._progress import progress_bar
from bsbias._typing import check_choice, check_count
from bsbias.data.sample._read import Data
from bsbias.exceptions import (
    EstimationWarning,
    InsufficientDataError,
    SpecificationError,
    _warn,
)
from bsbias.inference._sandwich import CovType, check_covariance
from bsbias.models import MODELS
from bsbias.models.panel._covariance import PanelCovType
from bsbias.models.pricers._choice import take_pricer
from bsbias.models.surface._model import settings_of
from bsbias.models.surface.factors._regression import Question
from bsbias.models.surface.factors._series import checked_days
from bsbias.storage._checkpoint import Checkpoint, Outcome
from bsbias.studies.groups._keys import with_keys
from bsbias.studies.groups._local import run_locally
from bsbias.studies.groups._reading import read_groups
from bsbias.studies.groups._settings import digests, in_memory
from bsbias.studies.groups._task import TASKS, Task


class TaskOptions(RobustOptions, PanelStructure, total=False):
    """Every option that some model or study in `fit_groups` takes."""

    knots: Sequence[float] | None
    last: int
    across: Literal[Across, "all"]
    seed: int | None
    family: str | Callable[..., Any]
    parameters: Mapping[str, Any] | None
    fixed: Mapping[str, float] | None
    loss: Loss
    days: float


def fit_groups(
    data: Data,
    *,
    by: str | Sequence[str],
    model: str | type = "robust",
    cov_type: CovType | str = "nonrobust",
    cov_kwds: Mapping[str, Any] | None = None,
    maxiter: int = 500,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Unpack[TaskOptions],
) -> pd.DataFrame:
    """Fit a model, or run a test, on each group of rows.

    Parameters
    ----------
    data : DataFrame, path or Dask DataFrame
        A Dask DataFrame runs on the current ``distributed.Client`` (or on threads, if there is
        none), and only the table's rows come back to the caller.
    by : str or sequence of str
        Columns to group by. "date", "week", "month", "quarter" and "year" come from ``time``,
        unless the data has columns of those names.
    model : str or model class
        "robust", "panel", "surface", "black_scholes", "cev", "exponential" or "dynamic"; or the
        studies "constant_volatility" and "holdout".
    cov_type, cov_kwds, maxiter
        As in ``fit``. The panel and the surface ask what lasts, unless ``cov_type`` names
        another of their own, such as "in_sample".
    n_jobs : int, optional
        Local workers; -1 is one for each core. By default, those that ``joblib.parallel_config``
        sets, or else all cores if the job is large.
    checkpoint : path, optional
        A file that takes each group's row as it finishes. A second run with it skips the groups
        whose rows and settings have not changed.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or notebook and after two seconds.
    **options
        For the model or study, and of `read_quotes`. The surface's factors take ``days``.

    Returns
    -------
    DataFrame
        A row for each group, sorted by its keys: the keys, the fit's figures, each parameter (or
        the surface's mean factors) with its ``_se``, any ``problems``, and the ``error`` of a group
        that failed. Data that cannot be read fails the group that it is in, and no other.

    Examples
    --------
    >>> import bsbias
    >>> table = bsbias.fit_groups(bsbias.load_example(), by="week", model="exponential")
    >>> len(table), int(table["nobs"].sum())
    (5, 3700)
    """
    name = next((name for name, kind in TASKS.items() if kind is model), model)
    check_choice("model", name, Literal[tuple(TASKS)])
    keys = [by] if isinstance(by, str) else list(by)
    given: dict[str, Any] = dict(options)
    known = keywords(TASKS[str(name)]) + ["days"] * (name == "surface")
    check_names(given, known, repr(name), style="{!r}")
    if not keys or n_jobs == 0:
        raise SpecificationError("by must name a column, and n_jobs must not be 0.")
    check_count("maxiter", maxiter, 1)
    if name == "surface":
        fitting = _surface_fitting(given, cov_type, cov_kwds)
    else:
        fitting = {"maxiter": maxiter} | _covariance(str(name), cov_type, cov_kwds)
    pricer = take_pricer(cast(PricerOptions, dict(given)))

    lazy = type(data).__module__.startswith("dask")
    for option, value in (
        ("weights", given.get("weights")),
        ("groups", (cov_kwds or {}).get("groups")),
    ):
        if value is not None and not all(isinstance(v, str) for v in np.ravel(value)[:3]):
            raise SpecificationError(
                f"Here {option} must name a column, so that it splits by group."
            )
    given = in_memory(given)
    unread: list[Outcome] = []
    if not lazy:
        data, given, unread = read_groups(data, keys, given, pricer.reading)
    task = Task(str(name), keys, given, fitting)
    with (
        Checkpoint(checkpoint) as log,
        progress_bar(None, "groups", progress, unit="group") as bar,
    ):
        if checkpoint is not None:
            task = replace(task, done=log.digests(), settings=digests(given | fitting))
        if lazy:
            from bsbias.studies.groups._dask import run_on_cluster

            outcomes = run_on_cluster(task, data, bar)
        else:
            outcomes = run_locally(task, with_keys(data, keys, given.get("timezone")), n_jobs, bar)
        finished = [(outcome.key, log.settle(outcome)) for outcome in chain(outcomes, unread)]
    return _table(keys, finished)


def _covariance(name: str, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> dict[str, Any]:
    """The keywords for ``fit``. The default of ``cov_type`` stands for the model's own."""
    if name == "panel" and cov_type == "nonrobust":
        return {"cov_kwds": cov_kwds} if cov_kwds else {}
    if name == "panel":
        check_choice("cov_type", str(cov_type).lower().replace("-", "_"), PanelCovType)
    else:
        check_covariance(cov_type, cov_kwds or {})
    if name not in MODELS and cov_type != "nonrobust":
        raise SpecificationError(
            f"cov_type does not apply to {name!r}, which has no choice of covariance. Leave it out."
        )
    return {"cov_type": cov_type, "cov_kwds": cov_kwds}


def _surface_fitting(given: dict[str, Any], cov_type: str, cov_kwds: Any) -> dict[str, Any]:
    """Check the model's settings before any group is read, and take ``days`` out of them."""
    question = "long_run" if cov_type == "nonrobust" else cov_type
    check_choice("cov_type", question, Question)
    if cov_kwds:
        raise SpecificationError("cov_kwds does not apply to the surface. Leave it out.")
    days = checked_days(given.pop("days", 30))
    settings_of(given.get("family", "flexible"), given.get("parameters"), given.get("fixed"), given)
    return {"days": days, "cov_type": question}


def _table(keys: list[str], finished: list[tuple[tuple[Any, ...], dict[str, Any]]]) -> pd.DataFrame:
    if not finished:
        raise InsufficientDataError("The data has no rows. Give it at least one quote.")
    labels = pd.DataFrame([key for key, _ in finished], columns=keys)
    try:
        labels = labels.sort_values(keys)
    except TypeError:  # numbers and text in one column
        labels = labels.sort_values(keys, key=lambda column: column.map(str))
    table = pd.DataFrame([finished[row][1] for row in labels.index])
    for name in ("problems", "error"):
        table[name] = table.pop(name)
    table = table.rename(columns={key: f"{key}_result" for key in keys})
    table = pd.concat([labels.reset_index(drop=True), table], axis=1)
    failed = table["error"].dropna()
    if len(failed):
        _warn(
            f"{len(failed):,} of {len(table):,} groups failed; see the 'error' column. "
            f"The first says: {failed.iloc[0]}",
            EstimationWarning,
        )
    return table
