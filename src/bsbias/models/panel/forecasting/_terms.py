"""The candidate corrections whose weights are learned, and what errors' sizes go with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bsbias._typing import Bools, Floats
from bsbias.models.panel.forecasting._learning import Term
from bsbias.models.panel.forecasting._market import Market, View, at_the_last_spot
from bsbias.models.panel.forecasting._rows import DAY, Neighbours, trading_days

AHEAD = {
    # Towards the surface plus the contract's usual residual, and the parts of that step.
    "surface": Term(0.4),
    "surface_if_old": Term(0.1),
    "money": Term(0.1),  # carry the residual in money, and not in volatility
    "basis": Term(0.1),  # undo the error in the last quote's spot
    "market": Term(0.3),  # add other contracts' moves since
    "noise": Term(0.1),
    "wild": Term(0.4),  # the last quote's noise beyond three times the usual
    "slow": Term(),
    "residual": Term(),
    "old_residual": Term(),
    "kink": Term(0.2),
    "twin": Term(),
    "rate": Term(),  # undo the change in the rate that was given
    # Towards the last price.
    "last": Term(),
    "last_if_still": Term(),
    "last_if_stale": Term(),
    "last_if_near": Term(),
    "catch_up": Term(),
    # Moves of the whole surface.
    "sticky_moneyness": Term(bet=True),
    "leverage": Term(bet=True),
    "leverage_near": Term(bet=True),
    "leverage_wing": Term(bet=True),
    "turbulence": Term(bet=True),
    "leverage_late": Term(bet=True),
    "reversion": Term(bet=True),
    "slow_reversion": Term(0.2, bet=True),
    "weekend": Term(bet=True),
    "spot": Term(bet=True),  # prices that lag the spot
    "spot_late": Term(bet=True),
}
MARKS = {
    "ahead": Term(0.05),
    "last_residual": Term(0.2),
    "slow": Term(),
    "residual": Term(),
    "surprise_between": Term(0.5),
    "surprise_beside": Term(0.4),
    "twin": Term(0.1),
    "residual_between": Term(0.1),
    "new_between": Term(0.8),
    "new_beside": Term(0.4),
    "new_twin": Term(0.1),
    "carry_between": Term(0.1),
    "smile": Term(0.1),
    "last_if_stale": Term(0.2),
    "last_if_others_are": Term(0.2),
    "last_if_near": Term(),
}
# The first guesses at the weights of the risks.
AHEAD_RISKS = np.array([1e-4, 0.01, 1e-4, 0, 0.5, 0, 0, 0, 0, 0, 0, 0, 0.01, 1e-4])
MARK_RISKS = np.array([1e-4, 0.01, 1e-4, 0, 0, 0, 0, 0, 0, 0.01])


@dataclass(frozen=True)
class Proposal:
    """A ``base`` price, its candidate corrections, and the risks of the result.

    ``drift`` is the further error, in money, of looking beyond the usual step.
    """

    base: Floats
    terms: Floats
    risks: Floats
    drift: Floats

    def __getitem__(self, rows: Bools) -> Proposal:
        return Proposal(*[values[rows] for values in vars(self).values()])


def _columns(names: Mapping[str, Term], terms: Mapping[str, Floats]) -> Floats:
    return np.column_stack([terms[name] for name in names])


def _if_near(step: Floats, noise: Floats) -> Floats:
    """A price on a grid of ticks stays put unless its value has moved far enough."""
    return step * noise**2 / (noise**2 + step**2 + 1e-300)


def ahead(market: Market, view: View) -> Proposal:
    """From earlier rounds and the row's own spot. The base is carry, or else the surface."""
    rows, before, notes, known = view.rows, view.before, view.notes, view.known
    base, last = (np.where(np.isnan(rule), view.value, rule) for rule in (rows.carry, rows.last))
    surface, vega, unit, noise = market.surface, view.vega, view.unit, notes["noise"]
    unmoved = surface.place(at_the_last_spot(view)).volatility(surface.lasting)
    noted, rebased, sticky = rows.value(
        np.array([notes["volatility"], notes["volatility"], unmoved]),
        np.array([notes["basis"], view.basis, view.basis]),
    )[0]
    quick, slow = notes["quick"] * unit, notes["slow"] * unit
    smooth, surprise = sticky + quick, quick - notes["residual"]
    tame = np.clip(surprise, -3 * noise, 3 * noise)
    old = 1 - 1 / np.maximum(market.rounds - notes["round"], 1)
    discounts = [np.log(part.cash / part.strike) / part.maturity for part in (rows, before)]

    days, calendar = trading_days(market.time, rows.time), (rows.time - market.time) / DAY
    root, level = np.sqrt(np.minimum(days, 5)), vega * view.damping
    # A return of one daily standard deviation is a kick of 0.05.
    kick, late = (np.clip(0.8 * r / surface.level, -1, 1) for r in (view.move, market.last_move))
    near, far = (view.place.volatility(mean) - view.volatility for mean in market.averages)
    idle = np.maximum(calendar - days, 0) / (730 * rows.maturity + 2 * calendar)
    terms = {
        "surface": smooth - base - (surprise - tame),
        "surface_if_old": (smooth - base) * old,
        "money": noted + notes["residual"] - base,
        "basis": rebased - noted,
        "market": sticky - rebased,
        "noise": tame,
        "wild": surprise - tame,
        "slow": slow - quick,
        "residual": -slow,
        "old_residual": -slow * old,
        "kink": -notes["kink"],
        "twin": notes["twin"],
        "rate": (view.shares - view.value) * (discounts[0] - discounts[1]) * rows.maturity,
        "last": last - base,
        "last_if_still": (last - base) * (rows.spot == before.spot),
        "last_if_stale": (last - smooth) * notes["stale"],
        "last_if_near": _if_near(last - smooth, noise),
        "catch_up": (smooth - base) * notes["repeated"],
        "sticky_moneyness": view.value - sticky,
        "leverage": level * kick,
        "leverage_near": level * kick * (1 + 50 * rows.maturity) ** -0.5,
        "leverage_wing": level * kick * view.wing,
        "turbulence": 0.5 * level * (np.abs(kick) - 0.04 * root),
        "leverage_late": 0.3 * level * late,
        "reversion": 0.5 * vega * near,
        "slow_reversion": 0.1 * vega * far * root,
        "weekend": vega * idle,
        "spot": -0.3 * view.shares * view.move,
        "spot_late": 0.3 * view.shares * market.last_move,
    }
    daily = np.sqrt(surface.variances[0]) * level
    risks = [
        *view.sizes,
        daily * np.sqrt(days),
        daily * np.sqrt(trading_days(before.time, rows.time)),
        level * np.abs(kick),
        vega / np.sqrt(rows.maturity + 0.002),
        np.abs(view.shares * view.move),
        np.abs(last - base) * notes["stale"],
        noise,
        notes["miss"] * unit,
        ~known * unit,
        ~known * view.sizes[2],
    ]
    drift = 0.8 * daily * np.sqrt(np.maximum(days - market.pace[0] / (market.pace[1] + 1e-9), 0))
    return Proposal(base, _columns(AHEAD, terms) * known[:, None], np.column_stack(risks), drift)


