"""Results that come with the classical tests of least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bsbias._options._declare import takes
from bsbias._summary import Table
from bsbias._typing import Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.estimation._space import Space
from bsbias.exceptions import NotNestedError, SpecificationError
from bsbias.inference._diagnostics import equal_variances
from bsbias.inference._estimate import Estimate
from bsbias.inference._hypothesis import HypothesisTest
from bsbias.inference._joint import joint_pvalue
from bsbias.inference._linear import regress
from bsbias.inference._profile import profile_intervals
from bsbias.inference.bootstrap._recursive import BootstrapResults, bootstrap
from bsbias.models.base._clusters import robust_estimate, robust_note
from bsbias.models.base._nesting import nested_test
from bsbias.models.base._results import Results, fit_of
from bsbias.models.base._specification import Fit


def _restricted(results: object) -> Fit:
    if not isinstance(results, ModelResults):
        raise NotNestedError("The restricted model must be bsbias results: call its fit() first.")
    return fit_of(results)


def _robust_equal_variances(quotes: Quotes, innovations: Floats, cells: Ints) -> float:
    """The clustered test that rows are as far from their cell's median, by rank, in every cell."""
    rows = np.flatnonzero(np.bincount(cells)[cells] >= 3)
    values, codes = pd.Series(innovations[rows]), np.unique(cells[rows], return_inverse=True)[1]
    ranks = (values - values.groupby(codes).transform("median")).abs().rank(pct=True).to_numpy()
    counts = np.bincount(codes)
    estimate = robust_estimate(quotes.take(rows), *regress(ranks, np.eye(len(counts)), codes))
    contrasts = np.eye(len(counts)) - counts / len(rows)
    return joint_pvalue(estimate, contrasts, contrasts @ estimate.params)


