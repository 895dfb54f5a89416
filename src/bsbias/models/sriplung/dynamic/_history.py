"""What is known of each quote just before it is made: the terms of the dynamic model.

Every term uses the row's own spot, and prices from strictly earlier times.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._series import combine_keys, recur, series_order, starts_of
from bsbias.exceptions import MissingColumnError
from bsbias.forecasting._breaks import splits_in
from bsbias.forecasting._rules import carried_terms, previous_quotes
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._rows import RowWise
from bsbias.models.pricers._surface import greeks_at

PARAMETERS = ("leverage", "skew", "reversion", "market", "staleness", "floor")
# The weight that a contract's smoothed volatility keeps from before each new quote.
_MEMORY = 0.7
# The volatility index trusts its last level as much as this many average quotes.
_INERTIA = 10
# Volatility moves as 1/sqrt(T), roughly; these keep that finite at expiry.
_WEEK, _MONTH = 1 / 52, 1 / 12


@dataclass(frozen=True)
class History(RowWise):
    """By row: the price at the contract's last implied volatility, and the terms that correct it.

    ``risks`` has columns whose sum, with weights of zero or more, models the error's variance.
    Rows without a ``known`` earlier quote hold zeros.
    """

    known: Bools
    baseline: Floats
    terms: Floats
    risks: Floats


def _ratio(top: NDArray[Any], bottom: NDArray[Any]) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0))


def _volatility_index(change: Floats, mass: Floats, period: Ints, before: Ints) -> Floats:
    """A repeat-sales index: its level at each period, from the quotes up to that period.

    Each quote proposes the level at its contract's quote ``before``, plus its ``change`` since.
    The new level is the mean of these, by ``mass``, and of the last level.
    """
    total = np.bincount(period, mass)
    inertia = _INERTIA * _ratio(np.cumsum(total), np.cumsum(np.bincount(period, mass > 0)))
    count, used = len(total), mass > 0
    scale = _ratio(np.ones(count), total + inertia)
    links = sparse.csr_array(
        (
            (mass * scale[period])[used],
            (period[used].astype(np.intc), before[used].astype(np.intc)),
        ),
        shape=(count, count),
    )
    carried = sparse.diags_array((inertia * scale)[1:], offsets=-1, shape=(count, count))
    system = sparse.csr_array(sparse.eye_array(count) - links - carried)
    return np.asarray(spsolve_triangular(system, np.bincount(period, mass * change) * scale))


def _latest_move(quotes: Quotes, seen: Quotes, period: Ints, contracts: Ints) -> Floats:
    """The underlying's log return into each row's period, from the period before as ``seen``."""
    # Each expiry has a forward of its own, so their mean would move as expiries come and go.
    series = contracts if quotes.expiry is None else combine_keys([quotes.expiry])
    series = series * quotes.on_future
    group = combine_keys([series, period])
    now, then = (np.bincount(group, np.log(q.spot)) / np.bincount(group) for q in (quotes, seen))
    starts = starts_of(series[np.unique(group, return_index=True)[1]])
    return np.asarray(((now - np.roll(then, 1)) * ~starts)[group])


def history_of(
    quotes: Quotes, contracts: Ints, pricer: Pricer, asked: Quotes | None = None
) -> History:
    """The history of each row, in the rows' order. A missing price is one not observed.

    The ``pricer`` gives the volatilities and prices. The terms' slopes are always Black-Scholes'.
    ``asked`` has the same rows at the terms that were known before their prices, if those differ.
    """
    if quotes.time is None:
        raise MissingColumnError("Following contracts through time needs a 'time' column.")
    order = series_order(quotes, contracts)
    period = np.unique(quotes.time, return_inverse=True)[1][order]
    time, quotes, starts = quotes.time[order], quotes.take(order), starts_of(contracts[order])
    asked = quotes if asked is None else asked.take(order)
    volatility, shortfall = carried_terms(quotes, pricer)
    observed, volatility = ~np.isnan(volatility), np.nan_to_num(volatility)
    previous = previous_quotes(contracts[order], period, observed)
    known, last, splits = previous >= 0, volatility[previous], splits_in(quotes)
    followed = known & (splits == splits[previous])
    greeks, maturity = greeks_at(asked, last), quotes.maturity
    vega, shares = greeks.vega, (greeks.delta - quotes.kept_puts) * asked.net_spot

    weight = observed * greeks_at(quotes, volatility).vega ** 2
    memory = np.where(observed, _MEMORY, 1.0) * ~starts
    smoothed = _ratio(*recur(memory, np.column_stack([weight * volatility, weight])).T)

    damping = 1 / np.sqrt(maturity + _MONTH)
    mass = followed * np.minimum(weight, greeks_at(quotes, last).vega ** 2) * damping**2
    index = _volatility_index((volatility - last) / damping, mass, period, period[previous])

    passed = np.bincount(period, splits) / np.bincount(period)
    unsplit = (np.diff(passed, prepend=0) == 0)[period]
    latest_move, foreseen_move = (
        _latest_move(rows, quotes, period, contracts[order]) * unsplit for rows in (quotes, asked)
    )
    move = np.log(asked.spot / quotes.spot[previous])
    deviation = np.maximum(last * np.sqrt(maturity), 1e-10)
    d1 = np.log1p(asked.moneyness) / deviation + deviation / 2
    terms = [
        vega * move,
        vega * move * d1 / np.sqrt(maturity + _WEEK),
        vega * (smoothed[previous] - last),
        vega * damping * (index[period - 1] - index[period[previous]]),
        shares * (foreseen_move - latest_move[previous]),
        shortfall[previous],
    ]
    years = (time - time[previous]) / np.timedelta64(365, "D")
    risks = [asked.spot**2, shares**2, vega**2, vega**2 * years]
    history = History(
        known,
        pricer.price(asked, last) * known,
        np.column_stack(terms) * followed[:, None],
        np.column_stack(risks) * known[:, None],
    )
    return history.take(np.argsort(order))
