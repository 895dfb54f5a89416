"""The dynamic model's regression, and the history that it gives to new rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.estimation._problem import Design, Problem
from bsbias.exceptions import InsufficientDataError
from bsbias.forecasting._breaks import screened, splits_in
from bsbias.forecasting._implied import observed
from bsbias.forecasting._joining import joined
from bsbias.forecasting._quadratic import QuadraticSurface
from bsbias.models.base._new_rows import require_prices, shared_series, warn_if_early
from bsbias.models.base._specification import Specification
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._rows import RowWise
from bsbias.models.sriplung.dynamic._history import PARAMETERS, History, history_of


@dataclass(frozen=True)
class _Corrected(RowWise):
    baseline: Floats

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        return self.baseline[rows] + values[0], [np.ones(len(values[0]))]


class DynamicSpecification(Specification):
    name, title = "dynamic", "Dynamic Black-Scholes regression"
    never_negative = True

    def __init__(self, source: Panel, pricer: Pricer) -> None:
        self.pricer = pricer
        history = history_of(source.quotes, np.cumsum(source.starts), pricer)
        if not history.known.any():
            raise InsufficientDataError(
                "No contract is quoted at two different times, so there is no last implied "
                "volatility to start from. Give several dates, or use ExponentialBSModel."
            )
        self.history = history.take(np.flatnonzero(history.known))
        # A term can be pure rounding error, as reversion is when a contract has one earlier quote.
        occurs = np.abs(self.history.terms).max(axis=0) > 1e-10 * source.quotes.spot.mean()
        self.terms = np.flatnonzero(occurs | ~occurs.any())
        panel = source.keep(history.known, "no earlier quote of the contract")
        super().__init__(panel, pricer.unusual_options)
        self.source = source

    def build_problem(self, quotes: Quotes, cells: Ints | None = None) -> tuple[Problem, Bools]:
        history, known = self.history, self.history.known
        unit = float(quotes.spot.mean())
        names = tuple(PARAMETERS[k] for k in self.terms)
        design = Design("correction", names, history.terms[:, self.terms], by_row=True, unit=unit)
        mean = _Corrected(history.baseline)
        return Problem(quotes.price, mean, (design,), None, self.panel.cells, known), known

    def starts(self) -> list[Floats]:
        return [np.zeros(len(self.terms))]

    def description(self) -> dict[str, object]:
        return self.pricer.facts

    def history_after(self, quotes: Quotes, one_step: bool) -> History:
        """The history of new rows, which follow on from the estimation sample."""
        old = self.source.quotes
        if one_step:
            require_prices(quotes)
        else:
            quotes = replace(quotes, price=np.full(len(quotes), np.nan))
        if quotes.time is None or old.time is None:
            return history_of(
                quotes, quotes.position, self.pricer
            )  # which raises, naming the column
        warn_if_early(quotes, quotes.time <= old.time.max())
        codes = shared_series(self.source, np.arange(len(old)), quotes)
        seen = joined(screened(old), screened(observed(quotes)))
        history = history_of(seen, np.concatenate(codes), self.pricer, joined(old, quotes))
        return history.take(len(old) + np.arange(len(quotes)))

    def latest_surface(self) -> tuple[QuadraticSurface, float]:
        """A surface through the last quote of each live contract, and its mean squared error."""
        splits = splits_in(self.source.quotes)
        last = np.roll(self.source.starts, -1) & (splits == splits.max())
        latest = screened(self.source.quotes).take(np.flatnonzero(last))
        if latest.time is not None:
            age = (latest.time.max() - latest.time) / np.timedelta64(365, "D")
            latest = latest.take(np.flatnonzero(age < latest.maturity))
        surface = QuadraticSurface.fit(latest, self.pricer.implied_or_zero(latest))
        errors = latest.price - self.pricer.price(latest, surface.volatility(latest))
        spare = len(errors) - len(surface.coefficients)
        return surface, float(errors @ errors / spare) if spare > 0 else np.nan
