"""What is remembered of the market and of each contract, and how quotes change it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsbias._typing import Bools, Floats, Ints
from bsbias.models.panel.forecasting._learning import Scale
from bsbias.models.panel.forecasting._rows import Neighbours, Rows, trading_days
from bsbias.models.panel.forecasting._surface import FilteredSurface, Place

# What is noted of a contract at its latest quote. A residual is its price less the surface's.
_NOTED = (
    "quotes",  # how many it has had
    *("round", "index", "volatility", "basis"),  # the market then, at the contract
    "residual",
    *("quick", "slow", "quick_mass", "slow_mass"),  # weighted means of its residuals, in units
    *("kink", "twin"),  # its residual less its neighbours', and the other kind's surprise
    *("noise", "jitter"),  # the expected size of its noise, and its recent size in units
    *("repeated", "stale"),  # whether the price was the one before, and how often it is
    "lag",  # how far carry has moved since the price last did
    "miss",  # the recent size of its forecast errors, in units
)
NOTES = np.dtype([(name, float) for name in _NOTED])
Notes = NDArray[Any]
_MEMORIES = {"quick": 0.6, "slow": 0.85}
_GAINS = np.array([[0.4], [0.03]])  # of the surface's two moving averages


@dataclass(frozen=True)
class View:
    """Some rows as they look before their round.

    ``before`` has each contract's noted quote, or the row itself if it has none. ``move`` is the
    underlying's log return since the last round.
    """

    rows: Rows
    before: Rows
    notes: Notes
    place: Place
    volatility: Floats
    basis: Floats
    value: Floats
    vega: Floats
    shares: Floats
    move: Floats

    def __getitem__(self, rows: Bools) -> View:
        if rows.all():
            return self
        parts = {name: part[rows] for name, part in vars(self).items() if name in _FIELDS}
        return View(**parts)

    @cached_property
    def known(self) -> Bools:
        return np.asarray(self.notes["quotes"] > 0)

    @cached_property
    def unit(self) -> Floats:
        return _unit(self.vega, self.rows)

    @cached_property
    def damping(self) -> Floats:
        """Distant volatility moves less."""
        return (1 + 6 * self.rows.maturity) ** -0.5

    @cached_property
    def wing(self) -> Floats:
        """From -1 at low strikes to 1 at high ones."""
        rows = self.rows
        deviation = np.exp(self.volatility) * np.sqrt(rows.maturity)
        return np.asarray(np.tanh(np.log(rows.cash / rows.asset) / deviation / 2))

    @property
    def factors(self) -> Floats:
        """Exposures to what all contracts share: the spot, rates, and the surface's shape."""
        level, shares = self.vega * self.damping, self.shares
        columns = [shares, shares * self.rows.maturity, level, self.vega, level * self.wing]
        return np.column_stack(columns)

    @cached_property
    def sizes(self) -> list[Floats]:
        """What the size of any error may go with."""
        spot = self.rows.spot
        return [spot, self.vega, np.abs(self.shares), np.sqrt(np.abs(self.value) * spot)]


_FIELDS = View.__dataclass_fields__


def _unit(vega: Floats, rows: Rows) -> Floats:
    """Residuals last as a share of this, so that they fade with the option's time value."""
    return vega + 0.005 * rows.spot


@dataclass(frozen=True)
class Reading:
    """What some quotes said: the surface after them, and their residuals from it."""

    surface: FilteredSurface
    volatility: Floats
    basis: Floats
    unit: Floats
    residual: Floats
    error: Floats
    weight: Floats
    risks: Floats
    noise: Floats
    repeated: Bools
    lag: Floats


