"""The level of volatility in each period: the sample's, and those of quotes appended since."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsbias._typing import Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.forecasting._joining import joined
from bsbias.models.panel._fitting import Prices, volatility_at
from bsbias.models.panel._noise import exposures
from bsbias.models.panel._specification import PanelFit
from bsbias.models.panel.forecasting._effects import with_other_months

_SAVED, _OPEN = "forecast_levels", "forecast_period."
_HUBER = 2.0  # standard deviations, beyond which a quote's influence is bounded
_PASSES, _LONGEST_STEP, _SETTLED = 12, 0.5, 1e-4  # enough for a level to move a hundredfold


def starts_at(fit: PanelFit, quotes: Quotes) -> Floats:
    """When each row's period starts, in microseconds."""
    periods = fit.spec.periods
    if quotes.time is None or periods.times is None:
        return np.full(len(quotes), np.inf)
    return periods.start_of(quotes.time).astype("M8[us]").view(np.int64).astype(float)


def priced(fit: PanelFit, quotes: Quotes, index: Floats) -> tuple[Floats, Floats, Floats]:
    """Prices at these log volatilities, their slopes in them, and their errors' deviations."""
    prices = Prices.of(fit.spec.pricer.on(quotes, fit.spec.mean_spot), quotes)
    price, slope = prices.everywhere(index)
    return price, slope, fit.noise.deviation(exposures(quotes, volatility_at(index)))


def _solved(fit: PanelFit, quotes: Quotes, effects: Floats, period: Ints) -> tuple[Floats, Floats]:
    """Huber's estimate of each period's log level, and its standard error."""
    levels = np.full(period.max() + 1, np.median(fit.levels))
    moving = np.ones(len(levels), dtype=bool)  # each stops alone, whatever shares its batch
    for _ in range(_PASSES + 1):
        price, slope, deviation = priced(fit, quotes, levels[period] + effects)
        errors, slope = (quotes.price - price) / deviation, slope / deviation
        weight = _HUBER / np.maximum(np.abs(errors), _HUBER)
        information = np.bincount(period, weight * slope**2) + 1e-12
        if not moving.any():
            break
        step = moving * np.bincount(period, weight * slope * errors) / information
        levels += np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        moving = np.abs(step) >= _SETTLED
    return levels, information**-0.5


@dataclass(frozen=True)
class Levels:
    """``appended`` has rows of a period's start, its log level, and the error of that.

    ``last`` holds the quotes of the latest appended period, and ``effects`` theirs, since a later
    batch may add to it.
    """

    fit: PanelFit
    appended: Floats
    last: Quotes | None = None
    effects: Floats | None = None

    @classmethod
    def restored(cls, fit: PanelFit) -> Levels:
        old, appended = fit.panel.quotes, fit.state.get(_SAVED, np.empty((0, 3)))
        saved: Any = {k.removeprefix(_OPEN): v for k, v in fit.state.items() if k.startswith(_OPEN)}
        if not saved:
            return cls(fit, appended)
        effects, flags = saved.pop("effects"), map(bool, saved.pop("flags"))
        saved |= dict(zip(["puts_kept", "on_future"], flags, strict=True))
        return cls(fit, appended, Quotes(old.frame, old.sample, **saved), effects)

    def state(self) -> Mapping[str, NDArray[Any]]:
        """What there is to save."""
        state = {_SAVED: self.appended} if len(self.appended) else {}
        if self.last is None or self.effects is None:
            return state
        flags = np.array([self.last.puts_kept, self.last.on_future])
        arrays = self.last.arrays() | {"effects": self.effects, "flags": flags}
        return state | {_OPEN + name: values for name, values in arrays.items()}

    @property
    def table(self) -> Floats:
        """Such a row for every period, in time order. The latest estimate of each stands."""
        fit, times = self.fit, self.fit.spec.periods.times
        starts = np.zeros(1) if times is None else times.astype("M8[us]").view(np.int64)
        table = np.vstack([np.column_stack([starts, fit.levels, fit.level_errors]), self.appended])
        return np.asarray(table[np.append(np.diff(table[:, 0]) != 0, True)])

    def _continued(self, start: float) -> tuple[Quotes, Floats] | None:
        """The quotes and effects seen so far of the period with this start, if there are any."""
        fit = self.fit
        if self.last is not None and self.effects is not None:
            return (self.last, self.effects) if start == self.appended[-1, 0] else None
        rows = np.flatnonzero(starts_at(fit, fit.panel.quotes) == start)
        return (fit.panel.quotes.take(rows), fit.effects()[rows]) if len(rows) else None

    def extended(self, quotes: Quotes) -> Levels:
        """With the levels that later quotes give, under the fit's effects and variances."""
        matrix, covered, _ = with_other_months(self.fit, quotes)
        usable = np.flatnonzero(covered & ~np.isnan(quotes.price))
        if not len(usable):
            return self
        quotes, effects = quotes.take(usable), matrix[usable] @ self.fit.estimate.params
        if before := self._continued(starts_at(self.fit, quotes).min()):
            quotes, effects = joined(before[0], quotes), np.append(before[1], effects)
        starts, period = np.unique(starts_at(self.fit, quotes), return_inverse=True)
        found = np.column_stack([starts, *_solved(self.fit, quotes, effects, period)])
        appended = np.vstack([self.appended[self.appended[:, 0] < starts[0]], found])
        last = np.flatnonzero(period == period.max())
        return Levels(self.fit, appended, quotes.take(last), effects[last])
