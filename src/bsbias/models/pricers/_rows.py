"""Prices in call units as functions of the variance, with their derivatives, for a fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from scipy.special import ndtr

from bsbias import pricing
from bsbias._typing import Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.estimation._problem import Mean

# A volatility of 0.01%: the least that a fit may give to any row.
LEAST_VARIANCE = 1e-8
_STEP = 1e-4
# Given the variance of some rows, their prices in call units and the slopes of those.
RowPricer: TypeAlias = Mean


class PricedRows(Mean, Protocol):
    """A formula on some rows, which can be inverted too."""

    def price(self, volatility: Floats) -> Floats: ...

    def implied(self, price: Floats) -> Floats: ...


@dataclass(frozen=True)
class RowWise:
    """A dataclass whose arrays and row-wise parts all have one entry for each row."""

    def take(self, rows: Ints | slice) -> Self:
        changes: dict[str, Any] = {}
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, np.ndarray | RowWise):
                changes[item.name] = value.take(rows) if isinstance(value, RowWise) else value[rows]
        return replace(self, **changes)


@dataclass(frozen=True)
class BlackScholes(RowWise):
    """The formula with all that does not depend on the variance computed in advance."""

    spot: Floats
    discounted_strike: Floats
    log_moneyness: Floats
    root_maturity: Floats

    @classmethod
    def of(cls, quotes: Quotes) -> BlackScholes:
        log_moneyness = np.log1p(quotes.moneyness)
        return cls(quotes.net_spot, quotes.discounted_strike, log_moneyness, quotes.maturity**0.5)

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        spot = self.spot[rows]
        volatility = np.sqrt(values[0])
        deviation = volatility * self.root_maturity[rows]
        d1 = self.log_moneyness[rows] / deviation + 0.5 * deviation
        price = spot * ndtr(d1) - self.discounted_strike[rows] * ndtr(d1 - deviation)
        # The cap keeps the slope and its square clear of subnormal numbers, which are very slow.
        density = np.exp(-0.5 * np.minimum(d1 * d1, 400.0)) * (0.5 / np.sqrt(2 * np.pi))
        return price, [density * spot * self.root_maturity[rows] / volatility]


def differenced(
    price: Callable[[Sequence[Floats]], Floats], values: Sequence[Floats]
) -> tuple[Floats, list[Floats]]:
    """A price and its slopes in the variance and any further ``values``."""
    slopes, centre = [], price(values)
    for k, value in enumerate(values):
        step = _STEP * (value if k == 0 else 1.0)
        up, down = ([*values[:k], value + move, *values[k + 1 :]] for move in (step, -step))
        slopes.append((price(up) - price(down)) / (2 * step))
    return centre, slopes


@dataclass(frozen=True)
class Calls(RowWise):
    """The formula for calls that `bsbias.pricing` has under ``name``, with any cash dividends."""

    name: str
    spot: Floats
    strike: Floats
    maturity: Floats
    rate: Floats
    dividend: Floats | None = None
    ex_dividend: Floats | None = None

    def _keywords(self) -> dict[str, Any]:
        cash = {"dividend": self.dividend, "ex_dividend": self.ex_dividend}
        return {} if self.dividend is None else cash

    def price(self, volatility: Floats) -> Floats:
        terms = self.spot, self.strike, self.maturity, self.rate, volatility
        return np.asarray(getattr(pricing, self.name)(*terms, **self._keywords()))

    def implied(self, price: Floats) -> Floats:
        terms = price, self.spot, self.strike, self.maturity, self.rate
        formula = getattr(pricing, self.name)
        return np.asarray(pricing.implied_volatility(*terms, pricer=formula, **self._keywords()))

    def at(self, values: Sequence[Floats]) -> Floats:
        """The price, given the variance."""
        return self.price(np.sqrt(values[0]))

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        return differenced(self.take(rows).at, values)


@dataclass(frozen=True, kw_only=True)
class CevCalls(Calls):
    """A fit gives the variance where ``relative_spot`` is 1 and, unless it is fixed, psi."""

    psi: Floats | float | None
    relative_spot: Floats | float = 1.0

    def _keywords(self) -> dict[str, Any]:
        return {"psi": self.psi}

    def at(self, values: Sequence[Floats]) -> Floats:
        psi = values[1] if self.psi is None else self.psi
        return replace(self, psi=psi).price(np.sqrt(values[0]) * self.relative_spot ** (psi - 1))
