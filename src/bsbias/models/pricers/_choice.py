"""The formulas that ``pricer=`` can choose. No other file tells them apart."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from bsbias import pricing
from bsbias._options._declare import taken
from bsbias._options._pricing import PricedSampleOptions, PricerName, PricerOptions
from bsbias._options._sample import SampleOptions
from bsbias._typing import Floats, check_choice
from bsbias.data._quotes import Quotes
from bsbias.exceptions import SpecificationError
from bsbias.models.pricers._contracts import American, Contracts, OwnFunction, name_of
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._rows import BlackScholes, Cev, RowPricer, WithDividends
from bsbias.models.pricers._surface import greeks_at, implied


@dataclass(frozen=True)
class _CallFormula(Pricer):
    """The formula for calls that `bsbias.pricing` has under ``name``."""

    name: PricerName

    @property
    def options(self) -> PricerOptions:
        return {"pricer": self.name, "psi": self.psi}

    def _arguments(self, quotes: Quotes) -> tuple[Floats, tuple[Floats, ...], dict[str, Any]]:
        """The spot; the strike, maturity and rate; and the formula's own keywords."""
        return quotes.net_spot, (quotes.strike, quotes.maturity, quotes.rate), {}

    def price(self, quotes: Quotes, volatility: Floats, move: float = 0.0) -> Floats:
        spot, terms, own = self._arguments(quotes)
        formula, volatility = getattr(pricing, self.name), volatility * self.local(1 + move)
        return np.asarray(formula(spot + move * quotes.net_spot, *terms, volatility, **own))

    def implied(self, quotes: Quotes, price: Floats) -> Floats:
        spot, terms, own = self._arguments(quotes)
        formula = getattr(pricing, self.name)
        return np.asarray(pricing.implied_volatility(price, spot, *terms, pricer=formula, **own))


@dataclass(frozen=True)
class BlackScholesPricer(_CallFormula):
    name: PricerName = "black_scholes"
    is_default = is_lognormal = True

    def on(self, quotes: Quotes, spot: float) -> RowPricer:
        return BlackScholes.of(quotes)

    def delta(self, quotes: Quotes, volatility: Floats) -> Floats:
        return greeks_at(quotes, volatility).delta

    def implied_or_zero(self, quotes: Quotes) -> Floats:
        return implied(quotes)


@dataclass(frozen=True)
class CevPricer(_CallFormula):
    """A ``psi`` of None is one that the fit estimates."""

    name: PricerName = "cev"
    psi: float | None = None

    def _arguments(self, quotes: Quotes) -> tuple[Floats, tuple[Floats, ...], dict[str, Any]]:
        return quotes.net_spot, Cev.terms_of(quotes), {"psi": self.psi}

    def on(self, quotes: Quotes, spot: float) -> RowPricer:
        return Cev.of(quotes, self.psi, spot)

    def nests(self, other: Pricer) -> bool:
        in_family = other.is_default or isinstance(other, CevPricer)
        return in_family if self.psi is None else self == other

    def remarks(self, spot: float) -> list[str]:
        return [f"sigma2 is the variance at the sample's mean spot, {spot:.6g}."]


class DividendPricer(_CallFormula):
    """American calls on a share that pays cash dividends."""

    def _arguments(self, quotes: Quotes) -> tuple[Floats, tuple[Floats, ...], dict[str, Any]]:
        rows = WithDividends.of(quotes, self.name)
        own = {"dividend": rows.dividend, "ex_dividend": rows.ex_dividend}
        return rows.spot, (rows.strike, rows.maturity, rows.rate), own

    def on(self, quotes: Quotes, spot: float) -> RowPricer:
        return WithDividends.of(quotes, self.name)


@dataclass(frozen=True)
class AmericanPricer(Pricer):
    """Calls and puts that may be exercised early."""

    is_lognormal = by_kind = is_american = True

    @property
    def options(self) -> PricerOptions:
        return {"pricer": "american", "psi": None}

    def on(self, quotes: Quotes, spot: float) -> RowPricer:
        return American.of(_contracts(self, quotes))

    def price(self, quotes: Quotes, volatility: Floats, move: float = 0.0) -> Floats:
        return American.of(_contracts(self, quotes, move), tabulate=False).price(volatility)

    def implied(self, quotes: Quotes, price: Floats) -> Floats:
        return American.of(_contracts(self, quotes), tabulate=False).implied(price)


@dataclass(frozen=True)
class FunctionPricer(Pricer):
    """A user's own function."""

    function: Callable[..., Any]
    is_american: bool
    by_kind = True

    @property
    def options(self) -> PricerOptions:
        return {"pricer": self.function, "psi": None}

    def on(self, quotes: Quotes, spot: float) -> RowPricer:
        return OwnFunction.of(self.function, _contracts(self, quotes))

    def price(self, quotes: Quotes, volatility: Floats, move: float = 0.0) -> Floats:
        return OwnFunction.of(self.function, _contracts(self, quotes, move)).price(volatility)

    def implied(self, quotes: Quotes, price: Floats) -> Floats:
        return OwnFunction.of(self.function, _contracts(self, quotes)).implied(price)

    def rough_implied(self, quotes: Quotes) -> Floats:
        return self.implied(quotes, quotes.price)

    def __str__(self) -> str:
        return f"the function {name_of(self.function)}"


def _contracts(pricer: Pricer, quotes: Quotes, move: float = 0.0) -> Contracts:
    if pricer.is_american and quotes.is_put is not None and not quotes.puts_kept:
        raise SpecificationError(
            'Put-call parity does not hold for American options, so puts="parity" cannot go '
            'with pricer="american". Use puts="keep", which prices puts as puts.'
        )
    return Contracts.of(quotes).moved(quotes, move)


BLACK_SCHOLES = BlackScholesPricer()
_NAMED: dict[PricerName, Pricer] = {
    "black_scholes": BLACK_SCHOLES,
    "american": AmericanPricer(),
    "roll_geske_whaley": DividendPricer("roll_geske_whaley"),
    "black_approximation": DividendPricer("black_approximation"),
}


def take_pricer(options: PricerOptions) -> Pricer:
    """The user's choice, which is removed from ``options``; its `reading` is put there."""
    given, psi = taken(options, PricerOptions).values()
    if not callable(given):
        check_choice("pricer", given, PricerName)
    if given == "cev":
        if not (isinstance(psi, int | float) and np.isfinite(psi)):
            raise SpecificationError(
                'pricer="cev" needs a number for psi, such as psi=0.5 for the square-root model. '
                "To estimate psi, use CEVModel."
            )
        return CevPricer(psi=psi)
    if psi is not None:
        raise SpecificationError('psi applies only to pricer="cev". Add that, or leave psi out.')
    pricer = FunctionPricer(given, given is pricing.american) if callable(given) else _NAMED[given]
    rest = cast(dict[str, Any], options)
    rest |= pricer.reading | rest
    return pricer


def split_pricer(options: PricedSampleOptions) -> tuple[Pricer, SampleOptions]:
    """As `take_pricer`, and the options that remain."""
    return take_pricer(options), options
