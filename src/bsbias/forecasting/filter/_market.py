"""What is remembered of the market and of each contract, and how quotes change it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsbias._typing import Bools, Floats, Ints
from bsbias.data.sample._jumps import SMALLEST_SPLIT
from bsbias.forecasting._breaks import FOLD, WIDE, WIDE_SHARE
from bsbias.forecasting._rows import ByRow, Neighbours, Rows, trading_days
from bsbias.forecasting.filter._learning import Scale
from bsbias.forecasting.filter._surface import FilteredSurface, Place, damping

# What is noted of a contract at its latest quote. A residual is its price less the surface's.
_NOTED = (
    "quotes",  # how many it has had
    *("index", "volatility", "basis"),  # the market then, at the contract
    "residual",
    *("quick", "slow", "quick_mass", "slow_mass"),  # weighted means of its residuals, in units
    "kink",  # its residual less its neighbours'
    *("noise", "jitter"),  # the expected size of its noise, and its recent size in units
    "stale",  # how often the price is the one before
    *("bad", "spread"),  # whether the quote was passed over, and the last spread that was not
    "lag",  # how far carry has moved since the price last did
    "miss",  # the recent size of its forecast errors, in units
)
NOTES = np.dtype([(name, float) for name in _NOTED])
Notes = NDArray[Any]
GROSS = 10  # times the usual noise, beyond which a quote is taken for a mistake
_GROSS_SHARE = 0.2  # of the price; a smaller error may be the market's own
_COMPANY = 10  # quotes in a round, which pin the surface well enough to judge one of them
OUTLIER = 3  # times the usual noise, beyond which a residual is not expected to last
# First guesses at an error's size: 1 bp of the spot, 1% of volatility, and 1 bp of its move.
FIRST_SIZES = {"spot": 1e-4, "vega": 0.01, "delta": 1e-4, "price": 0.0}
_FIRST_NOISE = np.array([1e-4, 0.01, 1e-4, 0.002, 0, 0, 0, 0])  # those, and a spread's worth
_FIRST_VOLATILITY = 0.3  # a typical stock's, if no quote has one
_LEAST_UNIT = 0.005  # of the spot; an option with no vega still has a spread
_MEMORIES = {"quick": 0.6, "slow": 0.85}  # means over about 2.5 and 7 quotes
_PRIOR_MASS = 0.05  # so that a quote of no weight leaves those means alone
_PERSISTENCE = 0.7  # the share of a contract's recent residual that its next quote keeps
_DEVIATION = 1.25  # a normal error's standard deviation over its mean size
_AVERAGE_GAIN, _PACE_MEMORY = 0.03, 0.95  # means over about 30 and 20 rounds
_JITTER_GAIN, _STALE_GAIN, _MISS_GAIN = 0.2, 0.1, 0.3  # means over about 5, 10 and 3 quotes
_MOST_JITTER = 5  # usual sizes, so that one bad quote does not mark a contract as noisy


@dataclass(frozen=True)
class View(ByRow):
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

    @cached_property
    def known(self) -> Bools:
        return np.asarray(self.notes["quotes"] > 0)

    @cached_property
    def unit(self) -> Floats:
        return _unit(self.vega, self.rows)

    @cached_property
    def damping(self) -> Floats:
        return damping(self.rows.maturity)

    @property
    def factors(self) -> Floats:
        """Exposures to what all contracts share: the spot, rates, and the surface's shape."""
        rows, level, shares = self.rows, self.vega * self.damping, self.shares
        deviation = np.exp(self.volatility) * np.sqrt(rows.maturity)
        wing = np.tanh(np.log(rows.cash / rows.asset) / deviation / 2)
        return np.column_stack([shares, shares * rows.maturity, level, self.vega, level * wing])

    @cached_property
    def sizes(self) -> dict[str, Floats]:
        """What the size of any error may go with."""
        spot, price = self.rows.spot, np.sqrt(np.abs(self.value) * self.rows.spot)
        return {"spot": spot, "vega": self.vega, "delta": np.abs(self.shares), "price": price}


def _unit(vega: Floats, rows: Rows) -> Floats:
    """Residuals last as a share of this, so that they fade with the option's time value."""
    return vega + _LEAST_UNIT * rows.spot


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
    bad: Bools
    repeated: Bools
    lag: Floats


