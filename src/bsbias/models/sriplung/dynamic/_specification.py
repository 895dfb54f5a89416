"""The dynamic model's regression, and the history that it gives to new rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.estimation._problem import Design, Problem
from bsbias.exceptions import InsufficientDataError
from bsbias.models.base._new_rows import require_prices, shared_series, warn_if_early
from bsbias.models.base._specification import Specification
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._rows import RowWise
from bsbias.models.pricers._surface import QuadraticSurface
from bsbias.models.sriplung.dynamic._history import PARAMETERS, History, history_of

_JOINED = ("price", "spot", "net_spot", "strike", "maturity", "rate", "moneyness", "time")


def _joined(old: Quotes, new: Quotes) -> Quotes:
    """One set of rows after another, with all that a formula needs of them."""
    both, rows = (old, new), np.arange(len(old) + len(new))
    arrays = [part.arrays() for part in both]
    names = [*_JOINED, *(["expiry"] if all("expiry" in given for given in arrays) else [])]
    joined: dict[str, Any] = {name: np.append(*(given[name] for given in arrays)) for name in names}
    if any("is_put" in given for given in arrays):
        joined["is_put"] = np.concatenate([old.puts, new.puts])
    for name in ("dividends", "ex_dividends"):
        tables = [given.get(name, np.zeros((len(given["spot"]), 0))) for given in arrays]
        if width := max(table.shape[1] for table in tables):
            joined[name] = np.vstack([np.pad(t, ((0, 0), (0, width - t.shape[1]))) for t in tables])
    kept = old.puts_kept if old.is_put is not None else new.puts_kept
    on_future = old.on_future and new.on_future
    return Quotes(old.frame, old.sample, rows, puts_kept=kept, on_future=on_future, **joined)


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
            return history_of(quotes, quotes.position)  # which raises, naming the column
        warn_if_early(quotes, quotes.time <= old.time.max())
        codes = shared_series(self.source, np.arange(len(old)), quotes)
        history = history_of(_joined(old, quotes), np.concatenate(codes), self.pricer)
        return history.take(len(old) + np.arange(len(quotes)))

    def latest_surface(self) -> tuple[QuadraticSurface, float]:
        """A surface through the last quote of each live contract, and its mean squared error."""
        latest = self.source.quotes.take(np.flatnonzero(np.roll(self.source.starts, -1)))
        if latest.time is not None:
            age = (latest.time.max() - latest.time) / np.timedelta64(365, "D")
            latest = latest.take(np.flatnonzero(age < latest.maturity))
        surface = QuadraticSurface.fit(latest, self.pricer.implied_or_zero(latest))
        errors = latest.price - self.pricer.price(latest, surface.volatility(latest))
        spare = len(errors) - len(surface.coefficients)
        return surface, float(errors @ errors / spare) if spare > 0 else np.nan
