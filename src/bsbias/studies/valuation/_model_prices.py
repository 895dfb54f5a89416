"""A model price for every quote: from a given volatility, an earlier implied one, or the caller."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import row_values
from bsbias.data.sample._series import time_blocks
from bsbias.exceptions import DataError, InsufficientDataError, SpecificationError, UnitsError
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._surface import greeks_at
from bsbias.studies.valuation._series import Splits, quote_times


@dataclass(frozen=True)
class Valuation:
    """Quotes with the model's call price, and its volatility where that has one."""

    quotes: Quotes
    price: Floats
    volatility: Floats
    source: str

    def take(self, rows: Ints) -> Valuation:
        quotes = self.quotes.take(rows)
        return Valuation(quotes, self.price[rows], self.volatility[rows], self.source)

    def keep(self, mask: Bools, reason: str) -> Valuation:
        if not mask.any():
            raise InsufficientDataError(
                f"No rows are left ({reason}: {len(mask):,}). Give a volatility or a model price "
                "for these dates."
            )
        quotes = self.quotes.keep(mask, reason)
        return Valuation(quotes, self.price[mask], self.volatility[mask], self.source)


def value(
    quotes: Quotes,
    pricer: Pricer,
    volatility: Any,
    model_price: Any = None,
    *,
    splits: Splits | None = None,
) -> Valuation:
    """Price the quotes, leaving out those for which the model has nothing."""
    if model_price is not None:
        if volatility is not None:
            raise SpecificationError("Give volatility or model_price, not both.")
        price = quotes.to_call(row_numbers(quotes, model_price, "model prices"))
        source = "given model prices"
        valuation = Valuation(quotes, price, pricer.implied(quotes, price), source)
        return valuation.keep(~np.isnan(price), "no model price")
    if volatility is None:
        values, period = mean_implied(quotes, pricer, lag=1, splits=splits)
        source = f"mean implied volatility of the previous {period}"
    else:
        values, source = given_volatility(quotes, volatility)
    valuation = Valuation(quotes, pricer.price(quotes, values), values, source)
    return valuation.keep(~np.isnan(values), "no model volatility")


def mean_implied(
    quotes: Quotes, pricer: Pricer, *, lag: int, splits: Splits | None = None
) -> tuple[Floats, str]:
    """The vega-weighted implied volatility of ``lag`` periods before, and what a period is."""
    periods, name = np.zeros(len(quotes), dtype=int), "dates"
    if quotes.time is not None:
        periods, name = time_blocks(quotes.time)
    if periods.max() < lag:
        raise InsufficientDataError(
            "The default volatility comes from earlier quotes, and these do not span two times. "
            "Pass volatility=, such as 0.2 or a column's name."
        )
    implied = pricer.implied(quotes, quotes.price)
    vega = np.nan_to_num(greeks_at(quotes, implied).vega)
    local = pricer.local(quotes.spot if splits is None else splits.unsplit_spot(quotes))
    weights = np.bincount(periods, vega)
    means = np.bincount(periods, vega * np.nan_to_num(implied) / local)
    means = pd.Series(means / np.where(weights > 0, weights, np.nan)).shift(lag).to_numpy()
    return means[periods] * local, "date" if name == "dates" else "stretch of time"


def row_numbers(quotes: Quotes, source: Any, what: str) -> Floats:
    """A number or a gap for each quote, from one number, a column's name or the caller's rows."""
    if isinstance(source, Real):
        return np.full(len(quotes), float(source))
    return _numbers(row_values(quotes, source, what), what)


def _numbers(given: pd.Series, what: str) -> Floats:
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = given.notna().to_numpy() & ~np.isfinite(values)
    if bad.any():
        raise DataError(
            f"The {what} hold {given[bad].iloc[0]} at {given.index[bad][0]}. Give finite numbers, "
            "and NaN for a gap."
        )
    return np.asarray(values)


def given_volatility(quotes: Quotes, volatility: Any) -> tuple[Floats, str]:
    index = getattr(volatility, "index", None)
    dated = isinstance(index, pd.Index) and index.inferred_type in ("datetime64", "date")
    if dated and not quotes.frame.index.equals(index):
        values, source = _latest_before(quotes, volatility)
    else:
        values = row_numbers(quotes, volatility, "volatilities")
        source = "given volatilities"
        if isinstance(volatility, Real):
            source = f"a volatility of {float(volatility):g}"
    if (bad := ~(np.isnan(values) | ((values > 0) & (values < np.inf)))).any():
        row = int(bad.argmax())
        raise DataError(f"The volatility of {quotes.label(row)} is {values[row]}, not positive.")
    if (typical := pd.Series(values).dropna().median()) > 5:
        raise UnitsError(
            f"The volatility is typically {typical:g}, which looks like a percentage. Give it as "
            "a decimal: 0.2 for 20%."
        )
    return values, source


def _latest_before(quotes: Quotes, history: pd.Series) -> tuple[Floats, str]:
    """The last value dated before each quote's date: that day's own would not yet be known."""
    history = history.dropna().sort_index()
    dated = pd.DatetimeIndex(history.index).tz_localize(None).to_numpy("datetime64[D]")
    dates = quote_times(quotes).astype("datetime64[D]")
    place = np.searchsorted(dated, dates)
    known = place > 0
    oldest = (dates[known] - dated[place[known] - 1]).astype(int).max(initial=0)
    values = np.append(np.nan, _numbers(history, "volatilities"))[place]
    return values, f"the last volatility before each date, up to {oldest:,} days old"