@dataclass(frozen=True)
class Market:
    """The state after the last round.

    ``average`` is the surface's long mean. ``index`` is the sum of the underlying's log returns,
    which serves futures too, where each expiry has a price of its own. ``pace`` holds discounted
    sums of trading days and of rounds.
    """

    surface: FilteredSurface
    average: Floats
    noise: Scale
    time: Ints
    rounds: Floats
    index: Floats
    spot: Floats
    pace: Floats

    @classmethod
    def opening(cls, rows: Rows) -> Market:
        """A flat surface, at the volatility of the quotes that are nearest to the money."""
        solved = rows[rows.volatility > 0]
        order = np.argsort(np.abs(np.log(solved.asset / solved.cash)), kind="stable")
        near = solved.volatility[order[: len(solved) // 4 + 1]]
        surface = FilteredSurface.flat(float(np.median(near)) if len(near) else _FIRST_VOLATILITY)
        noise, zero = Scale.guess(_FIRST_NOISE), np.zeros(())
        time, spot = np.array(rows.time[0]), np.array(np.median(rows.spot))
        return cls(surface, surface.mean, noise, time, zero, zero, spot, np.zeros(2))

    def view(self, rows: Rows, before: Rows, notes: Notes, on_future: bool) -> View:
        state, place = self.surface.lasting, self.surface.place(rows)
        volatility, basis = place.volatility(state), place.basis(state)
        own_move = np.log(rows.spot / before.spot) - self.index + notes["index"]
        common = np.log(rows.spot / self.spot) * (not on_future)
        move = np.where(notes["quotes"] > 0, own_move, common * (np.abs(common) < SMALLEST_SPLIT))
        prices = rows.value(volatility, basis)
        return View(rows, before, notes, place, volatility, basis, *prices, move)

    def read(self, view: View) -> Reading:
        """Fit the surface to rows that all have prices. A repeated price says less as it ages."""
        rows, place, notes, new = view.rows, view.place, view.notes, ~view.known
        repeated = np.abs(rows.price - rows.last) < 1e-10 * rows.spot
        lag = np.where(repeated, notes["lag"] + rows.carry - rows.last, 0)
        sizes = list(view.sizes.values())
        risks = np.column_stack([*sizes, notes["jitter"] * view.unit, *(new * sizes[:3])])
        noise = self.noise.predict(risks)
        wide = _is_wide(view)
        deviation = np.hypot(_DEVIATION * noise, 2 * np.abs(lag) + wide * rows.spread)
        days = float(trading_days(self.time, rows.time[-1]))
        lasting = _PERSISTENCE * notes["quick"] * view.unit
        price = rows.price - lasting
        surface, leverage, weight = self.surface.updated(rows, place, price, deviation, days)
        volatility, basis = place.volatility(surface.mean), place.basis(surface.mean)
        value, vega, _ = rows.value(volatility, basis)
        residual = rows.price - value
        error = (residual - lasting) / np.sqrt(1 - leverage)
        weight *= (_DEVIATION * noise / deviation) ** 2
        gross = _is_gross(rows, value + lasting, deviation, error)
        bad = wide | gross | (repeated & (notes["bad"] > 0))
        unit = _unit(vega, rows)
        residual = np.where(bad, notes["quick"] * unit, residual)
        fitted = surface, volatility, basis, unit, residual, error, weight
        return Reading(*fitted, risks, noise, bad, repeated, lag)

    def updated(self, view: View, found: Reading, misses: Floats) -> tuple[Market, Notes]:
        """The market after a round with these forecast errors, and the rows' new notes."""
        rows, known = view.rows, view.known
        move = np.median(view.move[known] if known.any() else view.move)
        gain = np.maximum(1 / (self.rounds + 1), _AVERAGE_GAIN)
        live, days = ~(found.repeated | found.bad), trading_days(self.time, rows.time[-1])
        market = Market(
            found.surface,
            self.average + gain * (found.surface.lasting - self.average),
            self.noise.updated(found.risks[live], found.error[live]) if live.any() else self.noise,
            np.array(rows.time[-1]),
            self.rounds + 1,
            self.index + move,
            np.array(np.median(rows.spot)),
            _PACE_MEMORY * self.pace + [days, self.rounds > 0],
        )
        notes = _notes(view, found, misses)
        notes["index"] = market.index
        return market, notes


def _is_gross(rows: Rows, expected: Floats, deviation: Floats, error: Floats) -> Bools:
    """A mistake is far from the ``expected`` price, and from the contract's last quote too.

    The surface may be the one that is wrong. So a first quote must be out by a factor of two, and
    among few quotes any must be out by `FOLD`, with a last quote to show it.
    """
    least = GROSS * deviation * max(float(np.median(np.abs(error) / deviation)), 1)
    first, few = np.isnan(rows.carry), len(rows) < _COMPANY
    share = FOLD - 1 if few else np.where(first, 1, _GROSS_SHARE)
    far, moved = (
        np.abs(rows.price - price) > np.maximum(least, share * np.minimum(rows.price, price))
        for price in (expected, rows.carry)
    )
    return np.asarray(far & (moved | (first & (not few))))


def _is_wide(view: View) -> Bools:
    """Spreads far above the contract's last, beyond any widening of the whole market."""
    spread, usual = view.rows.spread, view.notes["spread"]
    both = (spread > 0) & (usual > 0)
    widening = max(float(np.median(np.append(spread[both] / usual[both], [1, 1]))), 1)
    widest = np.maximum(WIDE * widening * usual, WIDE_SHARE * view.rows.price)
    return np.asarray(both & (spread > widest))


def _notes(view: View, found: Reading, misses: Floats) -> Notes:
    old, notes = view.notes, view.notes.copy()
    for name in ("volatility", "basis", "residual", "noise", "bad", "lag"):
        notes[name] = getattr(found, name)
    notes["quotes"] += 1
    notes["spread"] = np.where(found.bad, old["spread"], view.rows.spread)
    residual = found.residual / found.unit
    for name, memory in _MEMORIES.items():
        mass = notes[f"{name}_mass"] = memory * old[f"{name}_mass"] + found.weight
        notes[name] += (residual - old[name]) * found.weight / (mass + _PRIOR_MASS)
    first = 1 / notes["quotes"]
    jitter = np.minimum(np.abs(found.error), _MOST_JITTER * found.noise) / found.unit
    notes["jitter"] += np.maximum(first, _JITTER_GAIN) * (jitter - old["jitter"])
    notes["stale"] += np.maximum(first, _STALE_GAIN) * (found.repeated - old["stale"])
    notes["miss"] += _MISS_GAIN * (np.abs(misses) / view.unit - old["miss"])

    near, limit = Neighbours(view.rows, view.rows, found.weight), OUTLIER * found.noise
    kink = (found.residual - near.between(found.residual)) * (near.sides == 2)
    notes["kink"] = np.clip(kink, -limit, limit)
    return notes
