"""The methods of a surface's results that follow its factors over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from bsbias._typing import check_choice
from bsbias.exceptions import DataWarning, _warn
from bsbias.models.surface.factors._dated import Dated
from bsbias.models.surface.factors._design import Design
from bsbias.models.surface.factors._event_study import EventStudy
from bsbias.models.surface.factors._events import checked_window, place
from bsbias.models.surface.factors._measure import WORDS
from bsbias.models.surface.factors._quote_errors import QuoteErrors
from bsbias.models.surface.factors._regression import FactorRegression, Question, least_squares
from bsbias.models.surface.factors._series import FactorCache, FactorSeries, chosen_factors
from bsbias.models.surface.factors._timeline import Timeline
from bsbias.models.surface.results._record import SurfaceRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FactorMethods:
    def __init__(self, record: SurfaceRecord, measured: FactorCache | None = None) -> None:
        self._record, self._measured = record, measured or FactorCache()

    def factors(self, days: float = 30) -> pd.DataFrame:
        """Each period's surface in a few numbers, at a constant maturity.

        A factor is missing where the quotes do not support it: at under half the shortest maturity
        or over 1.5 times the longest, or where it lies well beyond the quoted strikes. The table's
        ``attrs["notes"]`` says which and why.

        Parameters
        ----------
        days : float
            The maturity, in calendar days.

        Returns
        -------
        DataFrame
            By period. Volatilities are fractions.

            - ``level``: the volatility at the forward.
            - ``skew``: the 25-delta put's volatility less the 25-delta call's, by forward delta.
            - ``curvature``: the mean of those two, less the level.
            - ``term_slope``: the level at three times the maturity, less the level.
            - ``model_free_volatility``: that of the log contract, as the VIX is.
            - ``model_free_skewness``, ``model_free_kurtosis``: of the log return, which has 0 and
              3 under Black-Scholes. All three hold volatility flat beyond the quoted strikes.
            - ``level_se`` and so on: the standard error that the quotes' noise leaves in each.

        References
        ----------
        Bakshi, Kapadia and Madan (2003); Britten-Jones and Neuberger (2000); Jiang and Tian (2005).

        Examples
        --------
        >>> import bsbias
        >>> surface = bsbias.SurfaceModel(bsbias.simulate_chain(days=2, skew=1)).fit()
        >>> (surface.factors()["skew"] > 0.01).tolist()
        [True, True]
        """
        series = self._measured.series(self._record, days, errors=True)
        assert series.errors is not None
        table = pd.concat([series.values, series.errors.add_suffix("_se")], axis=1)
        table.attrs["notes"] = list(series.reasons())
        return table

    def plot_factors(
        self,
        factors: str | Sequence[str] | None = None,
        *,
        days: float = 30,
        underlying: str | int | None = None,
    ) -> Figure:
        """Plot the factors over time, each within two of its standard errors.

        Parameters
        ----------
        factors : str or sequence of str, optional
            By default, those of level, skew, curvature and term_slope that were measured.
        days : float
            As in `factors`.
        underlying : str, optional
            By default each has a line or, if they are many, their median and deciles have.

        Returns
        -------
        Figure
        """
        from bsbias._plots._factors import plot_factors

        timeline = Timeline(self._record)
        timeline.require_times("A plot over time")
        table = self.factors(days).reset_index(drop=True)
        table = table.assign(time=timeline.times, code=timeline.codes)
        table["underlying"] = [timeline.names[owner] for owner in timeline.owners]
        if underlying is not None:
            table = table[table["underlying"] == timeline.name_of(underlying)]
        names = chosen_factors(factors, table[list(WORDS)].notna().any())
        return plot_factors(table, {name: WORDS[name] for name in names}, days)

    def regress(
        self,
        formula: str,
        data: Dated | None = None,
        *,
        days: float = 30,
        cov_type: Question = "long_run",
    ) -> FactorRegression:
        """Regress a factor on other factors and on your own columns. Underlyings are pooled.

        Parameters
        ----------
        formula : str
            Patsy's, such as ``"skew ~ level"``; ``"skew ~ 1"`` is the mean. It may also use
            ``underlying``, ``time``, ``trend`` (in years), ``spot``, any numeric column of the
            quotes that has one value at each time, ``after("2024-03-01")`` (1 from that date on),
            and ``lag(x, n)`` and ``diff(x, n)``, which stay within an underlying.
        data : DataFrame or Series, optional
            Dated by its index or a column ``time`` or ``date``, and perhaps by ``underlying``. A
            period takes the latest row at or before it. Data that is as frequent as the periods
            must have a new row for each, or that period is left out and counted.
        days : float
            As in `factors`.
        cov_type : {"long_run", "in_sample"}
            The question to answer. "long_run" asks whether the relation lasts, and allows for slow
            drift and for shocks that underlyings share. "in_sample" asks whether it held in these
            periods, and allows only for the quotes' errors: it is no test of a break.

        Returns
        -------
        FactorRegression

        References
        ----------
        Müller (2014).

        Examples
        --------
        >>> import bsbias
        >>> surface = bsbias.SurfaceModel(bsbias.simulate_chain(days=12, skew=1)).fit()
        >>> result = surface.regress("skew ~ after('2024-01-10')")
        >>> (result.pvalues < 0.05).to_dict()
        {'Intercept': True, "after('2024-01-10')": False}
        """
        check_choice("cov_type", cov_type, Question)
        design = Design(formula, data, self._measured.series(self._record, days))
        fit = least_squares(design)
        errors = fit if cov_type == "long_run" else QuoteErrors(design, fit.params)
        return FactorRegression(design, fit, errors, cov_type)

    def event_study(
        self, dates: Any, *, window: tuple[int, int] = (0, 0), days: float = 30
    ) -> EventStudy:
        """Test whether the factors change more round some events than they do at other times.

        An event's period is the first at or after it, so a Saturday's is Monday. Quotes that have
        only a date are taken for those of 16:00. The test is valid for a single event.

        Parameters
        ----------
        dates : date, sequence, mapping or DataFrame
            Dates or times. For events by underlying, give a mapping from each to its own, or a
            table with the columns ``underlying`` and ``time``.
        window : tuple of int
            The first and last period whose changes count, from the event's. By default it is the
            change into that period alone; ``(-1, 1)`` adds one on each side.
        days : float
            As in `factors`.

        Returns
        -------
        EventStudy

        Warns
        -----
        DataWarning
            If some events cannot be studied.

        References
        ----------
        Corrado (1989).

        Examples
        --------
        >>> import bsbias
        >>> surface = bsbias.SurfaceModel(bsbias.simulate_chain(days=12)).fit()
        >>> surface.event_study("2024-01-06").events["period"].dt.day_name().tolist()
        ['Monday']
        """
        timeline = Timeline(self._record)
        events = place(dates, timeline, checked_window(window, len(timeline.times)))
        study = EventStudy(self._measured.series(self._record, days), timeline, events)
        if events.left_out:
            _warn(study.problems[0], DataWarning)
        return study


def factor_series(results: FactorMethods, days: float) -> FactorSeries:
    """The factors without their errors, which studies and the report may use."""
    return results._measured.series(results._record, days)  # noqa: SLF001
