"""Quotes as formulas that tell puts from calls need them: American options, and a user's own."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsbias import pricing
from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.exceptions import SpecificationError
from bsbias.models.pricers._rows import RowWise, differenced
from bsbias.pricing.early_exercise._american import AmericanOptions

_SIGNATURE = (
    "It must take (spot, strike, maturity, rate, volatility, *, kind, dividend_yield) as "
    "pricing.black_scholes does, on arrays, and return a finite price for each row."
)
# A floor, or a search for an implied volatility, would otherwise ask a function about 0 and 1e14.
_SEARCHED = (1e-8, 100.0)


@dataclass(frozen=True)
class Contracts(RowWise):
    """Each row's terms. The ``spot`` includes ``income``, the cash dividends' present value.

    The yield is paid on the rest of the spot, and is whatever leads from there to the quotes' net
    spot. ``parity`` turns a row's own price into call units.
    """

    spot: Floats
    strike: Floats
    maturity: Floats
    rate: Floats
    dividend_yield: Floats
    is_put: Bools
    parity: Floats
    income: Floats
    dividends: Floats | None
    ex_dividends: Floats | None

    @classmethod
    def of(cls, quotes: Quotes, move: float = 0.0) -> Contracts:
        """The quotes, after the net spot changes by the fraction ``move``."""
        income, is_put = quotes.income, quotes.kept_puts
        payout: Floats = quotes.rate
        if not quotes.on_future:
            lost = np.log((quotes.spot - income) / quotes.net_spot)
            # Rounding errors would give each row a yield, and so an exercise boundary, of its own.
            lost[np.abs(lost) < 1e-14] = 0.0
            payout = np.round(lost / quotes.maturity, 11).astype(float)
        spot = quotes.spot + move * (quotes.spot - income)
        terms = spot, quotes.strike, quotes.maturity, quotes.rate, payout
        parity = np.where(is_put, quotes.parity + move * quotes.net_spot, 0.0)
        return cls(*terms, is_put, parity, income, quotes.dividends, quotes.ex_dividends)


@dataclass(frozen=True)
class American(RowWise):
    """American calls and puts. Every subset of the rows shares one table of exercise boundaries."""

    options: AmericanOptions
    index: NDArray[np.intp]
    parity: Floats

    @classmethod
    def of(cls, rows: Contracts, *, tabulate: bool = True) -> American:
        options = AmericanOptions(
            *(rows.spot, rows.strike, rows.maturity, rows.rate, rows.dividend_yield),
            np.where(rows.is_put, -1.0, 1.0),
            dividends=rows.dividends,
            ex_dividends=rows.ex_dividends,
            tabulate=tabulate,
        )
        return cls(options, np.arange(len(rows.spot)), rows.parity)

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        volatility = np.sqrt(values[0])
        price, vega = self.options.price_and_vega(volatility, self.index[rows])
        return price + self.parity[rows], [vega / (2 * volatility)]

    def price(self, volatility: Floats) -> Floats:
        return self.options.price(volatility, self.index) + self.parity

    def implied(self, price: Floats) -> Floats:
        """For all the rows that the pricer was made of."""
        return self.options.implied_volatility(price - self.parity)[0]


def name_of(function: Callable[..., Any]) -> str:
    """What to call a user's function, even if it is a partial one or an object."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__))


def _takes(function: Callable[..., Any]) -> frozenset[str]:
    """The optional keywords to pass. Cash dividends go only to a function that names them."""
    usual = frozenset({"kind", "dividend_yield"})
    with suppress(TypeError, ValueError):  # a compiled function may have no signature
        parameters = inspect.signature(function).parameters
        anything = any(item.kind is item.VAR_KEYWORD for item in parameters.values())
        cash = {"dividend", "ex_dividend"}
        return (usual if anything else usual.intersection(parameters)).union(
            cash if cash <= set(parameters) else ()
        )
    return usual


@dataclass(frozen=True)
class OwnFunction(RowWise):
    """A user's formula, called once for the calls and once for the puts, and checked each time."""

    function: Callable[..., Any]
    takes: frozenset[str]
    rows: Contracts

    @classmethod
    def of(cls, function: Callable[..., Any], rows: Contracts) -> OwnFunction:
        own = cls(function, _takes(function), rows)
        for keyword, matters, why in (
            ("kind", rows.is_put, "puts"),
            ("dividend_yield", rows.dividend_yield, "a dividend yield or a forward"),
        ):
            if matters.any() and keyword not in own.takes:
                raise own._fault(f"takes no {keyword}=, and the data has {why}")
        return own

    def _fault(self, what: str) -> SpecificationError:
        return SpecificationError(f"The pricer {name_of(self.function)} {what}. {_SIGNATURE}")

    def __call__(self, values: Sequence[Floats], rows: slice) -> tuple[Floats, list[Floats]]:
        at = np.arange(*rows.indices(len(self.rows.spot)))
        return differenced(lambda moved: self.price(np.sqrt(moved[0]), at), values)

    def price(self, volatility: Floats, at: Ints | None = None) -> Floats:
        at = np.arange(len(self.rows.spot)) if at is None else at
        volatility = np.broadcast_to(np.maximum(volatility, _SEARCHED[0]), at.shape)
        price = np.full(len(at), np.nan)
        for kind in ("call", "put"):
            chosen = (self.rows.is_put[at] == (kind == "put")) & np.isfinite(volatility)
            if chosen.any():
                price[chosen] = self._checked(self.rows.take(at[chosen]), volatility[chosen], kind)
        return np.asarray(price + self.rows.parity[at])

    def implied(self, price: Floats) -> Floats:
        def formula(*terms: Floats, at: Ints) -> Floats:
            return self.price(np.minimum(terms[4], _SEARCHED[1]), at)

        rows = self.rows
        terms = rows.spot, rows.strike, rows.maturity, rows.rate
        return pricing.implied_volatility(price, *terms, pricer=formula, at=np.arange(len(price)))

    def _checked(self, rows: Contracts, volatility: Floats, kind: str) -> Floats:
        spot, count = rows.spot - rows.income, len(volatility)
        keywords: dict[str, Any] = {"kind": kind, "dividend_yield": rows.dividend_yield}
        if "dividend" in self.takes and rows.dividends is not None:
            spot = rows.spot
            keywords |= {"dividend": rows.dividends, "ex_dividend": rows.ex_dividends}
        keywords = {name: value for name, value in keywords.items() if name in self.takes}
        try:
            with np.errstate(all="ignore"):
                found = np.asarray(
                    self.function(
                        spot, rows.strike, rows.maturity, rows.rate, volatility, **keywords
                    )
                )
        except Exception as error:
            raise self._fault(f"raised {type(error).__name__}: {str(error).rstrip('.')}") from error
        if found.dtype.kind not in "fiu":
            raise self._fault(f"returned values of type {found.dtype}, which are no prices")
        if found.shape != (count,):
            raise self._fault(f"returned shape {found.shape} for {count:,} rows")
        bad = ~np.isfinite(found)
        if bad.any():
            row = int(bad.argmax())
            raise self._fault(
                f"returned {found[row]} for a {kind} with spot {spot[row]:g}, strike "
                f"{rows.strike[row]:g}, maturity {rows.maturity[row]:g}, rate {rows.rate[row]:g} "
                f"and volatility {volatility[row]:g}"
            )
        return found.astype(float)
