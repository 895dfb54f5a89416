"""The results of the surface model."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bsbias._options._declare import takes
from bsbias._options._reading import File
from bsbias._options._sample import QuoteOptions
from bsbias._summary import Summary
from bsbias.data._quotes import Sample
from bsbias.data.parsing._frame import times
from bsbias.data.sample._read import Data
from bsbias.exceptions import (
    EstimationWarning,
    InsufficientDataError,
    PredictionWarning,
    SpecificationError,
    _warn,
)
from bsbias.models.surface.factors._methods import FactorMethods
from bsbias.models.surface.factors._series import FactorCache
from bsbias.models.surface.periods._chain import Status
from bsbias.models.surface.periods._period import Period
from bsbias.models.surface.periods._sample import TERMS, Name
from bsbias.models.surface.results import _diagnostics, _marks, _new_rows, _smiles
from bsbias.models.surface.results._arbitrage import count_arbitrages
from bsbias.models.surface.results._record import SurfaceRecord
from bsbias.models.surface.results._saving import to_saved
from bsbias.models.surface.results._summary import expiry_table, summarise
from bsbias.models.surface.results._valuation import Valuation
from bsbias.storage._surface import write_surfaces

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SurfaceResults(FactorMethods):
    """What `SurfaceModel.fit` returns.

    Tables by period are indexed by ``time``, which is that of the period's last quote, and by
    ``underlying`` too if there are several. Tables by quote have the caller's order and index.
    """

    def __repr__(self) -> str:
        return f"<SurfaceResults: {self.family}, {len(self._record.index):,} periods>"

    @property
    def family(self) -> str:
        """The family's name."""
        return self._record.settings.family.name

    @property
    def sample(self) -> Sample:
        """The rows read and used, appended ones included, and those left out by reason."""
        return self._record.sample

    @property
    def nobs(self) -> int:
        """The number of quotes, in all periods."""
        return self.sample.used

    @property
    def problems(self) -> list[str]:
        """What is wrong with the fit, in plain words. Empty for a sound one."""
        return list(_diagnostics.problems_of(self._record.named()))

    @property
    def periods(self) -> pd.DataFrame:
        """How each period was fitted.

        It counts the ``quotes``, their ``expiries``, and the quotes that were ``fitted`` or
        ``faulty``. Over the fitted ones, ``rmse`` is the error in volatility, and ``inside`` is
        the share priced within the spread. ``effective_parameters`` is the trace of the hat matrix.
        A ``note`` says why a period has no surface.
        """
        return self._periods.copy()

    @cached_property
    def _periods(self) -> pd.DataFrame:
        return self._record.by_period(_diagnostics.period_figures)

    def _by_parameter(self, attribute: str) -> pd.DataFrame:
        def values(period: Period) -> dict[str, float]:
            if period.fit is None:
                return {}
            return dict(zip(period.parameters.names, getattr(period.fit, attribute), strict=True))

        return self._record.by_period(values)

    @property
    def params(self) -> pd.DataFrame:
        """Each period's parameters. The flexible family's are a series' coefficients."""
        return self._by_parameter("params")

    @property
    def bse(self) -> pd.DataFrame:
        """Their standard errors, if a period's errors are independent. Misfit makes them larger."""
        return self._by_parameter("standard_errors")

    @property
    def param_flags(self) -> pd.DataFrame:
        """Beside each of `params`: "fixed", "bound", "undetermined" by the quotes, or nothing."""
        return self._record.by_period(_diagnostics.parameter_flags).fillna("")

    @property
    def forwards(self) -> pd.DataFrame:
        """Each period's ``forward`` by expiry, the data's own, and the parity ``pairs`` used."""
        record = self._record
        names = [name or "period" for name in record.index.names]
        return pd.concat(list(map(expiry_table, record)), keys=record.index, names=names)

    @cached_property
    def _prices(self) -> pd.DataFrame:
        def prices(period: Period) -> _marks.Columns:
            market = period.chain.rows.price
            fitted = market * np.nan if period.fit is None else Valuation.in_sample(period).price
            return {"fitted": fitted, "resid": market - fitted}

        return self._record.by_row(prices)

    @property
    def fittedvalues(self) -> pd.Series:
        """Each quote's price on its own period's surface."""
        return self._prices["fitted"].copy()

    @property
    def resid(self) -> pd.Series:
        """Each quote's price less its fitted value."""
        return self._prices["resid"].copy()

    @property
    def faulty_quotes(self) -> pd.DataFrame:
        """The quotes that were given no weight, each with its ``reason``.

        That is "crossed"; "stale", if it stood still while the underlying moved; "no implied
        volatility"; or "outlier", if it is eight standard deviations from a fit without it.
        """

        def reasons(period: Period) -> _marks.Columns:
            rows, status = period.chain.rows, period.status
            quoted = {"price": rows.price, "bid": rows.bid, "ask": rows.ask}
            return _marks.terms(rows) | quoted | {"reason": status}

        table = self._record.by_row(reasons)
        table = table[table["reason"] >= Status.CROSSED]
        table = table.assign(reason=[Status(code).words for code in table["reason"]])
        crossed = [batch.crossed for batch in self._record.batches if len(batch.crossed)]
        crossed = [each.filter(table.columns).assign(reason="crossed") for each in crossed]
        return pd.concat([table, *crossed]) if crossed else table

    @takes(QuoteOptions)
    def predict(self, new: Data, **reading: Unpack[QuoteOptions]) -> pd.Series:
        """Price any strikes and expiries, each from the latest surface at or before its time.

        The smile moves with the row's own spot or forward. What parity showed of the dividends is
        carried to it, and its own price plays no part. Rows with no time get the last surface.

        Parameters
        ----------
        new : DataFrame or path
            Options in the form of the estimation sample. They need no price.
        **reading
            Options of `read_quotes`. By default, those of the fit.

        Returns
        -------
        Series
            Missing, with a warning, for a row that comes before every surface.
        """
        table = _new_rows.evaluate(self._record, new, reading, lambda each: {"price": each.price})[
            1
        ]
        return table["price"].rename("prediction")

    @takes(QuoteOptions)
    def marks(
        self, new: Data | None = None, *, last: int | None = None, **reading: Unpack[QuoteOptions]
    ) -> pd.DataFrame:
        """Prices, volatilities and Greeks, and whether each quote is rich or cheap.

        To mark today's chain on today's own surface, `append` it first.

        Parameters
        ----------
        new : DataFrame or path, optional
            As in `predict`. By default, the sample, each quote on its own period's surface.
        last : int, optional
            Mark only so many of the sample's last periods, for each underlying.
        **reading
            As in `predict`.

        Returns
        -------
        DataFrame
            The options' terms, and then:

            - ``price``, ``volatility``, ``forward``: the surface's.
            - ``delta``, ``gamma``: in the spot or future, with the smile moving along with it.
            - ``vega``, ``theta``: for a unit of volatility, and for a year.
            - ``market``, ``bid``, ``ask``: the quote.
            - ``held_out``: the price on a surface fitted without this quote, to first order.
            - ``signal``: "rich" if the bid is above that, "cheap" if the ask is below, or "fair".
              A quote with no spread is judged by its price. Check ``status`` before trading it.
            - ``edge``: how far ``held_out`` lies beyond the bid or the ask, in money.
            - ``status``: "fitted", "in the money", a reason of `faulty_quotes`, or "new".
            - ``surface_time``: the period that marked it.

        References
        ----------
        Bates (2005).
        """
        if reading if new is None else last is not None:
            raise SpecificationError("last= is for the sample, and reading options for new rows.")
        if new is None:
            return self._record.tail(last).by_row(_marks.of_sample)
        frame, table = _new_rows.evaluate(self._record, new, reading, _marks.marks)
        if "time" in frame and (later := _later_than_their_surface(frame, table)):
            _warn(
                f"{later:,} quotes are later than the surface that marks them, so their signal "
                "also reflects the market's move since. To judge them by their own surface, append "
                "them first.",
                PredictionWarning,
            )
        terms = [name for name in TERMS if name in frame and name not in ("bid", "ask")]
        terms += [] if "expiry" in frame else ["maturity"]
        return frame[terms].assign(**{name: column.array for name, column in table.items()})

    def smile(
        self,
        expiry: Any = None,
        *,
        days: float | None = None,
        strikes: ArrayLike | None = None,
        time: Any = None,
        underlying: Name = None,
    ) -> pd.DataFrame:
        """One maturity's volatilities, European prices and risk-neutral density, by strike.

        Parameters
        ----------
        expiry : date, optional
            Any date, listed or not. By default, the listed one nearest to 30 days.
        days : float, optional
            The maturity, in place of an expiry.
        strikes : array_like, optional
            By default, 401 that hold nearly all of the probability.
        time : date or time, optional
            The latest surface by then is used. By default, the last.
        underlying : str, optional
            Needed if the fit has several.

        Returns
        -------
        DataFrame
            With ``moneyness`` (K/F), ``volatility``, ``call``, ``put`` and ``density``.
        """
        period = self._record.period_at(time, underlying)
        return _smiles.smile(period, _smiles.maturity_of(period, expiry, days), strikes)

    def density(
        self,
        expiry: Any = None,
        *,
        days: float | None = None,
        strikes: ArrayLike | None = None,
        time: Any = None,
        underlying: Name = None,
    ) -> pd.Series:
        """The risk-neutral density of the underlying's price at an expiry.

        Beyond the quoted strikes it is an extrapolation.

        Parameters
        ----------
        expiry, days, strikes, time, underlying
            As in `smile`.

        Returns
        -------
        Series
            Indexed by the price.

        References
        ----------
        Breeden and Litzenberger (1978).
        """
        smile = self.smile(expiry, days=days, strikes=strikes, time=time, underlying=underlying)
        return smile["density"]

    def arbitrages(self) -> pd.DataFrame:
        """Count the static arbitrages among each period's own quotes.

        Returns
        -------
        DataFrame
            The ``vertical``, ``butterfly`` and ``calendar`` spreads of neighbouring strikes or
            expiries that have a negative value at the quoted prices. The ``_tradable`` columns
            count those that remain when buying at the ask and selling at the bid.

        References
        ----------
        Carr and Madan (2005).
        """
        american = self._record.settings.american
        return self._record.by_period(lambda period: count_arbitrages(period.chain, american))

    def plot_smile(
        self,
        expiry: Any = None,
        *,
        time: Any = None,
        underlying: Name = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot an expiry's smile against its quotes, with their spreads and any faulty ones.

        Parameters
        ----------
        expiry, time, underlying
            As in `smile`.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        from bsbias._plots._surface import plot_smile

        period = self._record.period_at(time, underlying)
        maturity = _smiles.maturity_of(period, expiry, None)
        return plot_smile(*_smiles.smile_and_quotes(period, maturity), ax)

    def plot_surface(
        self, *, time: Any = None, underlying: Name = None, ax: Axes | None = None
    ) -> Figure:
        """Plot a period's volatility as contours over strike and maturity, with its quotes.

        Parameters
        ----------
        time, underlying
            As in `smile`.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        from bsbias._plots._surface import plot_surface

        return plot_surface(*_smiles.contours(self._record.period_at(time, underlying)), ax)

    def summary(self) -> Summary:
        """The fit in figures, its parameters, its last surface, and what was left out.

        Returns
        -------
        Summary
        """
        named = self._record.settings.family.named
        parameters = (self.params, self.param_flags) if named else None
        return summarise(self._record, self._periods, parameters, self.problems)

    @takes(QuoteOptions)
    def append(
        self,
        new: Data,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **reading: Unpack[QuoteOptions],
    ) -> SurfaceResults:
        """New results that have a surface for each of these quotes' periods too.

        They are those that one fit of all the quotes would give, at the cost of the new ones.

        Parameters
        ----------
        new : DataFrame or path
            Quotes from after the last period.
        n_jobs, progress
            As in `SurfaceModel.fit`.
        **reading
            As in `predict`.

        Returns
        -------
        SurfaceResults
        """
        quotes = _new_rows.read_to_append(self._record, new, reading)
        record = self._record.extended(quotes, n_jobs, progress)
        return announced(record, self._record, self._measured.copy())

    def save(self, path: File) -> None:
        """Write the surfaces and their quotes as one JSON file, which `bsbias.load` reads.

        Parameters
        ----------
        path : path or open file
        """
        write_surfaces(to_saved(self._record), path)


def _later_than_their_surface(frame: pd.DataFrame, marks: pd.DataFrame) -> int:
    later = times(frame, "time") > marks["surface_time"].to_numpy()
    return int((later & marks["market"].notna().to_numpy()).sum())


def record_of(results: SurfaceResults) -> SurfaceRecord:
    """The inside of the results, which studies and the report may use."""
    return results._record  # noqa: SLF001


def announced(
    record: SurfaceRecord, before: SurfaceRecord, measured: FactorCache | None = None
) -> SurfaceResults:
    """The results, after a warning for each problem of the periods that ``before`` lacks."""
    problems = list(_diagnostics.problems_of(record.named(before)))
    if not before.history and all(period.fit is None for period in record):
        raise InsufficientDataError(problems[0].partition(" Later rows")[0])
    for problem in problems:
        _warn(problem, EstimationWarning)
    return SurfaceResults(record, measured)
