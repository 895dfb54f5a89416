"""Inference on an estimate, in statsmodels' vocabulary."""

from __future__ import annotations

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri
from statsmodels.base.wrapper import ResultsWrapper

from bsbias._typing import Floats
from bsbias.estimation._problem import Problem
from bsbias.exceptions import EstimationWarning, SpecificationError, _warn
from bsbias.inference._diagnostics import durbin_watson
from bsbias.inference._estimate import Estimate
from bsbias.inference._hypothesis import HypothesisTest
from bsbias.inference._joint import constraints, corrected_test, independent_rows


def one_cluster(way: str) -> str:
    """A single cluster of a way of clustering, in words."""
    return f"a single {way}" if way in ("row", "period") else f"a single cluster (by {way})"


class LeastSquaresResults(ResultsWrapper):  # type: ignore[misc]
    """Labelled results around a statsmodels results object, which does the contrasts.

    It is a ``ResultsWrapper`` because table makers such as stargazer ask for one. It forwards
    nothing by default, since much of what statsmodels offers assumes a linear model.
    """

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__
    load = None  # statsmodels' unpickler; saved fits are read by bsbias.load

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self._problem = problem
        self._estimate = estimate

    @property
    def _results(self) -> Any:
        from statsmodels.base.model import LikelihoodModelResults

        estimate = self._estimate
        model = SimpleNamespace(data=SimpleNamespace(cov_names=estimate.names))
        results = LikelihoodModelResults(model, estimate.params, use_t=estimate.use_t)
        results.cov_params_default = estimate.covariance
        results.df_resid = estimate.df_inference
        return results

    @property
    def _identity(self) -> Floats:
        return np.eye(len(self._estimate.names))

    def _labelled(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self._estimate.names, copy=True)

    def _combine(self, contrasts: Floats, index: pd.Index, name: str) -> pd.DataFrame:
        """Linear combinations of the parameters, with their standard errors and p-values."""
        values = contrasts @ self._estimate.params
        errors = self._estimate.standard_errors(contrasts)
        ratios = values / np.where(errors > 0, errors, np.nan)
        pvalues = self._estimate.pvalues(contrasts, ratios)
        return pd.DataFrame(
            {name: values, "se": errors, "tvalue": ratios, "pvalue": pvalues}, index
        )

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._labelled(self._estimate.params)

    @property
    def bse(self) -> pd.Series:
        """Standard errors: zero for a fixed parameter.

        One is missing if the parameter is not identified, or rests on one cluster or row.
        """
        return self._labelled(self._estimate.standard_errors(self._identity))

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        errors = self.bse
        return self.params / errors.where(errors > 0)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for each parameter being zero."""
        return self._labelled(self._estimate.zero_pvalues(self._identity))

    @property
    def df_params(self) -> pd.Series:
        """The degrees of freedom of each t-ratio, which differ where clusters are few."""
        return self._labelled(self._estimate.degrees(self._identity)).where(self.bse > 0)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals, with the lower limits in column 0 and the upper in column 1."""
        margin = self._estimate.critical_values(alpha, self._identity) * self.bse
        return pd.concat([self.params - margin, self.params + margin], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates; missing for those with no standard error."""
        estimate = self._estimate
        scales = np.where(estimate.identified(self._identity), 1.0, np.nan)
        if estimate.spread:  # each variance has its own correction; the correlations are kept
            plain = np.sqrt(estimate.variances(self._identity))
            scales = self.bse.to_numpy() / np.where(plain > 0, plain, 1)
        covariance = estimate.covariance * scales * scales[:, None]
        return pd.DataFrame(covariance, index=estimate.names, columns=estimate.names)

    @property
    def unidentified(self) -> list[str]:
        """The parameters that the data cannot determine."""
        return self._estimate.unidentified

    @property
    def converged(self) -> bool:
        """Whether the estimate is a minimum of the sum of squares, within the limits."""
        return self._estimate.converged

    @property
    def cov_type(self) -> str:
        """The kind of covariance behind every standard error and Wald test."""
        return self._estimate.cov_type

    @property
    def use_t(self) -> bool:
        """Whether inference uses the t and F distributions, or the normal and chi-square."""
        return self._estimate.use_t

    @property
    def nobs(self) -> int:
        """The rows in the estimation sample."""
        return self._estimate.nobs

    @property
    def df_model(self) -> int:
        """How many parameters were estimated, counted by rank."""
        return self._estimate.rank

    @property
    def df_resid(self) -> int:
        """``nobs - df_model``."""
        return self._estimate.df_resid

    @property
    def ssr(self) -> float:
        """The sum of squared innovations (SSE), weighted if the fit was."""
        return self._estimate.ssr

    @property
    def scale(self) -> float:
        """The mean squared innovation (MSE), ``ssr / df_resid``."""
        return self.ssr / self.df_resid

    @property
    def rsquared(self) -> float:
        """One less the SSE over the centred sum of squares of the price."""
        return self._rsquared(self._problem.y)

    def _rsquared(self, y: Floats) -> float:
        weights = self._problem.weights
        squares = (y - np.average(y, weights=weights)) ** 2
        total = float(squares.sum() if weights is None else squares @ weights)
        return 1 - self.ssr / total if total else np.nan

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for degrees of freedom."""
        return 1 - (1 - self.rsquared) * (self.nobs - 1) / self.df_resid

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood, given a zero error before each series."""
        if self.ssr == 0:
            return np.inf
        weights = self._problem.weights
        value = -self.nobs / 2 * (np.log(2 * np.pi * self.ssr / self.nobs) + 1)
        return float(value + (0 if weights is None else np.log(weights).sum() / 2))

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 df_model``."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 llf + log(nobs) df_model``."""
        return float(-2 * self.llf + np.log(self.nobs) * self.df_model)

    @property
    def durbin_watson(self) -> float:
        """Durbin-Watson of the innovations, from changes within series only."""
        problem, params = self._problem, self._estimate.params
        return durbin_watson(problem.whiten(params, problem.errors(params)), problem.starts)

    def _constraints(self, hypotheses: Any) -> tuple[Floats, Floats]:
        matrix, values = constraints(self._estimate.names, hypotheses)
        if not self._estimate.identified(matrix).all():
            raise SpecificationError(
                "The data does not identify what this hypothesis is about. Merge thin classes "
                f"with cells=, or avoid these parameters: {', '.join(self.unidentified)}."
            )
        return matrix, values

    def t_test(self, r_matrix: Any) -> Any:
        """Test each linear restriction on its own, as statsmodels does.

        ``r_matrix`` is a string such as ``"sigma2_otm = sigma2_atm"``, a matrix R, or (R, q).
        A restriction that rests on one cluster has missing figures, and a warning says so.
        """
        from statsmodels.stats.contrast import ContrastResults

        estimate, (matrix, values) = self._estimate, self._constraints(r_matrix)
        if not estimate.spread:
            return self._results.t_test((matrix, values))
        if reason := self._lone_reason(matrix):
            _warn(reason, EstimationWarning)
        effect, errors = matrix @ estimate.params, estimate.standard_errors(matrix)
        degrees = estimate.degrees(matrix)
        if len(matrix) == 1:  # in the shapes that statsmodels gives
            errors, degrees = errors[:, None], degrees[0]
        ratios = (effect - values) / np.where(errors > 0, errors, np.nan)
        if estimate.use_t:
            return ContrastResults(effect=effect, t=ratios, sd=errors, df_denom=degrees)
        return ContrastResults(
            effect=effect, statistic=ratios, sd=errors, df_denom=degrees, distribution="norm"
        )

    def _lone_reason(self, matrix: Floats) -> str | None:
        way = next(filter(None, self._estimate.lone_way(matrix)), None)
        return way and (
            f"A restriction rests on {one_cluster(way)}, which leaves nothing to measure its "
            "error by, so it has no test. "
            + ('Try cov_type="in_sample"' if way == "period" else "Merge thin classes with cells=")
            + ", or leave it out."
        )

    def _wald(self, matrix: Floats, values: Floats, null: str = "") -> HypothesisTest:
        """The joint test of ``matrix @ params = values``, in its F form."""
        estimate, errors = self._estimate, self._estimate.standard_errors(matrix)
        if not (errors > 0).all():
            raise SpecificationError(
                self._lone_reason(matrix)
                or "A restriction has no positive variance: it is about fixed parameters, or the "
                "covariance is not positive definite. Leave it out, or use another cov_type."
            )
        # Restrictions on very different scales would otherwise look collinear.
        matrix, values = matrix / errors[:, None], values / errors
        test = corrected_test(estimate, matrix, matrix @ estimate.params - values, null)
        if test is None:
            rows = independent_rows(matrix @ estimate.root)
            found = self._results.wald_test((matrix[rows], values[rows]), use_f=True, scalar=True)
            fvalue, count, notes = float(found.fvalue), int(found.df_num), []
            if not estimate.spread and (estimate.clusters or np.inf) <= 2 * len(rows):
                notes.append(
                    f"{estimate.clusters} clusters are too few to test {len(rows)} restrictions, "
                    "so this p-value is not reliable. Test fewer at once, or cluster more finely."
                )
            test = HypothesisTest(
                "Wald test", null, fvalue, count, estimate.df_inference, (*notes,)
            )
        for note in test.notes:
            _warn(note, EstimationWarning)
        return test

    def wald_test(self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True) -> Any:
        """Test linear restrictions jointly, as statsmodels does. See `t_test` for ``r_matrix``.

        With few or unequal clusters the F form is Hotelling's, on their effective number. The
        chi-square form is then the value that has the same p-value.
        """
        from statsmodels.stats.contrast import ContrastResults

        test = self._wald(*self._constraints(r_matrix))
        in_f = self.use_t if use_f is None else use_f
        test = test if in_f else self._as_chi_square(test)
        statistic = test.statistic if scalar else np.array([[test.statistic]])
        if in_f:
            return ContrastResults(F=statistic, df_denom=test.df_denom, df_num=test.df_num)
        return ContrastResults(
            chi2=statistic,
            df_denom=test.df_num,
            statistic=statistic,
            distribution="chi2",
            dist_args=(test.df_num,),
        )

    def _as_chi_square(self, test: HypothesisTest) -> HypothesisTest:
        statistic = test.statistic * test.df_num
        if test.df_denom != self._estimate.df_inference:
            statistic = min(statistic, float(chdtri(test.df_num, test.pvalue)))
        return replace(test, statistic=statistic, df_denom=None)

    def f_test(self, r_matrix: Any) -> Any:
        """`wald_test` in its F form."""
        return self.wald_test(r_matrix, use_f=True)
