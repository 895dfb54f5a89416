"""Prices in call units as functions of the variance, with their derivatives, for a fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol, Self

import numpy as np
from scipy.special import ndtr

from bsbias import pricing
from bsbias._typing import Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.exceptions import DataError, MissingColumnError, SpecificationError

# A volatility of 0.01%: the least that a fit may give to any row.
LEAST_VARIANCE = 1e-8
_STEP = 1e-4


class RowPricer(Protocol):
    """Given the variance of some rows, their prices in call units and the slopes of those."""

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]: ...

    def take(self, rows: Ints) -> Self: ...


@dataclass(frozen=True)
class RowWise:
    """A dataclass whose arrays and row-wise parts all have one entry for each row."""

    def take(self, rows: Ints) -> Self:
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
class _Differenced(RowWise):
    """A formula from `bsbias.pricing`, differentiated by central differences."""

    spot: Floats
    strike: Floats
    maturity: Floats
    rate: Floats

    def _terms(self, rows: slice) -> tuple[Floats, Floats, Floats, Floats]:
        return self.spot[rows], self.strike[rows], self.maturity[rows], self.rate[rows]

    def _price(self, values: Sequence[Floats], rows: slice) -> Floats:
        raise NotImplementedError

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        return differenced(lambda moved: self._price(moved, rows), values)


@dataclass(frozen=True)
class WithDividends(_Differenced):
    """A formula for American calls on a stock with cash dividends."""

    name: str
    dividend: Floats
    ex_dividend: Floats

    @classmethod
    def of(cls, quotes: Quotes, name: str) -> WithDividends:
        amounts, waits = quotes.dividends, quotes.ex_dividends
        if quotes.kept_puts.any():
            raise SpecificationError(
                f'pricer={name!r} prices calls only, and puts="keep" keeps {quotes.puts.sum():,} '
                'puts. Use pricer="american", or puts="drop".'
            )
        if quotes.on_future:
            raise SpecificationError(
                f"pricer={name!r} is for a share that pays cash dividends, and these options are "
                'on a forward. Use pricer="american".'
            )
        if amounts is None or waits is None:
            raise MissingColumnError(
                f"pricer={name!r} needs cash dividends. Add 'dividend' and 'ex_dividend' columns, "
                "or give a schedule as dividends=."
            )
        spot = quotes.net_spot + (amounts * np.exp(-quotes.rate[:, None] * waits)).sum(axis=1)
        if name == "roll_geske_whaley":
            several = np.count_nonzero(amounts, axis=1) > 1
            if several.any():
                raise DataError(
                    f"Roll-Geske-Whaley allows one dividend before expiry, and {several.sum():,} "
                    f"rows have more, such as {quotes.label(int(several.argmax()))}. Keep shorter "
                    'maturities, or use pricer="black_approximation".'
                )
            amounts, waits = amounts.sum(axis=1), waits.sum(axis=1)
        return cls(spot, quotes.strike, quotes.maturity, quotes.rate, name, amounts, waits)

    def _price(self, values: Sequence[Floats], rows: slice) -> Floats:
        dividends = {"dividend": self.dividend[rows], "ex_dividend": self.ex_dividend[rows]}
        formula = getattr(pricing, self.name)
        return np.asarray(formula(*self._terms(rows), np.sqrt(values[0]), **dividends))


@dataclass(frozen=True)
class Cev(_Differenced):
    """``values`` holds the variance at the reference spot and, unless it is fixed, psi."""

    relative_spot: Floats
    psi: float | None

    @classmethod
    def of(cls, quotes: Quotes, psi: float | None, reference: float) -> Cev:
        return cls(quotes.net_spot, *cls.terms_of(quotes), quotes.spot / reference, psi)

    @staticmethod
    def terms_of(quotes: Quotes) -> tuple[Floats, Floats, Floats]:
        """The strike, maturity and rate that go with the net spot. A forward has no drift."""
        if quotes.on_future:
            return quotes.discounted_strike, quotes.maturity, np.zeros(len(quotes))
        return quotes.strike, quotes.maturity, quotes.rate

    def _price(self, values: Sequence[Floats], rows: slice) -> Floats:
        psi = values[1] if self.psi is None else self.psi
        volatility = np.sqrt(values[0]) * self.relative_spot[rows] ** (psi - 1)
        return np.asarray(pricing.cev(*self._terms(rows), volatility, psi=psi))
