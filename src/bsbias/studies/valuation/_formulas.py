"""Any formula of `pricing`, with its own terms, on the rows of a file."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bsbias import pricing
from bsbias._options._declare import check_names
from bsbias.data._quotes import Quotes
from bsbias.data.sample._checks import check_one_underlying
from bsbias.data.sample._read import Data, standardize
from bsbias.data.sample._validate import validate
from bsbias.exceptions import DataError, SpecificationError
from bsbias.models.pricers._choice import dividend_calls
from bsbias.models.pricers._contracts import Contracts
from bsbias.studies.valuation._model_prices import given_volatility, row_numbers

# These take a sample's volatility. The one that a price implies is that of Black-Scholes.
_FOR_ESTIMATES = ("corrected_black_scholes", "unbiased_black_scholes")
_FROM_QUOTES = ("kind", "dividend_yield", "dividend", "ex_dividend", "return_converged")


def price_rows(
    data: Data, name: str, terms: dict[str, Any], volatility: Any, reading: dict[str, Any]
) -> pd.DataFrame:
    """Every row in our columns, with ``implied_volatility`` and, given a volatility, ``model``."""
    formula = getattr(pricing, name)
    parameters = inspect.signature(formula).parameters
    reading = ({"exercise": "american"} if name == "american" else {}) | reading
    asked = reading.pop("puts", None)
    if asked == "parity" or (asked == "keep" and "kind" not in parameters):
        raise SpecificationError(f'{name} cannot price with puts="{asked}". Leave that out.')
    puts: Any = asked or ("keep" if "kind" in parameters else "drop")
    frame = standardize(data, need_price=False, **reading)
    if taken := {"model", "model_volatility"} & set(frame) if volatility is not None else None:
        raise DataError(f"The data already has a column {min(taken)!r}. Rename or drop it.")
    if isinstance(volatility, pd.Series):
        check_one_underlying(frame)
    ratio = ["warrants_per_share"] if name == "warrant" and "warrants_per_share" in frame else []
    clock = {key: value for key, value in reading.items() if key == "expiry_time"}
    # Each row is priced alone, so several underlyings are no mistake.
    quotes = validate(frame, several=True, puts=puts, needs=ratio, need_price=False, **clock)
    spot, own = _arguments(quotes, name, formula, terms)
    contract = spot, quotes.strike, quotes.maturity, quotes.rate
    # Bachelier's volatility is in money. The file's are fractions of the spot, like any other's.
    unit = spot if name == "bachelier" else 1.0
    added = {}
    try:
        invert = partial(pricing.implied_volatility, return_reason=True)
        if name in _FOR_ESTIMATES:
            invert = partial(invert, kind=own["kind"])
        else:
            invert = partial(invert, pricer=formula, **own)
        implied, reason = invert(quotes.own_price, *contract)
        added[f"implied_volatility{'_' + name if 'implied_volatility' in frame else ''}"] = (
            implied / unit
        )
        if volatility is not None:
            added["model_volatility"] = given_volatility(quotes, volatility)[0]
            added["model"] = formula(*contract, added["model_volatility"] * unit, **own)
    except ValueError as error:
        raise DataError(str(error)) from None
    table = frame.assign(**{key: quotes.spread(values).to_numpy() for key, values in added.items()})
    remarks = np.full(len(frame), "not priced: a put, expired, or with a term missing", object)
    remarks[quotes.position] = reason
    return table.assign(remark=remarks)


def _arguments(
    quotes: Quotes, name: str, formula: Callable[..., Any], terms: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The spot that the formula wants, and its keywords."""
    parameters = inspect.signature(formula).parameters
    free = {
        key: parameter.default
        for key, parameter in parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and key not in _FROM_QUOTES
    }
    check_names(terms, list(free) or ["no terms"], name, style="--term {}")
    own: dict[str, Any] = {}
    for key, default in free.items():
        value = terms.get(key, key if key in quotes.frame else default)
        if value is inspect.Parameter.empty:
            raise SpecificationError(
                f"{name} needs {key}. Add --term {key}=VALUE, or such a column."
            )
        if isinstance(value, str) and not isinstance(default, str):
            value = row_numbers(quotes, value, f"values of {key}")
        own[key] = int(value) if isinstance(value, float) and value.is_integer() else value
    if "kind" in parameters:
        own["kind"] = np.where(quotes.kept_puts, "put", "call")
    if "dividend" not in parameters:
        return quotes.net_spot, own
    if "dividend_yield" in parameters:
        rows = Contracts.of(quotes)
        if rows.dividends is not None:
            own |= {"dividend": rows.dividends, "ex_dividend": rows.ex_dividends}
        return rows.spot, own | {"dividend_yield": rows.dividend_yield}
    calls = dividend_calls(quotes, name)
    return calls.spot, own | {"dividend": calls.dividend, "ex_dividend": calls.ex_dividend}
