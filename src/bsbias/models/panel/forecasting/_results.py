"""The panel model's predictions, forecasts and marks, and ``append``."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from bsbias._options._declare import takes
from bsbias._options._sample import QuoteOptions
from bsbias._typing import Floats
from bsbias.data._quotes import Quotes
from bsbias.data.sample._read import Data
from bsbias.data.sample._series import can_follow_contracts
from bsbias.exceptions import DataError, MissingColumnError, PredictionWarning, _warn
from bsbias.forecasting._implied import observed
from bsbias.forecasting._record import Record, Source
from bsbias.forecasting._rows import Rows
from bsbias.forecasting._seen import Seen
from bsbias.forecasting.filter._learner import Predictions
from bsbias.models.base._forecast import Unseen
from bsbias.models.base._new_rows import check_contracts, new_rows, require_prices, warn_if_early
from bsbias.models.base._prediction import PredictionResults
from bsbias.models.base._results import Results
from bsbias.models.panel._answers import LARGEST_STANDARD_ERROR
from bsbias.models.panel._specification import PanelFit
from bsbias.models.panel.forecasting._levels import Levels
from bsbias.models.panel.forecasting._structural import structural_prices

_TERMS = "forecast_terms"


class _Forecasts(PredictionResults):
    """The limits for the price are conformal, and ``se_obs`` is what the 95% ones amount to."""

    def __init__(self, quotes: Quotes, answers: Predictions, critical_value: Any) -> None:
        def variances() -> tuple[Floats, Floats]:
            total = (answers.half_width(0.05) / ndtri(0.975)) ** 2
            return answers.se_mean**2, np.maximum(total - answers.se_mean**2, 0)

        mean = quotes.to_call(answers.mean)
        super().__init__(quotes, mean, variances, critical_value, never_negative=True)
        self._answers, self._mean = answers, quotes.spread(answers.mean, "prediction")

    def _limits(self, obs: bool, alpha: float) -> Floats:
        answers, critical = self._answers, self._critical_value(alpha)
        limits = answers.limits(alpha) if obs else answers.within(critical * answers.se_mean)
        return np.column_stack([self._quotes.spread(column) for column in limits.T])


class ForecastingResults(Results):
    """Results whose forecasts start from carry, and learn from each quote in turn."""

    _fit: PanelFit

    @cached_property
    def _record(self) -> Record:
        return Record.restored(Source(self._fit.panel, self._fit.spec.pricer), self._fit.state)

    @cached_property
    def _levels(self) -> Levels:
        return Levels.restored(self._fit)

    @cached_property
    def _seen(self) -> Seen:
        seen, state = Seen(self._fit.panel.quotes), self._fit.state
        if _TERMS in state:
            return replace(seen, appended=state[_TERMS])
        return (
            seen.with_rows(self._record.appended[0]) if "forecast_appended.time" in state else seen
        )

    def _state(self) -> Mapping[str, NDArray[Any]]:
        own = {k: v for k, v in self._fit.state.items() if not k.startswith("forecast_")}
        terms = {_TERMS: self._seen.appended} if len(self._seen.appended) else {}
        return {**own, **self._record.state(), **self._levels.state(), **terms}

    def _with_appended(self, volatility: pd.Series) -> pd.Series:
        """The sample's levels of volatility, continued through the appended quotes."""
        if not len(self._levels.appended):
            return volatility
        start, level, error = self._levels.table.T
        index = pd.DatetimeIndex(start.astype(np.int64).view("M8[us]"), name="time")
        levels = np.where(error > LARGEST_STANDARD_ERROR, np.nan, np.exp(level))
        return pd.Series(levels, index, name=volatility.name)

    def _rows(self, quotes: Quotes) -> Rows:
        panel, record = self._fit.panel, self._record
        if can_follow_contracts(panel.quotes):
            check_contracts(panel, quotes)
        return record.source.rows_of(quotes, record.latest)

    def _forecast(
        self, quotes: Quotes, *, ar: bool, one_step: bool, unseen: Unseen
    ) -> PredictionResults:
        if not ar:
            return structural_prices(self._levels, observed(quotes), unseen)
        if one_step:
            require_prices(quotes)
        rows, record = self._rows(quotes), self._record
        taken = rows.observed & (rows.time >= record.latest)
        answers, quoted = record.answers(
            rows.priced(taken & one_step), quotes, np.full(len(rows), not one_step)
        )
        # Without one_step, the new rows' prices count only for rows beside them that have none.
        beside = np.isnan(quotes.price) & np.isin(rows.time, rows.time[taken])
        if not one_step and beside.any():
            marks = record.answers(rows.priced(taken), quotes, beside)[0]
            answers.fill(np.flatnonzero(beside), marks[beside])
        warn_if_early(quotes, quoted)
        if np.isnan(answers.mean).any():
            _warn(
                f"{np.isnan(answers.mean).sum():,} rows have no quote before them to forecast "
                "from, and come back missing. predict() gives their structural prices.",
                PredictionWarning,
            )
        return _Forecasts(quotes, answers, replace(self._estimate, use_t=False).critical_value)

    @takes(QuoteOptions)
    def forecast(
        self,
        new: Data,
        *,
        one_step: bool = False,
        unseen: Unseen = "raise",
        **reading: Unpack[QuoteOptions],
    ) -> pd.Series:
        """Each contract's next price: its last implied volatility, with learned corrections.

        The forecast uses the quotes that the results have seen, and not the fitted effects. A new
        contract is priced from a filtered volatility surface, so every row has a forecast. See
        `get_prediction` for the arguments and for intervals.

        Returns
        -------
        Series
            With the index of ``new``.

        References
        ----------
        Gibbs, I. and Candès, E. (2021). Adaptive conformal inference under distribution shift.
        Advances in Neural Information Processing Systems 34.
        """
        return super().forecast(new, one_step=one_step, unseen=unseen, **reading)

    @takes(QuoteOptions)
    def append(self, new: Data, **reading: Unpack[QuoteOptions]) -> Self:
        """New results that have also seen these quotes. Nothing is refitted.

        Forecasts, marks, `predict` and ``volatility`` continue from the new quotes, however they
        are batched. The effects, tests and summary stay those of the estimation sample, and these
        results are unchanged. The first forecast or ``append`` learns from the sample's last 200
        periods. From then on the cost depends on the new rows alone, and `save` keeps what was
        learned.

        Parameters
        ----------
        new : DataFrame or path
            Quotes from the latest time that the results have seen, or after it.
        **reading
            As in `get_prediction`.

        Returns
        -------
        PanelResults

        Examples
        --------
        >>> import bsbias
        >>> chain = bsbias.simulate_chain(days=12)
        >>> *_, today, tomorrow = (day for _, day in chain.groupby("time"))
        >>> results = bsbias.PanelBSModel(chain[chain["time"] < today["time"].min()]).fit()
        >>> bool(results.append(today).forecast(tomorrow).gt(0).all())
        True
        """
        quotes = new_rows(self._fit.spec, self._seen, new, reading, priced=True)
        if self._fit.panel.quotes.time is None or quotes.time is None:
            raise MissingColumnError(
                "To append quotes, both they and the estimation sample need a 'time' column."
            )
        rows, record = self._rows(quotes), self._record
        _check_appended(rows, quotes, record)
        results = copy(self)
        results.__dict__.update(
            _record=record.extended(rows, quotes),
            _levels=self._levels.extended(observed(quotes)),
            _seen=self._seen.extended(quotes),
        )
        return results


def _check_appended(rows: Rows, quotes: Quotes, record: Record) -> None:
    seen, latest = rows.observed, np.datetime64(record.latest, "us").astype("M8[s]")
    if not seen.any():
        raise DataError("None of the rows to append has a usable price. Give a 'price' column.")
    early = seen & (rows.time < record.latest)
    if early.any():
        raise DataError(
            f"{early.sum():,} rows to append, such as {quotes.label(int(early.argmax()))}, are "
            f"earlier than the latest quote already seen ({latest}). Leave them out, or fit again."
        )
    held = record.filter.open
    if rows[seen].among(held).all() and np.isin(rows.price[seen], held.price).all():
        raise DataError(f"The results already have all of these quotes, of {latest}.")
    if not seen.all():
        _warn(
            f"{(~seen).sum():,} rows, such as {quotes.label(int(seen.argmin()))}, have no usable "
            "price or were screened out, and are not appended.",
            PredictionWarning,
        )
