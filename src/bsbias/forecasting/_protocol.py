"""What a forecaster is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from bsbias._typing import Bools, Floats
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel


class Formula(Protocol):
    """As much of a pricer as forecasts need. Prices are in call units, as in `Quotes`."""

    is_american: bool

    def price(self, quotes: Quotes, volatility: Floats) -> Floats: ...

    def implied_or_zero(self, quotes: Quotes) -> Floats: ...


@dataclass(frozen=True)
class Window:
    """The rows of a panel to ``train`` on, the later ones to ``test``, and the intervals' level.

    ``asked`` has the panel's rows as each was known before its own period's prices.
    """

    panel: Panel
    asked: Quotes
    train: Bools
    test: Bools
    alpha: float

    @cached_property
    def training(self) -> Panel:
        return self.panel.keep(self.train, "outside the window")

    @cached_property
    def new(self) -> Quotes:
        return self.asked.take(np.flatnonzero(self.test))

    def with_limits(self, mean: Floats, errors: Floats) -> Floats:
        """Forecasts with normal limits, from the root mean square of the training ``errors``."""
        errors = errors[~np.isnan(errors)]
        margin = ndtri(1 - self.alpha / 2) * np.sqrt(np.mean(errors**2)) if len(errors) else np.nan
        return np.column_stack([mean, np.maximum(mean[:, None] + [-margin, margin], 0)])

    def priced_by(self, formula: Callable[[Quotes], Floats]) -> Floats:
        """`with_limits`, for a ``formula`` that gives any rows' prices in call units."""
        old = self.training.quotes
        return self.with_limits(self.new.to_own(formula(self.new)), old.price - formula(old))


Forecaster = Callable[[Window], Floats]
"""Gives each test row's price and its two limits, from strictly earlier prices; or missing."""