class ModelResults(Results):
    """The results of a model whose parameters are all estimated at once, by least squares."""

    @cached_property
    def _robust(self) -> Estimate:
        return robust_estimate(self._fit.panel.quotes, self._problem, self._estimate)

    @property
    def robust_pvalues(self) -> pd.Series:
        """As `pvalues`, allowing for errors that last and move together, whatever the cov_type.

        They are those of ``cov_type="dependent"``, and are missing for quotes of a single time.
        """
        return self._labelled(self._robust.zero_pvalues(self._identity))

    @property
    def rsquared(self) -> float:
        """One less the SSE over the centred sum of squares of the price."""
        quotes, y = self._fit.panel.quotes, self._problem.y
        return self._rsquared(quotes.to_own(y) if quotes.puts_kept else y)

    def _robust_marks(self, alpha: float) -> list[str]:
        if self.cov_type == "dependent":
            return super()._robust_marks(alpha)
        return ["*" if pvalue < alpha else " " for pvalue in self.robust_pvalues]

    def _robust_notes(self) -> list[str]:
        if self.cov_type == "dependent":
            return []
        kind = "are classical" if self.cov_type == "nonrobust" else "use the covariance named above"
        note = robust_note(self._fit.panel.quotes)
        if not self._robust.spread:
            return [f"The p-values {kind}. {note}"]
        return [f"The p-values {kind}; * marks those that robust_pvalues confirms. {note}"]

    def _wald_beside_robust(
        self, name: str, null: str, matrix: Floats, values: Floats, *notes: str
    ) -> HypothesisTest:
        """The Wald test under the fit's covariance, with the robust p-value beside it."""
        test = self._wald(matrix, values, null)
        test = replace(test if self.use_t else self._as_chi_square(test), name=name)
        if self.cov_type == "dependent":
            kind = f"Covariance: {self._estimate.cov_description}."
            return replace(test, notes=(kind, *test.notes, *notes))
        kind = (
            f"The classical p-value uses the fit's covariance: {self._estimate.cov_description}. "
            + robust_note(self._fit.panel.quotes)
        )
        return replace(
            test,
            notes=(kind, *test.notes, *notes),
            robust_pvalue=joint_pvalue(
                self._robust, matrix, matrix @ self._estimate.params - values
            ),
        )

    def compare_f_test(self, restricted: ModelResults) -> HypothesisTest:
        """F-test of a smaller fit on the same rows. Raises `NotNestedError` for any other.

        ``pvalue`` assumes independent innovations of equal variance. ``robust_pvalue`` is a Wald
        test of the same restrictions, with the covariance of `robust_pvalues`.

        Returns
        -------
        HypothesisTest
        """
        return nested_test(self._fit, _restricted(restricted), self._robust, likelihood=False)

    def compare_lr_test(self, restricted: ModelResults) -> HypothesisTest:
        """As `compare_f_test`, by the likelihood ratio.

        Returns
        -------
        HypothesisTest
        """
        return nested_test(self._fit, _restricted(restricted), self._robust, likelihood=True)

    def test_heteroskedasticity(self) -> HypothesisTest:
        """Brown and Forsythe's test that the innovations have one variance in every cell.

        Under an AR model the first row of each series is left out, since it has no lag.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Brown, M. B. and Forsythe, A. B. (1974). Robust tests for the equality of variances.
        *Journal of the American Statistical Association* 69, 364–367.
        """
        panel = self._fit.panel
        rows = ~panel.starts if self._problem.ar else np.ones(self.nobs, dtype=bool)
        innovations, cells = self._fit.innovations[rows], panel.cells[rows]
        fvalue, df_num, df_denom = equal_variances(innovations, cells)
        table = pd.Series(innovations).groupby(cells).agg(rows="size", standard_deviation="std")
        table.index = panel.grid.index[table.index]
        return HypothesisTest(
            "Brown-Forsythe test of equal variances",
            "the innovations have the same variance in every cell",
            *(fvalue, df_num, df_denom),
            (
                "Cells with fewer than three rows take no part in the test.",
                f"The classical test assumes independent innovations. {robust_note(panel.quotes)}",
            ),
            (Table(table, "Innovations by cell"),),
            _robust_equal_variances(panel.quotes.take(np.flatnonzero(rows)), innovations, cells),
        )

    def _require_restrictions(self, task: str) -> None:
        estimate = self._estimate
        if self._fit.parameters is None and (estimate.fixed or estimate.tied or estimate.at_bound):
            raise SpecificationError(
                f"A saved fit does not keep its lmfit restrictions. Refit with params= to {task}."
            )

    @takes()
    def bootstrap(
        self, draws: int = 999, *, seed: int | None = 0, progress: bool | None = None
    ) -> BootstrapResults:
        """Estimates and intervals corrected for bias, which least squares has in rho.

        Each draw gives every innovation a random sign, rebuilds the errors and prices from
        them, and refits. If the fit's covariance allows for dependence, it sets the widths of the
        intervals. The dynamic model's regressors are held as they were observed.

        Parameters
        ----------
        draws : int
            How many samples to simulate and refit.
        seed : int or None
        progress : bool, optional
            Show a progress bar. By default one appears on a terminal after two seconds.

        Returns
        -------
        BootstrapResults
            With ``params``, ``bias``, ``bse``, ``conf_int()``, ``draws`` and ``summary()``.

        References
        ----------
        Wu, C. F. J. (1986). Jackknife, bootstrap and other resampling methods in regression
        analysis. *Annals of Statistics* 14, 1261–1295.

        Examples
        --------
        >>> import bsbias
        >>> results = bsbias.RobustBSModel(bsbias.load_example()).fit()
        >>> bool(results.bootstrap(99).params["rho"] > results.params["rho"])
        True
        """
        self._require_restrictions("bootstrap")
        space = Space(self._problem.names, self._fit.parameters)
        return bootstrap(self._problem, self._estimate, space, draws, seed, progress)

    def profile_conf_int(
        self, names: str | Sequence[str] | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Intervals from the profile of the SSE, which need not be symmetric.

        Each limit takes several refits, by way of ``lmfit.conf_interval``. They assume
        independent innovations of equal variance, whatever the ``cov_type``.

        Parameters
        ----------
        names : str or sequence of str, optional
            By default, every free parameter that the data identifies.
        alpha : float

        Returns
        -------
        DataFrame
            The lower and upper limit of each parameter.
        """
        self._estimate.critical_value(alpha)
        estimate = self._estimate
        self._require_restrictions("profile")
        parameters = (self._fit.parameters or self._fit.spec.make_params()).copy()
        held = {*estimate.fixed, *estimate.tied}
        for name, value in self.params.items():
            if name not in held:
                parameters[name].value = value
        if names is None:
            names = [name for name in estimate.names if name not in {*held, *self.unidentified}]
        chosen = [names] if isinstance(names, str) else list(names)
        return profile_intervals(self._problem, estimate, parameters, chosen, alpha)


def robust_of(results: ModelResults) -> Estimate:
    """The estimate behind some results' robust p-values."""
    return results._robust  # noqa: SLF001
