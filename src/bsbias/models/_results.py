"""The results of any option model: its rows, its summary, its tests and its forecasts."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from bsbias._summary import Summary, Table, listing
from bsbias._typing import Floats, check_choice
from bsbias.data._quotes import Sample, sample_notes
from bsbias.estimation._diagnostics import autocorrelations, equal_variances
from bsbias.estimation._estimate import Estimate
from bsbias.estimation._hypothesis import HypothesisTest
from bsbias.estimation._profile import profile_intervals
from bsbias.estimation._results import LeastSquaresResults
from bsbias.exceptions import SpecificationError
from bsbias.models._compare import nested_test
from bsbias.models._forecast import Unseen, forecast_rows
from bsbias.models._new_rows import new_rows
from bsbias.models._prediction import PredictionResults
from bsbias.models._problems import find_problems
from bsbias.models._surface import price_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bsbias.models._model import Model

Against = Literal["moneyness", "maturity"]
_LAGS = {"cell": "previous row of the same cell", "contract": "previous quote of the contract"}


class ModelResults(LeastSquaresResults):
    """What ``fit`` returns. Series come back in the caller's row order, with its index."""

    # The lmfit.Parameters of the fit, if it had any. They may hold expressions, so are not saved.
    _parameters: Any = None
    _never_negative = False

    def __init__(self, model: Model[Any], estimate: Estimate) -> None:
        super().__init__(model._problem, estimate)
        self.model = model

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.nobs:,} rows, SSE {self.ssr:.6g}; see summary()>"

    @property
    def sample(self) -> Sample:
        """The rows read, used, and left out by reason."""
        return self.model.sample

    @property
    def problems(self) -> list[str]:
        """What is wrong with the fit, in plain words. Empty for a sound one."""
        return list(find_problems(self))

    @property
    def fittedvalues(self) -> pd.Series:
        """The structural price of each row used, without the AR term."""
        quotes = self.model._panel.quotes
        return quotes.restore(self._problem.fitted(self._estimate.params) - quotes.parity, "fitted")

    @property
    def resid(self) -> pd.Series:
        """The errors ε: price less `fittedvalues`."""
        return self.model._panel.quotes.restore(self._errors, "resid")

    @property
    def wresid(self) -> pd.Series:
        """The innovations η: errors less their AR term, times the root of any weights."""
        return self.model._panel.quotes.restore(self._innovations, "wresid")

    def _quantities(self) -> dict[str, Floats]:
        """Each row's variance, rho and so on."""
        params, groups = self._estimate.params, self._problem.groups
        return {d.name: d.values(params[at], groups) for d, at in self._problem.terms}

    def compare_f_test(self, restricted: ModelResults) -> HypothesisTest:
        """F-test of a smaller fit on the same rows. Raises `NotNestedError` for any other."""
        return nested_test(self, restricted, likelihood=False)

    def compare_lr_test(self, restricted: ModelResults) -> HypothesisTest:
        """As `compare_f_test`, by the likelihood ratio."""
        return nested_test(self, restricted, likelihood=True)

    def test_heteroskedasticity(self) -> HypothesisTest:
        """Brown and Forsythe's test that the innovations have one variance in every cell.

        Under an AR model the first row of each series is left out, since it has no lag.
        """
        panel = self.model._panel
        rows = ~panel.starts if self._problem.ar else np.ones(self.nobs, dtype=bool)
        innovations, cells = self._innovations[rows], panel.cells[rows]
        fvalue, df_num, df_denom = equal_variances(innovations, cells)
        table = pd.Series(innovations).groupby(cells).agg(rows="size", standard_deviation="std")
        table.index = panel.grid.index[table.index]
        return HypothesisTest(
            "Brown-Forsythe test of equal variances",
            "the innovations have the same variance in every cell",
            *(fvalue, df_num, df_denom),
            ("Cells with fewer than three rows take no part in the test.",),
            (Table(table, "Innovations by cell"),),
        )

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
        """
        self._critical_value(alpha)
        estimate = self._estimate
        if self._parameters is None and (estimate.fixed or estimate.tied or estimate.at_bound):
            raise SpecificationError(
                "A saved fit does not keep its lmfit restrictions. Refit with params= to profile."
            )
        parameters = (self._parameters or self.model.make_params()).copy()
        held = {*estimate.fixed, *estimate.tied}
        for name, value in self.params.items():
            if name not in held:
                parameters[name].value = value
        if names is None:
            names = [name for name in estimate.names if name not in {*held, *self.unidentified}]
        chosen = [names] if isinstance(names, str) else list(names)
        return profile_intervals(self._problem, estimate, parameters, chosen, alpha)

    def _forecast(
        self, new: Any, reading: dict[str, Any], *, ar: bool, one_step: bool, unseen: Unseen
    ) -> PredictionResults:
        quotes = new_rows(self.model, new, reading)
        return forecast_rows(self, quotes, ar=ar, one_step=one_step, unseen=unseen)

    def predict(self, new: Any = None, *, unseen: Unseen = "raise", **reading: Any) -> pd.Series:
        """The structural price of new rows, or by default of the estimation sample.

        See `get_prediction` for the arguments.
        """
        if new is None:
            return self.fittedvalues.rename("prediction")
        return self.get_prediction(new, ar=False, unseen=unseen, **reading).predicted_mean

    def forecast(
        self, new: Any, *, one_step: bool = False, unseen: Unseen = "raise", **reading: Any
    ) -> pd.Series:
        """The structural price plus the AR term, continuing each series from its last error.

        See `get_prediction` for the arguments.
        """
        return self.get_prediction(new, one_step=one_step, unseen=unseen, **reading).predicted_mean

    def get_prediction(
        self,
        new: Any,
        *,
        ar: bool = True,
        one_step: bool = False,
        unseen: Unseen = "raise",
        **reading: Any,
    ) -> PredictionResults:
        """Forecasts of new rows, with standard errors and intervals.

        New rows use the estimation sample's means, knots and classes. A series that the sample
        does not have starts from the structural price. A row that cannot be priced (expired, or
        with a missing input) comes back missing, with a warning.

        Parameters
        ----------
        new : DataFrame or path
            It needs no price, unless ``one_step`` is set.
        ar : bool
            Add the AR term, as `forecast` does; or not, as `predict` does.
        one_step : bool
            Take in the new rows' prices as they are observed. A forecast uses only those from
            strictly earlier times.
        unseen : {"raise", "nan"}
            What to do with a row in a class that the fit has no value for.
        **reading
            Options of `read_quotes`. Those of the fit are not reused: give ``rate=`` and the like
            again, or as None to take the new rows' own columns without a warning.
        """
        return self._forecast(new, reading, ar=ar, one_step=one_step, unseen=unseen)

    def plot_residuals(
        self, against: Against = "moneyness", ax: Axes | Sequence[Axes] | None = None
    ) -> Figure:
        """Plot the errors of Black-Scholes at the at-the-money volatility beside the residuals.

        ``ax`` may be a pair of axes, or a single one to hold both.
        """
        from bsbias._plots._points import plot_errors
        from bsbias.models._robust import at_the_money_volatility

        check_choice("against", against, Against)
        panel = self.model._panel
        volatility = at_the_money_volatility(panel)
        errors = {
            f"Black-Scholes at {volatility:.1%}": panel.quotes.price
            - price_at(panel.quotes, volatility),
            "This model, with its AR term" if self._problem.ar else "This model": self._surprises,
        }
        label = {"moneyness": "Moneyness m = S / PV(K) − 1", "maturity": "Time to expiry T (years)"}
        return plot_errors(getattr(panel.quotes, against), label[against], errors, ax)

    @property
    def _surprises(self) -> Floats:
        """The innovations in the price's units, without any weights."""
        weights = self._problem.weights
        return self._innovations if weights is None else self._innovations / np.sqrt(weights)

    def plot_fit(self, ax: Axes | None = None) -> Figure:
        """Plot the prices against the fit's one-step predictions, which include any AR term."""
        from bsbias._plots._points import plot_fit

        price = pd.Series(self._problem.y - self.model._panel.quotes.parity)
        fitted = pd.DataFrame({"fitted": price - self._surprises})
        return plot_fit(price, fitted, "Actual against fitted prices", ax)

    def plot_autocorrelation(self, ax: Axes | None = None, *, lags: int = 10) -> Figure:
        """Plot the autocorrelations of the errors and the innovations, within series."""
        from bsbias._plots._lines import plot_autocorrelation

        series = {"Errors ε": self._errors}
        series |= {"Innovations η": self._innovations} if self._problem.ar else {}
        found = {
            name: autocorrelations(x, self._problem.starts, lags) for name, x in series.items()
        }
        return plot_autocorrelation(found, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its estimation sample, as JSON for `bsbias.load`."""
        from bsbias.models._saving import save

        save(self, path)

    def _facts(self) -> dict[str, object]:
        panel = self.model._panel
        facts: dict[str, object] = {}
        if "underlying" in panel.quotes.frame:
            facts["Underlying"] = str(panel.quotes.column("underlying").iloc[0])
        facts |= {
            "Observations": self.nobs,
            "Parameters": self.df_model,
            "Df residuals": self.df_resid,
            "Converged": self.converged,
            "Durbin-Watson": self.durbin_watson,
            "SSE": self.ssr,
            "MSE": self.scale,
            "R-squared": f"{self.rsquared:.6f}",
            "Log-likelihood": self.llf,
            "AIC": self.aic,
            "BIC": self.bic,
            "Covariance": self._estimate.cov_description,
            **self.model._description(),
            "Cells": f"{np.count_nonzero(panel.counts)} occupied; {panel.grid.describe()}",
            "Lag": _LAGS[panel.lag],
        }
        if panel.weights is not None:
            facts["Weights"] = panel.weights_column or "given"
        return facts

    def _tables(self) -> list[Table]:
        return []

    def _remarks(self) -> list[str]:
        """How to read the tables."""
        return []

    def _notes(self) -> list[str]:
        estimate, notes = self._estimate, self.problems
        if abs(self.durbin_watson - 2) > max(0.5, 6 / np.sqrt(self.nobs)) and (
            estimate.cov_type not in ("HAC", "cluster")
        ):
            notes.append(
                "Durbin-Watson is far from 2: the innovations may be autocorrelated, and the "
                'standard errors wrong. Check with test_serial_correlation() and cov_type="HAC".'
            )
        if estimate.cov_type == "nonrobust":
            notes.append(
                "Standard errors assume independent innovations of equal variance, which market "
                'prices seldom have. Compare cov_type="HC1" or "cluster".'
            )
        if estimate.other_minima:
            notes.append(
                "Other starting values led to a higher local minimum "
                f"(SSE {min(estimate.other_minima):.6g}). The lowest found is shown."
            )
        for word, names in (("Fixed", estimate.fixed), ("Tied", estimate.tied)):
            notes += [f"{word} parameters: {listing(names, 40)}."] if names else []
        return [*notes, *self._remarks(), *sample_notes(self.sample)]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit as tables and notes, with intervals at level ``alpha``."""
        letter = "t" if self.use_t else "z"
        limits = self.conf_int(alpha)
        table = pd.DataFrame(
            {
                "coef": self.params,
                "std err": self.bse,
                letter: self.tvalues,
                f"P>|{letter}|": self.pvalues,
                f"[{alpha / 2:g}": limits[0],
                f"{1 - alpha / 2:g}]": limits[1],
            }
        )
        tables = [Table(table, formats={letter: ".2f", f"P>|{letter}|": ".3f"}), *self._tables()]
        return Summary(self.model._title, facts=self._facts(), tables=tables, notes=self._notes())