@dataclass(frozen=True)
class Market:
    """The state after the last round.

    ``index`` is the sum of the underlying's log returns, which serves futures too, where each
    expiry has a price of its own. ``pace`` holds discounted sums of trading days and of rounds.
    """

    surface: FilteredSurface
    averages: Floats
    noise: Scale
    time: Ints
    rounds: Floats
    index: Floats
    spot: Floats
    last_move: Floats
    pace: Floats

    @classmethod
    def opening(cls, rows: Rows) -> Market:
        """A flat surface, at the volatility of the quotes that are nearest to the money."""
        solved = rows[rows.volatility > 0]
        order = np.argsort(np.abs(np.log(solved.asset / solved.cash)), kind="stable")
        near = solved.volatility[order[: len(solved) // 4 + 1]]
        surface = FilteredSurface.flat(float(np.median(near)) if len(near) else 0.3)
        noise, zero = Scale.guess(np.array([1e-4, 0.01, 1e-4, 0.002, 0, 0, 0, 0])), np.zeros(())
        averages, time, spot = np.tile(surface.mean, (2, 1)), rows.time[0], np.median(rows.spot)
        return cls(
            surface, averages, noise, np.array(time), zero, zero, np.array(spot), zero, np.zeros(2)
        )

    def view(self, rows: Rows, before: Rows, notes: Notes, on_future: bool) -> View:
        state, place = self.surface.lasting, self.surface.place(rows)
        volatility, basis = place.volatility(state), place.basis(state)
        own_move = np.log(rows.spot / before.spot) - self.index + notes["index"]
        move = np.where(
            notes["quotes"] > 0, own_move, np.log(rows.spot / self.spot) * (not on_future)
        )
        prices = rows.value(volatility, basis)
        return View(rows, before, notes, place, volatility, basis, *prices, move)

    def read(self, view: View) -> Reading:
        """Fit the surface to rows that all have prices. A repeated price says less as it ages."""
        rows, place, notes, new = view.rows, view.place, view.notes, ~view.known
        repeated = np.abs(rows.price - rows.last) < 1e-10 * rows.spot
        lag = np.where(repeated, notes["lag"] + rows.carry - rows.last, 0)
        risks = np.column_stack(
            [*view.sizes, notes["jitter"] * view.unit, *(new * size for size in view.sizes[:3])]
        )
        noise = self.noise.predict(risks)
        deviation = np.hypot(1.25 * noise, 2 * lag)
        days = float(trading_days(self.time, rows.time[-1]))
        lasting = 0.7 * notes["quick"] * view.unit
        update = self.surface.updated(rows, place, rows.price - lasting, deviation, days)
        surface = update.surface
        volatility, basis = place.volatility(surface.mean), place.basis(surface.mean)
        value, vega, _ = rows.value(volatility, basis)
        residual = rows.price - value
        error = (residual - lasting) / np.sqrt(1 - update.leverage)
        weight = update.weight * (1.25 * noise / deviation) ** 2
        fitted = surface, volatility, basis, _unit(vega, rows), residual, error, weight
        return Reading(*fitted, risks, noise, repeated, lag)

    def updated(self, view: View, misses: Floats) -> tuple[Market, Notes]:
        """The market after a round with these forecast errors, and the rows' new notes."""
        rows, known, found = view.rows, view.known, self.read(view)
        move = np.median(view.move[known] if known.any() else view.move)
        gains = np.maximum(1 / (self.rounds + 1), _GAINS)
        live, days = ~found.repeated, trading_days(self.time, rows.time[-1])
        market = Market(
            found.surface,
            self.averages + gains * (found.surface.lasting - self.averages),
            self.noise.updated(found.risks[live], found.error[live]) if live.any() else self.noise,
            np.array(rows.time[-1]),
            self.rounds + 1,
            self.index + move,
            np.array(np.median(rows.spot)),
            np.array(move),
            0.95 * self.pace + [days, self.rounds > 0],
        )
        notes = _notes(view, found, misses)
        notes["round"], notes["index"] = self.rounds, market.index
        return market, notes


def _notes(view: View, found: Reading, misses: Floats) -> Notes:
    old, notes = view.notes, view.notes.copy()
    for name in ("volatility", "basis", "residual", "noise", "repeated", "lag"):
        notes[name] = getattr(found, name)
    notes["quotes"] += 1
    for name, memory in _MEMORIES.items():
        mass = notes[f"{name}_mass"] = memory * old[f"{name}_mass"] + found.weight
        notes[name] += (found.residual / found.unit - old[name]) * found.weight / (mass + 0.05)
    first = 1 / notes["quotes"]
    jitter = np.minimum(np.abs(found.error), 5 * found.noise) / found.unit
    notes["jitter"] += np.maximum(first, 0.2) * (jitter - old["jitter"])
    notes["stale"] += np.maximum(first, 0.1) * (found.repeated - old["stale"])
    notes["miss"] += 0.3 * (np.abs(misses) / view.unit - old["miss"])

    near, limit = Neighbours(view.rows, view.rows, found.weight), 3 * found.noise
    kink = (found.residual - near.between(found.residual)) * (near.sides == 2)
    notes["kink"] = np.clip(kink, -limit, limit)
    notes["twin"] = np.clip(near.twin(found.residual - old["slow"] * found.unit), -limit, limit)
    return notes


def at_the_last_spot(view: View) -> Rows:
    """The rows as if the underlying had not moved since the last round."""
    return replace(view.rows, asset=view.rows.asset * np.exp(-view.move))
