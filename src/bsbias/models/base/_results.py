"""The results of any option model: its rows, its summary, its tests and its forecasts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bsbias._options._declare import takes
from bsbias._options._reading import File
from bsbias._options._sample import QuoteOptions
from bsbias._summary import Summary, Table, listing
from bsbias._typing import check_choice
from bsbias.data._quotes import Quotes, Sample, sample_notes
from bsbias.data.sample._read import Data
from bsbias.data.sample._series import time_blocks
from bsbias.exceptions import PredictionWarning, SpecificationError, _warn
from bsbias.forecasting._seen import Seen
from bsbias.inference._diagnostics import autocorrelations, serial_correlation
from bsbias.inference._hypothesis import HypothesisTest
from bsbias.inference._results import LeastSquaresResults
from bsbias.models.base._baseline import at_the_money_volatility
from bsbias.models.base._cautions import find_problems
from bsbias.models.base._forecast import Unseen, forecast_rows
from bsbias.models.base._new_rows import new_rows, require_weights
from bsbias.models.base._prediction import PredictionResults
from bsbias.models.base._specification import Fit
from bsbias.models.pricers._surface import price_at
from bsbias.storage._fit import FitRecord, write_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Against = Literal["moneyness", "maturity"]
_LAGS = {"cell": "previous row of the same cell", "contract": "previous quote of the contract"}


class Results(LeastSquaresResults):
    """What ``fit`` returns. Series come back in the caller's row order, with its index.

    Attributes
    ----------
    model
        The model that was fitted.
    """

    def __init__(self, model: Any, fit: Fit) -> None:
        super().__init__(fit.problem, fit.estimate)
        self.model, self._fit = model, fit

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.nobs:,} rows, SSE {self.ssr:.6g}; see summary()>"

    @property
    def sample(self) -> Sample:
        """The rows read, used, and left out by reason."""
        return self._fit.panel.quotes.sample

    @property
    def problems(self) -> list[str]:
        """What is wrong with the fit, in plain words. Empty for a sound one."""
        return list(find_problems(self._fit))

    def _evident_problems(self) -> list[str]:
        """The `problems` that ``fit`` warns of."""
        return self.problems

    @property
    def fittedvalues(self) -> pd.Series:
        """The structural price of each row used, without the AR term."""
        quotes = self._fit.panel.quotes
        return quotes.restore(quotes.to_own(self._problem.fitted(self._estimate.params)), "fitted")

    @property
    def resid(self) -> pd.Series:
        """The errors ε: price less `fittedvalues`."""
        return self._fit.panel.quotes.restore(self._fit.errors, "resid")

    @property
    def wresid(self) -> pd.Series:
        """The innovations η: errors less their AR term, times the root of any weights."""
        return self._fit.panel.quotes.restore(self._fit.innovations, "wresid")

    def test_serial_correlation(self, lags: int = 1) -> HypothesisTest:
        """Test for autocorrelation that the model leaves in its innovations, within series.

        ``robust_pvalue`` allows for innovations that move together at one time.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Breusch, T. S. (1978). Testing for autocorrelation in dynamic linear models. *Australian
        Economic Papers* 17, 334–355.

        Godfrey, L. G. (1978). Testing against general autoregressive and moving average error
        models when the regressors include lagged dependent variables. *Econometrica* 46, 1293–1301.
        """
        times = self._fit.panel.quotes.time
        periods = np.zeros(self.nobs, dtype=int) if times is None else time_blocks(times)[0]
        return serial_correlation(self._problem, self._estimate, lags, periods)

    @cached_property
    def _seen(self) -> Seen:
        return Seen(self._fit.panel.quotes)

    def _forecast(
        self, quotes: Quotes, *, ar: bool, one_step: bool, unseen: Unseen
    ) -> PredictionResults:
        return forecast_rows(self._fit, quotes, ar=ar, one_step=one_step, unseen=unseen)

    @takes(QuoteOptions)
    def predict(
        self, new: Data | None = None, *, unseen: Unseen = "raise", **reading: Unpack[QuoteOptions]
    ) -> pd.Series:
        """The structural price of new rows, or by default of the estimation sample.

        See `get_prediction` for the arguments.

        Returns
        -------
        Series
            A price for each row, with the rows' index.
        """
        if new is None:
            fitted = self.fittedvalues.rename("prediction")
            if negative := int((fitted < 0).sum()) * (not self._fit.spec.never_negative):
                _warn(f"{negative:,} predicted prices are negative.", PredictionWarning)
            return fitted
        return self._predicted(new, reading, False, False, unseen).predicted_mean

    @takes(QuoteOptions)
    def forecast(
        self,
        new: Data,
        *,
        one_step: bool = False,
        unseen: Unseen = "raise",
        **reading: Unpack[QuoteOptions],
    ) -> pd.Series:
        """The structural price plus the AR term, continuing each series from its last error.

        See `get_prediction` for the arguments.

        Returns
        -------
        Series
            A price for each row, with the rows' index.
        """
        return self._predicted(new, reading, True, one_step, unseen).predicted_mean

    @takes(QuoteOptions)
    def get_prediction(
        self,
        new: Data,
        *,
        ar: bool = True,
        one_step: bool = False,
        unseen: Unseen = "raise",
        **reading: Unpack[QuoteOptions],
    ) -> PredictionResults:
        """Forecasts of new rows, with standard errors and intervals.

        New rows use the estimation sample's means, knots and classes. Under AR errors, a series
        that the sample does not have starts from the structural price. A row that cannot be priced
        (expired, or with a missing input) comes back missing, with a warning.

        Parameters
        ----------
        new : DataFrame or path
            It needs no price, unless ``one_step`` is set.
        ar : bool
            Use earlier quotes, as `forecast` does; or give the structural price, as `predict` does.
        one_step : bool
            Take in the new rows' prices as they are observed. A forecast uses only those from
            strictly earlier times.
        unseen : {"raise", "nan"}
            What to do with a row in a class that the fit has no value for.
        **reading
            Options of `read_quotes`. The fit's own apply too, except one day's ``spot``,
            ``forward``, ``time`` or ``expiry``. Give one again to replace it, or as None to take
            the new rows' own column.

        Returns
        -------
        PredictionResults
            With ``predicted_mean``, ``conf_int()`` and ``summary_frame()``.
        """
        return self._predicted(new, reading, ar, one_step, unseen, intervals=True)

    def _predicted(
        self,
        new: Data,
        reading: Mapping[str, Any],
        ar: bool,
        one_step: bool,
        unseen: Unseen,
        *,
        intervals: bool = False,
    ) -> PredictionResults:
        check_choice("unseen", unseen, Unseen)
        quotes = new_rows(self._fit.spec, self._seen, new, reading, priced=one_step)
        if intervals:
            require_weights(self._fit.panel, quotes)
        return self._forecast(quotes, ar=ar, one_step=one_step, unseen=unseen)

    def plot_residuals(
        self, against: Against = "moneyness", ax: Axes | Sequence[Axes] | None = None
    ) -> Figure:
        """Plot the errors of Black-Scholes at the at-the-money volatility beside the residuals.

        ``ax`` may be a pair of axes, or a single one to hold both.
        """
        from bsbias._plots._points import plot_errors

        check_choice("against", against, Against)
        fit, panel = self._fit, self._fit.panel
        volatility = at_the_money_volatility(panel)
        plain = panel.quotes.price - price_at(panel.quotes, volatility)
        own = "This model, with its AR term" if self._problem.ar else "This model"
        errors = {f"Black-Scholes at {volatility:.1%}": plain, own: fit.unweighted_innovations}
        label = {"moneyness": "Moneyness m = S / PV(K) − 1", "maturity": "Time to expiry T (years)"}
        return plot_errors(getattr(panel.quotes, against), label[against], errors, ax)

    def plot_fit(self, ax: Axes | None = None) -> Figure:
        """Plot the prices against the fit's one-step predictions, which include any AR term."""
        from bsbias._plots._points import plot_fit

        price = pd.Series(self._fit.panel.quotes.to_own(self._problem.y))
        fitted = pd.DataFrame({"fitted": price - self._fit.unweighted_innovations})
        return plot_fit(price, fitted, "Actual against fitted prices", ax)

    def plot_autocorrelation(self, ax: Axes | None = None, *, lags: int = 10) -> Figure:
        """Plot the autocorrelations of the errors and the innovations, within series."""
        from bsbias._plots._lines import plot_autocorrelation

        series = {"Errors ε": self._fit.errors}
        series |= {"Innovations η": self._fit.innovations} if self._problem.ar else {}
        found = {
            name: autocorrelations(x, self._problem.starts, lags) for name, x in series.items()
        }
        return plot_autocorrelation(found, ax)

    def save(self, path: File) -> None:
        """Write the fit, with its estimation sample, as JSON for `bsbias.load`.

        ``path`` may also be an open file.
        """
        fit, spec = self._fit, self._fit.spec
        if callable(spec.options.get("pricer")):
            raise SpecificationError(
                "A fit with your own function as its pricer cannot be saved, since a saved file "
                "runs no code. Fit with a named pricer, or keep the script that makes this fit."
            )
        columns = list(dict.fromkeys(["underlying", "contract", *spec.needs]))
        record = FitRecord(
            spec.name, spec.options, fit.estimate, spec.source, columns, self._state()
        )
        write_fit(record, path)

    def _state(self) -> Mapping[str, NDArray[Any]]:
        return self._fit.state

    def _facts(self) -> dict[str, object]:
        panel = self._fit.panel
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
            **self._fit.spec.description(),
            "Cells": f"{np.count_nonzero(panel.counts)} occupied; {panel.grid.describe()}",
            "Lag": _LAGS[panel.lag],
        }
        if panel.weights is not None:
            facts["Weights"] = panel.weights_column or "given"
        return facts

    def _tables(self) -> list[Table]:
        return []

    def _robust_marks(self, alpha: float) -> list[str]:
        """What to show after each parameter's p-value."""
        return [""] * len(self.params)

    def _robust_notes(self) -> list[str]:
        return []

    def _remarks(self) -> list[str]:
        """How to read the tables."""
        return []

    def _urgent_notes(self) -> int:
        """How many of the first notes must be read before any figure."""
        return 0

    def _notes(self) -> list[str]:
        estimate, notes = self._estimate, self.problems
        if (
            abs(self.durbin_watson - 2) > max(0.5, 6 / np.sqrt(self.nobs))
            and not estimate.allows_dependence
        ):
            notes.append(
                "Durbin-Watson is far from 2: the innovations may be autocorrelated, and the "
                'standard errors wrong. Check with test_serial_correlation() and cov_type="HAC".'
            )
        if estimate.cov_type == "nonrobust":
            notes.append(
                "Standard errors assume independent innovations of equal variance, which market "
                'prices seldom have. Compare cov_type="dependent".'
            )
        if estimate.other_minima:
            notes.append(
                "Other starting values led to a higher local minimum "
                f"(SSE {min(estimate.other_minima):.6g}). The lowest found is shown."
            )
        for word, names in (("Fixed", estimate.fixed), ("Tied", estimate.tied)):
            notes += [f"{word} parameters: {listing(names, 40)}."] if names else []
        return [*notes, *self._robust_notes(), *self._remarks(), *sample_notes(self.sample)]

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
        marks = pd.DataFrame("", table.index, table.columns)
        marks[f"P>|{letter}|"] = self._robust_marks(alpha)
        formats = {letter: ".2f", f"P>|{letter}|": ".3f"}
        tables = [Table(table, formats=formats, marks=marks), *self._tables()]
        return Summary(
            self._fit.spec.title,
            facts=self._facts(),
            tables=tables,
            notes=self._notes(),
            urgent=self._urgent_notes(),
        )


def fit_of(results: Results) -> Fit:
    """The inside of some results."""
    return results._fit  # noqa: SLF001
