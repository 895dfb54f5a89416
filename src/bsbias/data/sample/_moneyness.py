"""The measures of moneyness by which options can be classed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bsbias import pricing
from bsbias._options._sample import MeasureName
from bsbias._typing import Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.exceptions import InsufficientDataError

STRIKES_FALL = (
    "Strikes fall down the rows, so out-of-the-money calls are at the top and out-of-the-money "
    "puts at the bottom."
)
# A date's at-the-money quotes are this share of its rows, but never fewer than so many.
_NEAREST_SHARE, _FEWEST_NEAREST = 0.1, 5


@dataclass(frozen=True)
class Measure:
    """``of`` gives each row's value at a volatility. The words are for messages and tables."""

    of: Callable[[Quotes, Floats | float], Floats]
    edges: tuple[float, ...]
    limits: tuple[float, float]
    at_the_money: float
    noun: str
    short: str
    title: str
    meaning: str
    needs_volatility: bool = True


def _standardized(quotes: Quotes, volatility: Floats | float) -> Floats:
    return np.asarray(np.log1p(quotes.moneyness) / (volatility * np.sqrt(quotes.maturity)))


def _delta(quotes: Quotes, volatility: Floats | float) -> Floats:
    d1 = _standardized(quotes, volatility) + volatility * np.sqrt(quotes.maturity) / 2
    return np.asarray(ndtr(d1))


MEASURES: dict[MeasureName, Measure] = {
    "ratio": Measure(
        of=lambda quotes, _: quotes.net_spot / quotes.strike,
        edges=(0.9, 0.975, 1.025, 1.1),
        limits=(0, np.inf),
        at_the_money=1.0,
        noun="moneyness",
        short="S/K",
        title="Spot/strike",
        meaning="The spot is net of dividends, or is the discounted forward.",
        needs_volatility=False,
    ),
    "delta": Measure(
        of=_delta,
        edges=(0.125, 0.375, 0.625, 0.875),
        limits=(0, 1),
        at_the_money=0.5,
        noun="delta",
        short="call delta",
        title="Call delta",
        meaning="Delta is taken at the date's at-the-money volatility; a put's is 1 less.",
    ),
    "standardized": Measure(
        of=_standardized,
        edges=(-1.5, -0.5, 0.5, 1.5),
        limits=(-np.inf, np.inf),
        at_the_money=0.0,
        noun="moneyness",
        short="standardized moneyness",
        title="Moneyness",
        meaning="Moneyness is the log of the forward over the strike, in standard deviations to "
        "expiry at the date's at-the-money volatility.",
    ),
}


def days_of(quotes: Quotes) -> Ints:
    """Each row's date, in days since 1970. Quotes without times are all of day 0."""
    if quotes.time is None:
        return np.zeros(len(quotes), dtype=np.int64)
    return quotes.time.astype("datetime64[D]").astype(np.int64)


def at_the_money_by_date(quotes: Quotes) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The dates that have one, and the median implied volatility of their nearest quotes."""
    days = days_of(quotes)
    distances = pd.Series(np.abs(_standardized(quotes, 1.0))).groupby(days)
    wanted = np.maximum(_NEAREST_SHARE * distances.transform("size"), _FEWEST_NEAREST)
    rows = np.flatnonzero(distances.rank(method="min") <= wanted)
    near = quotes.take(rows)
    terms = near.price, near.net_spot, near.strike, near.maturity, near.rate
    implied = pd.Series(pricing.implied_volatility(*terms), days[rows])
    medians = implied[implied > 0].groupby(level=0).median()
    if medians.empty:
        raise InsufficientDataError(
            "These cells need an at-the-money volatility, and no price near the money has one. "
            'Check the units of price, spot and strike, or use Cells(by="ratio").'
        )
    return tuple(medians.index.tolist()), tuple(medians.tolist())
