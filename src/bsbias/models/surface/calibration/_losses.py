"""The quotes that a surface is fitted to, and the units in which it misses them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bsbias._options._surface import Loss
from bsbias._typing import Bools, Floats, Ints
from bsbias.models.surface.families import _black

_WINDOW = 3  # neighbours on each side


@dataclass(frozen=True)
class Targets:
    """A period's usable quotes, by expiry and then strike, in a surface's units.

    ``resolution`` is how finely each price is known: half its spread, or a tick. ``price`` is the
    option's own, and ``unit`` turns a price back into money, up to a factor common to all.
    """

    moneyness: Floats
    maturity: Floats
    expiry: Ints
    time_value: Floats
    volatility: Floats
    resolution: Floats
    price: Floats
    unit: Floats
    has_spreads: bool
    loss: Loss

    def __len__(self) -> int:
        return len(self.moneyness)

    @cached_property
    def _windows(self) -> tuple[Ints, Ints]:
        """Each quote's neighbours, itself included, padded with -1; and their count."""
        near = np.arange(len(self))[:, None] + np.arange(-_WINDOW, _WINDOW + 1)
        inside = (near >= 0) & (near < len(self))
        inside &= self.expiry.take(near, mode="clip") == self.expiry[:, None]
        return np.where(inside, near, -1), inside.sum(axis=1)

    def running_median(self, values: Floats) -> Floats:
        """Each quote's median with its neighbours."""
        (near, count), rows = self._windows, np.arange(len(self))
        ranked = np.sort(np.append(values, np.inf)[near], axis=1)
        return np.asarray((ranked[rows, (count - 1) // 2] + ranked[rows, count // 2]) / 2)

    @cached_property
    def smooth(self) -> tuple[Floats, Bools]:
        """The volatilities' running median, and where it is one of three quotes or more."""
        return self.running_median(self.volatility), self._windows[1] > 2

    def errors(self, time_value: Floats) -> tuple[Floats, Floats]:
        """Market less model in the loss's units, and the model's slope in its time value."""
        if self.loss == "volatility":
            volatility = _black.model_volatility(self.moneyness, self.maturity, time_value)
            return self.volatility - volatility, self.slope(volatility)
        slope = self.slope(self.volatility)
        return (self.time_value - time_value) * slope, slope

    def slope(self, volatility: Floats) -> Floats:
        """How many of the loss's units a unit of time value is worth, at these volatilities."""
        if self.loss == "volatility":
            return 1 / np.maximum(_black.vega(self.moneyness, self.maturity, volatility), 1e-150)
        return self.unit if self.loss == "price" else 1 / self.price

    def per_volatility(self) -> Floats:
        """How many of the loss's units a unit of volatility is worth."""
        vega = _black.vega(self.moneyness, self.maturity, self.volatility)
        return vega * self.slope(self.volatility)

    def volatility_at(self, errors: Floats) -> Floats:
        """The volatilities of a model that has these errors."""
        if self.loss == "volatility":
            return np.maximum(self.volatility - errors, 1e-4)
        value = self.time_value - errors / self.slope(self.volatility)
        return _black.model_volatility(self.moneyness, self.maturity, value)
