"""What every model shares: its sample, its problem for the engine, and ``fit``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats, Ints, check_count
from bsbias.data._panel import Panel
from bsbias.data._quotes import Quotes, Sample
from bsbias.estimation._estimate import Estimate, make_estimate
from bsbias.estimation._problem import Problem
from bsbias.estimation._sandwich import CovType, check_covariance, with_covariance
from bsbias.estimation._solve import solve
from bsbias.estimation._space import Space
from bsbias.exceptions import EstimationWarning, InsufficientDataError, SpecificationError, _warn
from bsbias.models._clusters import cluster_codes
from bsbias.models._compare import start_from

if TYPE_CHECKING:
    from bsbias.models._results import ModelResults

Results = TypeVar("Results", bound="ModelResults")


class Model(Generic[Results]):
    """A specification on an estimation sample.

    A subclass poses its regression on any rows, and offers starting values. ``options`` must be
    JSON values that, with the panel, construct the same model again.
    """

    endog_names = "price"
    _title: ClassVar[str]
    _results_class: type[Results]
    # The formula inside the mean, and CEV's psi unless it is estimated.
    _formula: tuple[str, float | None] = ("black_scholes", None)
    _needs: Sequence[str] = ()

    def __init__(self, panel: Panel, options: dict[str, Any]) -> None:
        self._panel, self._options = panel, options
        self._source = panel  # what constructs the model again, should it leave rows out itself
        problem, _ = self._pose(panel.quotes, panel.cells)
        groups = problem.groups.astype(np.intp)  # or NumPy would convert them on every pass
        self._problem = replace(problem, groups=groups, starts=panel.starts, weights=panel.weights)
        if len(problem) <= len(problem.names):
            raise InsufficientDataError(
                f"The model has {len(problem.names)} parameters, and only {len(problem)} usable "
                f"rows ({panel.quotes.sample.read:,} read). Give it more rows, or use fewer "
                'parameters, as variance="constant" and ar="constant" do in the robust model.'
            )

    def _pose(self, quotes: Quotes, cells: Ints | None = None) -> tuple[Problem, Bools]:
        """The regression on these rows, each a series of its own, and the rows that it covers."""
        raise NotImplementedError

    def _starts(self) -> list[Floats]:
        raise NotImplementedError

    def _description(self) -> dict[str, object]:
        """The specification, for the head of a summary."""
        return {}

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._problem.names)

    @property
    def sample(self) -> Sample:
        """The rows read, used, and left out by reason."""
        return self._panel.quotes.sample

    def __repr__(self) -> str:
        size = f"{len(self._problem):,} rows, {len(self._problem.names)} parameters"
        return f"<{type(self).__name__}: {size}>"

    def make_params(self) -> Any:
        """An ``lmfit.Parameters`` at starting values, to fix, bound or tie and pass to `fit`."""
        import lmfit

        values = self._starts()[0].tolist()
        return lmfit.create_params(**dict(zip(self._problem.names, values, strict=True)))

    def fit(
        self,
        params: Any = None,
        *,
        start_params: Any = None,
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool = True,
        maxiter: int = 500,
    ) -> Results:
        """Minimise the sum of squared innovations, from several starts.

        Parameters
        ----------
        params : lmfit.Parameters, optional
            Fixes, bounds or ties some of the parameters; see `make_params`.
        start_params : mapping, array or results, optional
            A start to try beside the model's own. The results of a nested model on the same
            rows guarantee an SSE no higher than theirs.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster"}
            The covariance behind every standard error and Wald test, as in statsmodels.
        cov_kwds : mapping, optional
            For "HAC": ``maxlags``, ``kernel`` and ``use_correction``; lags run in series order.
            For "cluster": ``use_correction``, and ``groups``, which is "date" (the default),
            "contract", "both", a column's name, a label for each row, or a list of two of these.
        use_t : bool
            Use the t and F distributions, or else the normal and chi-square.
        maxiter : int
            The most passes over the rows from each start.

        Warns
        -----
        EstimationWarning
            For each of the results' ``problems``.
        """
        check_covariance(cov_type, cov_kwds or {})
        keywords = dict(cov_kwds or {})
        check_count("maxiter", maxiter, 1)
        clusters = []
        if cov_type == "cluster":
            clusters = cluster_codes(self._panel.quotes, keywords.get("groups", "date"))
        space = Space(self._problem.names, params)
        sure = [] if start_params is None else [self._as_start(start_params)]
        if params is not None:
            sure.append(self._as_start({n: params[n].value for n in params if n in space.names}))
        estimate = self._estimate(space, sure, maxiter)
        estimate = with_covariance(estimate, self._problem, cov_type, keywords, clusters)
        results = self._results_class(self, replace(estimate, use_t=bool(use_t)))
        results._parameters = space.parameters
        for problem in results.problems:
            _warn(problem, EstimationWarning)
        return results

    def _estimate(self, space: Space, sure: Sequence[Floats] = (), maxiter: int = 500) -> Estimate:
        solution = solve(self._problem, space, self._starts(), sure_starts=sure, maxiter=maxiter)
        return make_estimate(self._problem, space, solution)

    def _fit_quietly(self, *nested: ModelResults) -> Results:
        """The default fit for a study, which reports the problems itself."""
        sure = [start_from(self, results) for results in nested]
        return self._results_class(self, self._estimate(Space(self._problem.names), sure))

    def _as_start(self, given: Any) -> Floats:
        names = self._problem.names
        if isinstance(getattr(given, "model", None), Model):
            return start_from(self, given)
        if isinstance(given, Mapping | pd.Series):
            given = dict(given)
            unknown = [name for name in given if name not in names]
            if unknown:
                raise SpecificationError(
                    f"The model has no parameter {unknown[0]!r}. It has {', '.join(names)}."
                )
            given = [given.get(*pair) for pair in zip(names, self._starts()[0], strict=True)]
        start = np.asarray(pd.to_numeric(np.ravel(given), errors="coerce"), dtype=float)
        if len(start) != len(names) or not np.isfinite(start).all():
            raise SpecificationError(
                f"start_params must be {len(names)} finite numbers, for {', '.join(names)}."
            )
        return start
