"""Our implied volatilities beside the vendor's: a net for misreadings that nobody foresaw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats
from bsbias.data._quotes import Quotes
from bsbias.data.files._table import RawTable
from bsbias.data.parsing._numbers import NumberReader
from bsbias.exceptions import DataError
from bsbias.pricing import implied_volatility
from bsbias.pricing.early_exercise._american import AmericanOptions

_MOST, _FEWEST = 1000, 3
_NEAR = 0.5  # standard deviations from the forward
# Longest maturity in days, and the relative gap that vendors' own clocks and forwards explain.
_CLASSES = {"within a week": (7, 0.10), "within two months": (61, 0.05), "later": (np.inf, 0.05)}
_AGREEING = 0.8


@dataclass(frozen=True)
class VolatilityGap:
    """The ``figures`` of the comparison, the same in a ``sentence``, and any ``problem``."""

    figures: dict[str, float]
    sentence: str
    problem: str | None


def volatility_gap(quotes: Quotes, name: object, rate: float | None) -> VolatilityGap | None:
    """Compare near the money with the column ``name``; None if it holds too few volatilities.

    ``rate`` is the one that the vendor is known to assume, with no dividends.
    """
    try:
        theirs = NumberReader(RawTable(quotes.frame), None).read(name)[quotes.position]
    except DataError:
        return None
    # Vendors write 0, 0.00001, 0.01 or -99.99 where they found none.
    rows = np.flatnonzero((theirs > 0.011) & np.isfinite(theirs) & (quotes.maturity > 0.5 / 365))
    if len(rows) < _FEWEST:
        return None
    theirs = theirs[rows] / (100 if np.median(theirs[rows]) > 4 else 1)
    quotes = quotes.take(rows)
    distance = np.abs(np.log1p(quotes.moneyness)) / (theirs * np.sqrt(quotes.maturity))
    near = np.flatnonzero(distance <= max(_NEAR, np.sort(distance)[_FEWEST - 1]))
    near = near[np.linspace(0, len(near) - 1, min(len(near), _MOST)).astype(int)]
    quotes, theirs = quotes.take(near), theirs[near]
    is_put = quotes.puts
    # The vendor may allow for early exercise or not, so anything between the two agrees.
    ways = _ours(quotes, is_put, rate)
    ours = np.clip(theirs, np.nanmin(ways, axis=0), np.nanmax(ways, axis=0))
    table = pd.DataFrame({"ours": ours, "theirs": theirs, "gap": ours / theirs - 1})
    figures = {"rows": len(table)} | table.median().to_dict()
    sentence = (
        f"Near the money our implied volatility is typically {figures['ours']:.3f}, and the "
        f"vendor's {name!r} is {figures['theirs']:.3f} ({len(table):,} rows)."
    )
    return VolatilityGap(figures, sentence, _problem(table, quotes.maturity, is_put, name))


def _ours(quotes: Quotes, is_put: Bools, rate: float | None) -> list[Floats]:
    """As European and as American options; zero for a price that is too low to have one."""
    price, terms = quotes.own_price, (quotes.strike, quotes.maturity, quotes.rate)
    kind = np.where(is_put, "put", "call")
    european = implied_volatility(price, quotes.net_spot, *terms, kind=kind)
    payout = np.log(quotes.spot / quotes.net_spot) / quotes.maturity
    options = AmericanOptions(quotes.spot, *terms, payout, 1 - 2.0 * is_put, tabulate=False)
    ways = [np.nan_to_num(european), options.implied_volatility(price)[0]]
    if rate is not None:
        ways.append(implied_volatility(price, quotes.spot, *terms[:2], rate, kind=kind))
    return ways


def _problem(table: pd.DataFrame, years: Floats, is_put: Bools, name: object) -> str | None:
    days, limits = zip(*_CLASSES.values(), strict=True)
    groups = table.groupby([np.searchsorted(days, 365 * years), is_put])
    found = groups.median().assign(rows=groups.size(), above=groups["gap"].agg(_share_above))
    limit = np.take(limits, found.index.get_level_values(0))
    one_way = (found["above"] >= _AGREEING) | (found["above"] <= 1 - _AGREEING)
    off = found[(found["gap"].abs() > limit) & one_way & (found["rows"] >= _FEWEST)]
    if off.empty:
        return None
    term, put = off["gap"].abs().idxmax()
    worst = off.loc[term, put]
    if (off["gap"] > 0).any() and (off["gap"] < 0).any():
        suspects = "the spot, the rate or the dividends"
    elif len(off) < len(found) and set(off.index.get_level_values(0)) == {0}:
        suspects = "the time of the quotes, or the hour at which the options end"
    else:
        suspects = "the spot, the rate, the dividends, the dates or the unit of the prices"
    return (
        f"Our implied volatility is systematically {'above' if worst['gap'] > 0 else 'below'} the "
        f"vendor's {name!r}: {worst['ours']:.3f} against {worst['theirs']:.3f} for "
        f"{'puts' if put else 'calls'} near the money that expire {list(_CLASSES)[term]}. Check "
        f"{suspects} before you trust a fit."
    )


def _share_above(gaps: pd.Series) -> float:
    return float((gaps > 0).mean())
