"""The formulas that ``pricer=`` can choose. No other file tells them apart."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from bsbias import pricing
from bsbias._options._declare import taken
from bsbias._options._pricing import PricedSampleOptions, PricerName, PricerOptions
from bsbias._options._sample import SampleOptions
from bsbias._typing import Floats, check_choice
from bsbias.data._quotes import Quotes
from bsbias.exceptions import DataError, MissingColumnError, SpecificationError
from bsbias.models.pricers._contracts import American, Contracts, OwnFunction, name_of
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._rows import BlackScholes, Calls, CevCalls, PricedRows, RowPricer
from bsbias.models.pricers._surface import greeks_at, implied


class BlackScholesPricer(Pricer):
    is_default = is_lognormal = True

    def rows(self, quotes: Quotes, move: float = 0.0) -> PricedRows:
        spot = quotes.net_spot + move * quotes.net_spot
        return Calls(self.choice, spot, quotes.strike, quotes.maturity, quotes.rate)

    def on(self, quotes: Quotes, spot: float) -> RowPricer:
        return BlackScholes.of(quotes)

    def delta(self, quotes: Quotes, volatility: Floats) -> Floats:
        return greeks_at(quotes, volatility).delta

    def implied_or_zero(self, quotes: Quotes) -> Floats:
        return implied(quotes)


class CevPricer(Pricer):
    """A ``psi`` of None is one that the fit estimates."""

    def rows(self, quotes: Quotes, move: float = 0.0) -> CevCalls:
        spot, strike, rate = quotes.net_spot + move * quotes.net_spot, quotes.strike, quotes.rate
        if quotes.on_future:  # a forward has no drift
            strike, rate = quotes.discounted_strike, np.zeros(len(quotes))
        return CevCalls(self.choice, spot, strike, quotes.maturity, rate, psi=self.psi)

    def on(self, quotes: Quotes, spot: float) -> RowPricer:
        return replace(self.rows(quotes), relative_spot=quotes.spot / spot)

    def nests(self, other: Pricer) -> bool:
        in_family = other.is_default or isinstance(other, CevPricer)
        return in_family if self.psi is None else self == other

    def remarks(self, spot: float) -> list[str]:
        return [f"sigma2 is the variance at the sample's mean spot, {spot:.6g}."]


class DividendPricer(Pricer):
    def rows(self, quotes: Quotes, move: float = 0.0) -> PricedRows:
        calls = dividend_calls(quotes, self.choice)
        return replace(calls, spot=calls.spot + move * quotes.net_spot)


def dividend_calls(quotes: Quotes, name: str) -> Calls:
    """The quotes, for a formula for American calls on a share that pays cash dividends."""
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
    if name == "roll_geske_whaley":
        several = np.count_nonzero(amounts, axis=1) > 1
        if several.any():
            raise DataError(
                f"Roll-Geske-Whaley allows one dividend before expiry, and {several.sum():,} "
                f"rows have more, such as {quotes.label(int(several.argmax()))}. Keep shorter "
                'maturities, or use pricer="black_approximation".'
            )
        amounts, waits = amounts.sum(axis=1), waits.sum(axis=1)
    spot = quotes.net_spot + quotes.income
    return Calls(name, spot, quotes.strike, quotes.maturity, quotes.rate, amounts, waits)


class AmericanPricer(Pricer):
    is_lognormal = by_kind = is_american = True

    def rows(self, quotes: Quotes, move: float = 0.0) -> PricedRows:
        return American.of(_contracts(self, quotes, move), tabulate=False)

    def on(self, quotes: Quotes, spot: float) -> RowPricer:
        return American.of(_contracts(self, quotes))


class FunctionPricer(Pricer):
    """A user's own function."""

    by_kind = True

    def rows(self, quotes: Quotes, move: float = 0.0) -> PricedRows:
        return OwnFunction.of(self.choice, _contracts(self, quotes, move))

    def rough_implied(self, quotes: Quotes) -> Floats:
        return self.implied(quotes, quotes.price)

    def __str__(self) -> str:
        return f"the function {name_of(self.choice)}"


class AmericanFunctionPricer(FunctionPricer):
    """`pricing.american`, given as a function and not by name."""

    is_american = True


def _contracts(pricer: Pricer, quotes: Quotes, move: float = 0.0) -> Contracts:
    if pricer.is_american and quotes.is_put is not None and not quotes.puts_kept:
        raise SpecificationError(
            'Put-call parity does not hold for American options, so puts="parity" cannot go '
            'with pricer="american". Use puts="keep", which prices puts as puts.'
        )
    return Contracts.of(quotes, move)


BLACK_SCHOLES = BlackScholesPricer("black_scholes")
_NAMED: dict[PricerName, type[Pricer]] = {
    "black_scholes": BlackScholesPricer,
    "american": AmericanPricer,
    "cev": CevPricer,
    "roll_geske_whaley": DividendPricer,
    "black_approximation": DividendPricer,
}


def take_pricer(options: PricerOptions) -> Pricer:
    """The user's choice, which is removed from ``options``; its `reading` is put there."""
    given, psi = taken(options, PricerOptions).values()
    if callable(given):
        kind: type[Pricer] = AmericanFunctionPricer if given is pricing.american else FunctionPricer
    else:
        check_choice("pricer", given, PricerName)
        kind = _NAMED[given]
    if kind is CevPricer and not (isinstance(psi, int | float) and np.isfinite(psi)):
        raise SpecificationError(
            'pricer="cev" needs a number for psi, such as psi=0.5 for the square-root model. '
            "To estimate psi, use CEVModel."
        )
    if kind is not CevPricer and psi is not None:
        raise SpecificationError('psi applies only to pricer="cev". Add that, or leave psi out.')
    pricer, rest = kind(given, psi), cast(dict[str, Any], options)
    rest |= pricer.reading | rest
    return pricer


def split_pricer(options: PricedSampleOptions) -> tuple[Pricer, SampleOptions]:
    """As `take_pricer`, and the options that remain."""
    return take_pricer(options), options