def mark(market: Market, quoted: View, view: View, forecast: Floats) -> Proposal:
    """From the ``quoted`` rows of the same period, and the rows' own ``forecast`` ahead.

    The base is the surface that those quotes give, plus the contract's usual residual.
    """
    rows, notes, known, others = view.rows, view.notes, view.known, quoted.rows
    found = market.read(quoted)
    volatility, basis = (
        read(found.surface.mean) for read in (view.place.volatility, view.place.basis)
    )
    value, vega, _ = rows.value(volatility, basis)
    unit = view.unit + vega - view.vega
    quick, near = notes["quick"] * unit, Neighbours(rows, others, found.weight)
    base, between, beside = value + quick, near.sides == 2, near.sides == 1
    surprises = (found.residual - quoted.notes["quick"] * found.unit) * quoted.known
    surprise, residual = near.between(surprises), near.between(found.residual)
    carried = between & (near.between(np.isnan(others.carry) * 1.0) == 0)
    carry = rows.carry + near.between(np.nan_to_num(others.price - others.carry))
    solved = between & (near.between((others.volatility == 0) * 1.0) == 0)
    smile = rows.value(np.log(near.between(others.volatility) + 1e-9), 0.0)[0]
    stay = np.nan_to_num(rows.last - base - 0.5 * surprise)
    terms = {
        "ahead": (forecast - base) * known,
        "last_residual": notes["residual"] - quick,
        "slow": notes["slow"] * unit - quick,
        "residual": -quick,
        "surprise_between": surprise * between * known,
        "surprise_beside": surprise * beside * known,
        "twin": near.twin(surprises) * known,
        "residual_between": (residual - quick) * between * known,
        "new_between": residual * between * ~known,
        "new_beside": residual * beside * ~known,
        "new_twin": near.twin(found.residual) * ~known,
        "carry_between": np.nan_to_num(carry - base) * carried,
        "smile": (smile - base) * solved,
        "last_if_stale": stay * notes["stale"],
        "last_if_others_are": stay * near.between(found.repeated.astype(float)),
        "last_if_near": _if_near(stay, notes["noise"]),
    }
    risks = [
        *view.sizes,
        notes["noise"],
        near.between(np.abs(found.error)),
        np.abs(stay) * notes["stale"],
        np.abs(terms["smile"]),
        ~between * unit,
        ~known * unit,
    ]
    return Proposal(base, _columns(MARKS, terms), np.column_stack(risks), np.zeros(len(rows)))
