"""The work on one group, wherever it runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import joblib
import numpy as np
import pandas as pd

from bsbias._options._sample import Across
from bsbias._version import __version__
from bsbias.exceptions import BSBiasError, SpecificationError, _collect_warnings
from bsbias.models import MODELS, model_class
from bsbias.models.surface._model import SurfaceModel
from bsbias.storage._checkpoint import Outcome
from bsbias.studies.constant_volatility._results import details_of
from bsbias.studies.constant_volatility._test import constant_volatility_test
from bsbias.studies.forecasting._holdout import holdout
from bsbias.studies.groups._keys import Key
from bsbias.studies.groups._settings import rewound
from bsbias.studies.groups._surface import surface_row

TASKS: dict[str, Any] = {
    **{name: model_class(name) for name in MODELS},
    "surface": SurfaceModel,
    "constant_volatility": constant_volatility_test,
    "holdout": holdout,
}
_FIGURES = ("nobs", "df_resid", "converged", "ssr", "rsquared", "durbin_watson", "aic", "bic")
_TEST_FIGURES = ("fvalue", "df_num", "df_denom", "pvalue", "robust_pvalue")


@dataclass(frozen=True)
class Task:
    """What to run.

    With a checkpoint, ``done`` has the digests of its groups by ``repr`` of key, and ``settings``
    those of the options.
    """

    model: str
    keys: list[str]
    options: Mapping[str, Any]
    fitting: Mapping[str, Any]
    done: Mapping[str, str] | None = None
    settings: Sequence[tuple[str, str]] = ()

    def only(self, key: Key) -> Task:
        """The same task, light enough to send with one group."""
        return replace(self, done={repr(key): self.done.get(repr(key), "")}) if self.done else self

    def __call__(self, key: Key, rows: pd.DataFrame) -> Outcome:
        digest = None
        with _collect_warnings() as problems:
            try:
                if self.done is not None:
                    digest = self._digest(rows)
                    if self.done.get(repr(key)) == digest:
                        return Outcome(key, digest, None)
                row, error = self._figures(rows, problems), None
            except BSBiasError as failure:
                row, error = {}, str(failure)
            except Exception as failure:  # whatever stops one group must not stop the rest
                row, error = {}, f"{type(failure).__name__}: {failure}"
        notes = " ".join(dict.fromkeys(problems)) or None
        return Outcome(key, digest, {**row, "problems": notes, "error": error})

    def _digest(self, rows: pd.DataFrame) -> str:
        values = pd.util.hash_pandas_object(rows, index=False).to_numpy()
        settings = [repr(self.model), repr(list(rows.columns)), __version__]
        return str(joblib.hash((repr((settings, self.settings)), values)))

    def _figures(self, rows: pd.DataFrame, problems: list[str]) -> dict[str, Any]:
        made = TASKS[self.model](rows, **rewound(self.options))
        if self.model == "surface":
            return surface_row(made, problems, **self.fitting)
        if self.model == "holdout":
            problems += made.results.problems
            return {"nobs": made.nobs, **made.sse.add_prefix("sse_").to_dict()}
        if self.model == "constant_volatility":
            tests = made if isinstance(made, Mapping) else {None: made}
            row = {"nobs": max(test.sample.used for test in tests.values())}
            for across, test in tests.items():
                problems += filter(None, [test.reason, *details_of(test).notes])
                suffix = f"_{across}" if across else ""
                row |= {name + suffix: getattr(test, name) for name in _TEST_FIGURES}
            return row
        results = made.fit(**self.fitting)
        row = {name: getattr(results, name) for name in _FIGURES}
        row["left_out"] = results.sample.read - results.sample.used
        if self.model == "panel":
            row |= _panel_figures(results)
        for (name, value), error in zip(results.params.items(), results.bse, strict=True):
            row |= {name: value, f"{name}_se": error}
        return row


def _panel_figures(results: Any) -> dict[str, float]:
    figures = {"volatility": float(results.volatility.mean())}
    for across in get_args(Across):
        try:
            figures[f"pvalue_{across}"] = results.test_constant_volatility(across).pvalue
        except SpecificationError:  # this group has nothing to compare that way
            figures[f"pvalue_{across}"] = np.nan
    return figures
