"""The corrections whose weights are learned, and the risks that errors' sizes go with.

benchmarks/ablation.py shows what each correction is worth.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bsbias._typing import Floats
from bsbias.forecasting._rows import ByRow, Neighbours, trading_days
from bsbias.forecasting.filter._learning import Term
from bsbias.forecasting.filter._market import FIRST_SIZES, GROSS, OUTLIER, Market, View

AHEAD = {
    "surface": Term(0.4),  # towards the surface plus the contract's recent residual
    "noise": Term(0.1),  # the part of that step that undoes the last quote's noise
    "outlier": Term(0.4),  # the same, beyond `OUTLIER` times its usual size
    "basis": Term(0.1),  # undo the error in the last quote's spot
    "money": Term(0.1),  # carry the last residual in money, and not in volatility
    "slow": Term(),  # use a longer mean of the contract's residuals
    "residual": Term(),  # let that mean fade
    "kink": Term(0.2),  # undo the last quote's gap from the strikes beside it
    "last": Term(),  # towards the last price, where quotes are stale
    "sticky_moneyness": Term(bet=True),  # the smile moves with the spot
    "leverage": Term(bet=True),  # volatility moves against the spot
    "reversion": Term(0.2, bet=True),  # volatility returns to its long mean
    "spot": Term(bet=True),  # prices lag the spot
}
# An innovation is a quote's residual less its contract's recent mean.
MARKS = {
    "ahead": Term(0.05),  # towards the forecast from earlier periods
    "residual": Term(),  # let the contract's mean residual fade
    "innovation_between": Term(0.5),  # that of the strikes on both sides
    "innovation_beside": Term(0.4),  # that of the one neighbour of an outermost strike
    "residual_between": Term(0.1),  # the neighbours' residual in place of its own
    "new_between": Term(0.8),  # the same, for a contract with no earlier quote
    "new_beside": Term(0.4),
    "last": Term(0.2),  # towards the last price, where the neighbours are stale
}
# First guesses at the risks' weights.
AHEAD_RISKS = FIRST_SIZES | {"age": 0.5, "new": 0.01, "shock": 0, "expiry": 0, "move": 0}
AHEAD_RISKS |= {"stale": 0, "noise": 0, "miss": 0}
MARK_RISKS = FIRST_SIZES | {"noise": 0, "neighbours": 0, "stale": 0, "edge": 0, "new": 0.01}
# These three bring a term to the size of the others, so that one prior suits all.
_RETURN_SCALE = 0.8  # a return of one daily standard deviation becomes 0.05
_REVERSION_SCALE = 0.1  # a tenth of the gap in a day
_LAG_SCALE = 0.3  # of the spot's move
_WEEK = 5  # trading days, beyond which no further reversion is assumed
_LAST_DAY = 0.002  # years; keeps the risk of a near expiry finite
_MEAN_SIZE = np.sqrt(2 / np.pi)  # of a normal error, over its standard deviation


@dataclass(frozen=True)
class Proposal(ByRow):
    """A ``base`` price, its candidate corrections, and the risks of the result.

    ``drift`` is the further error, in money, of looking beyond the usual step.
    """

    base: Floats
    terms: Floats
    risks: Floats
    drift: Floats


def _columns(names: Iterable[str], terms: Mapping[str, Floats]) -> Floats:
    return np.column_stack([terms[name] for name in names])


def ahead(market: Market, view: View) -> Proposal:
    """From earlier rounds and the row's own spot.

    The base is carry. For a new contract, or after a bad quote, it comes from the surface.
    """
    rows, before, notes, known = view.rows, view.before, view.notes, view.known
    base, last = (np.where(np.isnan(rule), view.value, rule) for rule in (rows.carry, rows.last))
    surface, vega, unit, noise = market.surface, view.vega, view.unit, notes["noise"]
    at_last_spot = replace(rows, asset=rows.asset * np.exp(-view.move))
    unmoved = surface.place(at_last_spot).volatility(surface.lasting)
    noted, rebased = rows.value(notes["volatility"], np.array([notes["basis"], view.basis]))[0]
    # A quote of this same round has not been judged yet, so the noted one is its yardstick.
    usual = noted + notes["residual"]
    least = np.maximum(GROSS * noise, np.minimum(base, usual))
    bad = np.where(rows.last == before.price, notes["bad"], known & (np.abs(base - usual) > least))
    base, last = (np.where(bad, usual, price) for price in (base, last))
    sticky_strike = rows.value(unmoved, view.basis)[0]
    quick, slow = notes["quick"] * unit, notes["slow"] * unit
    step = quick - notes["residual"]
    outlier = step - np.clip(step, -OUTLIER * noise, OUTLIER * noise)
    days, level = trading_days(market.time, rows.time), vega * view.damping
    shock = np.clip(_RETURN_SCALE * view.move / surface.level, -1, 1)
    gap = view.place.volatility(market.average) - view.volatility
    terms = {
        "surface": sticky_strike + quick - base - outlier,
        "noise": step - outlier,
        "outlier": outlier,
        "basis": rebased - noted,
        "money": usual - base,
        "slow": slow - quick,
        "residual": -slow,
        "kink": -notes["kink"],
        "last": last - base,
        "sticky_moneyness": view.value - sticky_strike,
        "leverage": level * shock,
        "reversion": _REVERSION_SCALE * vega * gap * np.sqrt(np.minimum(days, _WEEK)),
        "spot": -_LAG_SCALE * view.shares * view.move,
    }
    daily = np.sqrt(surface.variances[0]) * level
    risks = view.sizes | {
        "age": daily * np.sqrt(trading_days(before.time, rows.time)),
        "new": ~known * unit,
        "shock": level * np.abs(shock),
        "expiry": vega / np.sqrt(rows.maturity + _LAST_DAY),
        "move": np.abs(view.shares * view.move),
        "stale": np.abs(last - base) * notes["stale"],
        "noise": noise,
        "miss": notes["miss"] * unit,
    }
    usual_days = market.pace[0] / (market.pace[1] + 1e-9)
    drift = _MEAN_SIZE * daily * np.sqrt(np.maximum(days - usual_days, 0))
    corrections = _columns(AHEAD, terms) * known[:, None]
    return Proposal(base, corrections, _columns(AHEAD_RISKS, risks), drift)


def mark(market: Market, quoted: View, view: View, forecast: Floats) -> Proposal:
    """From the ``quoted`` rows of the same period, and the rows' own ``forecast`` ahead.

    The base is the surface that those quotes give, plus the contract's usual residual.
    """
    rows, notes, known = view.rows, view.notes, view.known
    found = market.read(quoted)
    state = found.surface.mean
    value, vega, _ = rows.value(view.place.volatility(state), view.place.basis(state))
    unit = view.unit + vega - view.vega
    quick, near = notes["quick"] * unit, Neighbours(rows, quoted.rows, found.weight)
    base, between, beside = value + quick, near.sides == 2, near.sides == 1
    innovations = (found.residual - quoted.notes["quick"] * found.unit) * quoted.known
    innovation, residual = near.between(innovations), near.between(found.residual)
    stay = np.nan_to_num(rows.last - base - MARKS["innovation_between"].guess * innovation)
    stay *= notes["bad"] == 0
    terms = {
        "ahead": (forecast - base) * known,
        "residual": -quick,
        "innovation_between": innovation * between * known,
        "innovation_beside": innovation * beside * known,
        "residual_between": (residual - quick) * between * known,
        "new_between": residual * between * ~known,
        "new_beside": residual * beside * ~known,
        "last": stay * near.between(found.repeated.astype(float)),
    }
    risks = view.sizes | {
        "noise": notes["noise"],
        "neighbours": near.between(np.abs(found.error)),
        "stale": np.abs(stay) * notes["stale"],
        "edge": ~between * unit,
        "new": ~known * unit,
    }
    return Proposal(base, _columns(MARKS, terms), _columns(MARK_RISKS, risks), np.zeros(len(rows)))
