"""What every model shares: its sample, and ``fit``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from bsbias._options._declare import keywords, takes
from bsbias._typing import Floats, check_count
from bsbias.data._quotes import Sample
from bsbias.estimation._space import Space
from bsbias.exceptions import EstimationWarning, SpecificationError, _warn
from bsbias.inference._sandwich import CovType, check_covariance, with_covariance
from bsbias.models.base._clusters import cluster_codes, dependence_codes
from bsbias.models.base._nesting import start_from
from bsbias.models.base._results import Results, fit_of
from bsbias.models.base._specification import Fit, Specification
from bsbias.storage._fit import FitRecord

Fitted = TypeVar("Fitted", bound=Results)


class Model(Generic[Fitted]):
    """A specification on an estimation sample."""

    endog_names = "price"
    _results_class: type[Fitted]

    def __init__(self, spec: Specification) -> None:
        self._spec = spec

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._spec.problem.names)

    @property
    def sample(self) -> Sample:
        """The rows read, used, and left out by reason."""
        return self._spec.panel.quotes.sample

    def __repr__(self) -> str:
        size = f"{len(self._spec.panel):,} rows, {len(self.exog_names)} parameters"
        return f"<{type(self).__name__}: {size}>"

    def _announced(self, fit: Fit) -> Fitted:
        """The results, after a warning for each of their problems."""
        results = self._results_class(self, fit)
        for problem in results._evident_problems():  # noqa: SLF001
            _warn(problem, EstimationWarning)
        return results


class LeastSquaresModel(Model[Fitted]):
    """A model whose parameters are all estimated at once, by least squares."""

    def make_params(self) -> Any:
        """An ``lmfit.Parameters`` at starting values, to fix, bound or tie and pass to `fit`."""
        return self._spec.make_params()

    @takes()
    def fit(
        self,
        params: Any = None,
        *,
        start_params: Any = None,
        cov_type: CovType | str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool = True,
        maxiter: int = 500,
    ) -> Fitted:
        """Minimise the sum of squared innovations, from several starts.

        Parameters
        ----------
        params : lmfit.Parameters, optional
            Fixes, bounds or ties some of the parameters; see `make_params`.
        start_params : mapping, array or results, optional
            A start to try beside the model's own. The results of a nested model on the same
            rows guarantee an SSE no higher than theirs.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster", "dependent"}
            The covariance behind every standard error and Wald test, in any letter case.
            "dependent" allows errors to last, and neighbouring strikes to move together.
        cov_kwds : mapping, optional
            For "HAC": ``maxlags``, ``kernel`` and ``use_correction``; lags run in series order.
            For "cluster": ``use_correction``, and ``groups``, which is "date" (the default),
            "contract", "both", a column's name, a label for each row, or a list of two of these.
            For these and "HC0" to "HC3": ``small_sample``. By default the usual formula is
            corrected where its tests would fail, as with few or unequal clusters. False gives
            the numbers of statsmodels and Stata, and True corrects any clustered covariance.
        use_t : bool
            Use the t and F distributions, or else the normal and chi-square.
        maxiter : int
            The most passes over the rows from each start.

        Returns
        -------
        results
            The estimates, with their tests, predictions and ``summary()``.

        Warns
        -----
        EstimationWarning
            For each of the results' ``problems``. The robust model's failed assumptions are among
            them if rho is near 1; their other signs are sought when ``problems`` is first read.
        """
        spec = self._spec
        cov_type = check_covariance(cov_type, cov_kwds or {})
        keywords = dict(cov_kwds or {})
        check_count("maxiter", maxiter, 1)
        clusters = []
        if cov_type == "cluster":
            clusters = cluster_codes(spec.panel.quotes, keywords.get("groups", "date"))
        elif cov_type == "dependent":
            clusters = dependence_codes(spec.panel.quotes)
        space = Space(spec.problem.names, params)
        sure = [] if start_params is None else [self._as_start(start_params)]
        if params is not None:
            sure.append(self._as_start({n: params[n].value for n in params if n in space.names}))
        estimate = spec.estimate(space, sure, maxiter)
        estimate = with_covariance(estimate, spec.problem, cov_type, keywords, clusters)
        estimate = replace(estimate, use_t=bool(use_t))
        return self._announced(Fit(spec, spec.problem, estimate, space.parameters))

    def _as_start(self, given: Any) -> Floats:
        spec, names = self._spec, self.exog_names
        if isinstance(given, Results):
            return start_from(spec, fit_of(given))
        if isinstance(given, Mapping | pd.Series):
            given = dict(given)
            unknown = [name for name in given if name not in names]
            if unknown:
                raise SpecificationError(
                    f"The model has no parameter {unknown[0]!r}. It has {', '.join(names)}."
                )
            given = [given.get(*pair) for pair in zip(names, spec.starts()[0], strict=True)]
        start = np.asarray(pd.to_numeric(np.ravel(given), errors="coerce"), dtype=float)
        if len(start) != len(names) or not np.isfinite(start).all():
            raise SpecificationError(
                f"start_params must be {len(names)} finite numbers, for {', '.join(names)}."
            )
        return start


def _inside(model: Model[Fitted]) -> tuple[Specification, type[Fitted]]:
    return model._spec, model._results_class  # noqa: SLF001


def recipe_of(model: Model[Any]) -> partial[Any]:
    """What makes the same model of other rows. Weights are kept only if they are a column."""
    spec, _ = _inside(model)
    rules = {"cells": spec.panel.grid, "lag": spec.panel.lag, "weights": spec.panel.weights_column}
    own: Any = {name: value for name, value in rules.items() if name in keywords(type(model))}
    return partial(type(model), **spec.options, **own)


def fit_quietly(model: LeastSquaresModel[Fitted], *nested: Results) -> Fitted:
    """The default fit for a study, which reports the problems itself."""
    spec, results_class = _inside(model)
    sure = [start_from(spec, fit_of(results)) for results in nested]
    estimate = spec.estimate(Space(spec.problem.names), sure)
    return results_class(model, Fit(spec, spec.problem, estimate))


def restore(model: Model[Fitted], record: FitRecord) -> Fitted:
    """The results that were saved, on their model made anew. Nothing is refitted."""
    spec, results_class = _inside(model)
    if (record.estimate.names, record.estimate.nobs) != (spec.problem.names, len(spec.problem)):
        raise ValueError("its estimate does not match its model")
    return results_class(model, spec.restore(record.estimate, record.state))
