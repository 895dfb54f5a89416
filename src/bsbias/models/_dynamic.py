"""A forecaster that starts from each contract's last implied volatility, and corrects it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import nnls

from bsbias._typing import Bools, Floats, Ints, check_choice
from bsbias.data._panel import arrange
from bsbias.data._quotes import Quotes
from bsbias.estimation._problem import Design, Problem
from bsbias.exceptions import InsufficientDataError, SpecificationError
from bsbias.models._forecast import Unseen
from bsbias.models._history import PARAMETERS, History, history_of
from bsbias.models._model import Model
from bsbias.models._new_rows import (
    new_rows,
    new_weights,
    require_prices,
    shared_series,
    warn_if_early,
)
from bsbias.models._prediction import PredictionResults
from bsbias.models._pricers import RowWise
from bsbias.models._results import ModelResults
from bsbias.models._surface import Surface

_REWEIGHTINGS, _FEW_MOVES = 8, 5
_JOINED = ("price", "spot", "net_spot", "strike", "maturity", "rate", "moneyness", "time")


@dataclass(frozen=True)
class _Corrected(RowWise):
    baseline: Floats

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        return self.baseline[rows] + values[0], [np.ones(len(values[0]))]


def _variance_weights(risks: Floats, squares: Floats) -> Floats:
    """Regress squared errors on the risks, with no negative weight.

    Reweighting by the fitted variance leads to the Gaussian maximum likelihood estimate. Without
    it the dearest options would set the intervals of the cheapest.
    """
    fitted, least = np.ones(len(squares)), max(1e-6 * squares.mean(), 1e-100)
    for _ in range(_REWEIGHTINGS):
        scaled = risks / fitted[:, None]
        scales = np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)
        weights = nnls(scaled / scales, squares / fitted)[0] / scales
        fitted = np.maximum(risks @ weights, least)
    return np.asarray(weights)


class DynamicBSResults(ModelResults):
    """The results of `DynamicBSModel`.

    It has no AR term, so ``predict`` and ``forecast`` agree: both start from the last known quote.
    """

    model: DynamicBSModel
    _never_negative = True

    def _forecast(
        self, new: Any, reading: dict[str, Any], *, ar: bool, one_step: bool, unseen: Unseen
    ) -> PredictionResults:
        check_choice("unseen", unseen, Unseen)
        quotes, estimate = new_rows(self.model, new, reading), self._estimate
        history = self.model._continue(quotes, one_step)
        terms = history.terms[:, self.model._terms]
        mean, surface_variance = history.baseline + terms @ estimate.params, 0.0
        if not history.known.all():
            surface, surface_variance = self.model._latest_surface()
            mean = np.where(history.known, mean, surface.price(quotes))

        def variances() -> tuple[Floats, Floats]:
            risks, weights = self.model._history.risks, new_weights(self.model._panel, quotes)
            future = history.risks @ _variance_weights(risks, self._errors**2)
            if not np.isnan(weights).all():
                weighted = history.risks @ _variance_weights(risks, self._innovations**2) / weights
                future = np.where(np.isnan(weights), future, weighted)
            future = np.where(history.known, future, surface_variance)
            return ((terms @ estimate.covariance) * terms).sum(axis=1), future

        return PredictionResults(quotes, mean, variances, self._critical_value, never_negative=True)

    @property
    def problems(self) -> list[str]:
        """What is wrong with the fit, in plain words. Empty for a sound one."""
        moves = len(np.unique(np.asarray(self.model._panel.quotes.time)))
        few = (
            f"The sample has too few quote times ({moves + 1}) to tell how volatility moves with "
            "the spot, so the corrections may do harm. Give more dates."
        )
        return super().problems + [few] * (moves < _FEW_MOVES)

    def _facts(self) -> dict[str, object]:
        errors = self._problem.y - self.model._history.baseline
        baseline = float(np.sum(self._problem.whiten(self._estimate.params, errors) ** 2))
        return super()._facts() | {"SSE / last implied vol.": self.ssr / (baseline or np.nan)}

    def _remarks(self) -> list[str]:
        absent = ", ".join(name for name in PARAMETERS if name not in self._estimate.names)
        return [
            "With every coefficient zero, the forecast is Black-Scholes at the contract's last "
            "implied volatility. leverage and skew move that volatility with the spot; reversion "
            "pulls it to its smoothed value; market adds other contracts' moves since; staleness "
            "allows for prices that lag the spot; floor carries over a price below the floor.",
            'Contracts share each move in volatility, so prefer cov_type="cluster" for inference.',
            *([f"Left out, being zero in every row of this sample: {absent}."] if absent else []),
        ]


class DynamicBSModel(Model[DynamicBSResults]):
    """Forecast a contract's next price from its last implied volatility, with six corrections.

    The corrections are linear in their coefficients, and use only the current spot and earlier
    quotes. The methods page of the manual defines them. A contract with no earlier quote is left
    out of the fit, and is forecast by a quadratic volatility surface through the latest quotes.

    Parameters
    ----------
    data : DataFrame or path
        Several quotes of each contract, with their ``time``.
    **options
        As in `RobustBSModel`: ``cells``, ``weights``, ``puts``, ``expiry_time``, and the options
        of `read_quotes`. The lag is always by contract.

    Examples
    --------
    >>> import bsbias
    >>> data = bsbias.load_example()
    >>> results = bsbias.DynamicBSModel(data[:3000]).fit()
    >>> results.forecast(data[3000:], one_step=True).notna().all().item()
    True
    """

    _title = "Dynamic Black-Scholes regression"
    _results_class = DynamicBSResults

    def __init__(self, data: Any, **options: Any) -> None:
        if options.setdefault("lag", "contract") != "contract":
            raise SpecificationError("DynamicBSModel always follows contracts. Leave lag out.")
        source = arrange(data, **options)
        history = history_of(source.quotes, np.cumsum(source.starts))
        if not history.known.any():
            raise InsufficientDataError(
                "No contract is quoted at two different times, so there is no last implied "
                "volatility to start from. Give several dates, or use ExponentialBSModel."
            )
        self._history = history.take(np.flatnonzero(history.known))
        # A term can be pure rounding error, as reversion is when a contract has one earlier quote.
        occurs = np.abs(self._history.terms).max(axis=0) > 1e-10 * source.quotes.spot.mean()
        self._terms = np.flatnonzero(occurs | ~occurs.any())
        super().__init__(source.keep(history.known, "no earlier quote of the contract"), {})
        self._source = source

    def _pose(self, quotes: Quotes, cells: Ints | None = None) -> tuple[Problem, Bools]:
        history, known = self._history, self._history.known
        unit = float(quotes.spot.mean())
        names = tuple(PARAMETERS[k] for k in self._terms)
        design = Design("correction", names, history.terms[:, self._terms], by_row=True, unit=unit)
        mean = _Corrected(history.baseline)
        return Problem(quotes.price, mean, (design,), None, self._panel.cells, known), known

    def _starts(self) -> list[Floats]:
        return [np.zeros(len(self._terms))]

    def _continue(self, quotes: Quotes, one_step: bool) -> History:
        """The history of new rows, which follow on from the estimation sample."""
        old = self._source.quotes
        if one_step:
            require_prices(quotes)
        else:
            quotes = replace(quotes, price=np.full(len(quotes), np.nan))
        if quotes.time is None or old.time is None:
            return history_of(quotes, quotes.position)  # which raises, naming the column
        warn_if_early(quotes, quotes.time <= old.time.max())
        codes = shared_series(self._source, np.arange(len(old)), quotes)
        joined = {name: np.append(getattr(old, name), getattr(quotes, name)) for name in _JOINED}
        rows = np.arange(len(old) + len(quotes))
        history = history_of(Quotes(old.frame, old.sample, rows, **joined), np.concatenate(codes))
        return history.take(rows[len(old) :])

    def _latest_surface(self) -> tuple[Surface, float]:
        """A surface through the last quote of each live contract, and its mean squared error."""
        latest = self._source.quotes.take(np.flatnonzero(np.roll(self._source.starts, -1)))
        if latest.time is not None:
            age = (latest.time.max() - latest.time) / np.timedelta64(365, "D")
            latest = latest.take(np.flatnonzero(age < latest.maturity))
        surface = Surface.fit(latest)
        errors = latest.price - surface.price(latest)
        spare = len(errors) - len(surface.coefficients)
        return surface, float(errors @ errors / spare) if spare > 0 else np.nan
