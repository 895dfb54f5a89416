"""Any object with ``fit`` and ``forecast`` as a forecaster, through DataFrames."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from bsbias._typing import Floats
from bsbias.data._quotes import Quotes
from bsbias.exceptions import SpecificationError
from bsbias.forecasting._implied import Carried
from bsbias.forecasting._protocol import Window

# Any other column, such as a bid or a vendor's volatility, could give the price away.
_TERMS = (
    r"^(underlying|contract|time|expiry|ends|maturity|strike|kind|spot|forward|rate"
    r"|dividend_yield|(ex_)?dividend(_\d+)?)$"
)
_SHAPE = (
    "A model must be a name; an object with fit(data); or a class or function that takes the data "
    "and returns something with fit(). What fit returns must have forecast(new) or predict(new), "
    "which gives one price for each row."
)


def _frame(quotes: Quotes) -> pd.DataFrame:
    return quotes.frame.iloc[quotes.position]


def _question(quotes: Quotes) -> pd.DataFrame:
    """The rows' terms, with any that were implied as they were carried."""
    frame = _frame(quotes).filter(regex=_TERMS)
    if not isinstance(quotes, Carried):
        return frame
    growth = np.exp(quotes.rate * quotes.maturity)
    payout = np.log(quotes.spot / (quotes.net_spot + quotes.income)) / quotes.maturity
    terms = {"rate": quotes.rate, "forward": quotes.net_spot * growth}
    terms |= {"spot": quotes.spot, "dividend_yield": payout}
    frame.attrs = {name: kept for name, kept in frame.attrs.items() if name != "bsbias_notes"}
    return frame.assign(**{name: values for name, values in terms.items() if name in frame})


def _fitted(entry: Any, data: pd.DataFrame) -> Any:
    if hasattr(entry, "_like") and not isinstance(entry, type):
        return entry._like(data).fit()  # noqa: SLF001
    if hasattr(entry, "fit") and not isinstance(entry, type):
        model, given = deepcopy(entry), [data]
    else:
        model, given = entry(data) if callable(entry) else None, []
    results = model.fit(*given) if hasattr(model, "fit") else model
    return model if results is None else results


def outside_forecast(entry: Any, window: Window) -> Floats:
    """It is asked for one period at a time, and is then shown that period if it has ``append``."""
    old, new = window.training.quotes, window.new
    results = _fitted(entry, _frame(old.take(np.lexsort((old.position, np.asarray(old.time))))))
    mean = np.full(len(new), np.nan)
    for _, rows in sorted(pd.Series(mean).groupby(new.time).indices.items()):
        today = _frame(new.take(rows))
        ask = getattr(results, "forecast", None) or getattr(results, "predict", None)
        prices = ask(_question(new.take(rows))) if ask else []
        if np.shape(prices) != rows.shape:
            raise SpecificationError(f"{entry!r} cannot be backtested. {_SHAPE}")
        if isinstance(prices, pd.Series) and today.index.is_unique:
            prices = prices[today.index] if today.index.isin(prices.index).all() else prices
        mean[rows] = prices
        if hasattr(results, "append") and (later := results.append(today)) is not None:
            results = later
    return window.with_limits(mean, np.empty(0))
