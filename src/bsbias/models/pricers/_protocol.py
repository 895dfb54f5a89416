"""What models and studies may ask of a pricing formula."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsbias._options._pricing import PricerOptions
from bsbias._typing import Floats
from bsbias.data._quotes import Quotes
from bsbias.models.pricers._rows import PricedRows, RowPricer
from bsbias.models.pricers._surface import implied

_BUMP = 1e-4


@dataclass(frozen=True)
class Pricer(ABC):
    """A formula with one volatility. Its prices and deltas are in call units, as in `Quotes`.

    ``choice`` is the value of ``pricer=`` that stands for it. ``psi`` is the elasticity, where the
    volatility depends on the spot and a fit does not estimate how. A new formula supplies `rows`,
    and sets the traits that it has.
    """

    choice: Any
    psi: float | None = None

    # It is the European formula of Black and Scholes.
    is_default = False
    # It is known to price calls and puts on a spot of constant volatility.
    is_lognormal = False
    # It prices puts as puts, and not by put-call parity.
    by_kind = False
    is_american = False

    @abstractmethod
    def rows(self, quotes: Quotes, move: float = 0.0) -> PricedRows:
        """The formula on these quotes, after the net spot changes by the fraction ``move``."""

    def on(self, quotes: Quotes, spot: float) -> RowPricer:
        """`rows`, prepared for a fit. Under CEV the variance is that at ``spot``."""
        return self.rows(quotes)

    def price(self, quotes: Quotes, volatility: Floats, move: float = 0.0) -> Floats:
        """Here, as in `delta` and `implied`, the volatility is the one at the row's own spot."""
        return self.rows(quotes, move).price(volatility * self.local(1 + move))

    def implied(self, quotes: Quotes, price: Floats) -> Floats:
        """The volatility that gives ``price``, or NaN where none does."""
        return self.rows(quotes).implied(price)

    def delta(self, quotes: Quotes, volatility: Floats) -> Floats:
        """The slope of `price` in the net spot. `Quotes.own_delta` turns it into a put's."""
        up, down = (self.price(quotes, volatility, move) for move in (_BUMP, -_BUMP))
        return np.asarray((up - down) / (2 * _BUMP * quotes.net_spot))

    def implied_or_zero(self, quotes: Quotes) -> Floats:
        """The quotes' own `implied` volatility, which is zero for a price on or below the floor."""
        volatility = self.implied(quotes, quotes.price)
        floor = self.price(quotes, np.zeros(len(quotes)))
        near_floor = quotes.price - floor < quotes.net_spot - quotes.price
        return np.where(np.isnan(volatility) & near_floor, 0.0, volatility)

    def rough_implied(self, quotes: Quotes) -> Floats:
        """A quick stand-in for `implied_or_zero`, good enough to start a fit from."""
        return implied(quotes)

    def local(self, spot: Any) -> Any:
        """What the volatility is proportional to."""
        return 1.0 if self.psi is None else spot ** (self.psi - 1)

    def nests(self, other: Pricer) -> bool:
        """Whether a fit with this formula can reproduce any with ``other``."""
        return self == other

    @property
    def options(self) -> PricerOptions:
        """The keywords that choose this formula."""
        return {"pricer": self.choice, "psi": self.psi}

    @property
    def unusual_options(self) -> dict[str, Any]:
        """`options`, or none for Black-Scholes, so that older releases can open the saved fit."""
        return {} if self.is_default else dict(self.options)

    @property
    def facts(self) -> dict[str, object]:
        """The formula, for the head of a summary, unless it is Black-Scholes."""
        return {} if self.is_default else {"Pricer": str(self)}

    @property
    def reading(self) -> dict[str, Any]:
        """The reading options that go with this formula, unless the user says otherwise."""
        return {"exercise": "american"} if self.is_american else {}

    def remarks(self, spot: float) -> list[str]:
        """What a summary must say of a variance that was fitted by `on` at this ``spot``."""
        return []

    def __str__(self) -> str:
        return f"{self.choice}" + ("" if self.psi is None else f", psi = {self.psi:g}")
