"""Options held from one period to the next, and what they and the underlying gain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bsbias._typing import Bools, Floats
from bsbias.models.surface.families import _black
from bsbias.models.surface.periods import _exercise
from bsbias.models.surface.periods._chain import Chain, Status
from bsbias.models.surface.periods._rows import YEAR, ChainRows
from bsbias.studies.comparison._screen import wild_quotes

_SPOT_STEP = 0.05  # in standard deviations
_INSTANT = 1e-9


@dataclass(frozen=True)
class Positions:
    """One option each, at its ``opening`` and ``closing`` quotes.

    ``forward`` and ``volatility`` are the opening quote's own. ``premium_delta`` is what early
    exercise adds to a delta there. A position is ``wild`` if either quote is. Gains are in money,
    above interest.
    """

    opening: ChainRows
    closing: ChainRows
    forward: Floats
    volatility: Floats
    premium_delta: Floats
    wild: Bools

    @classmethod
    def between(cls, first: Chain, second: Chain, american: bool) -> Positions:
        """Each contract's last fitted quote, if it has a live quote in the second period."""
        usable = np.flatnonzero(first.status == Status.FITTED)
        usable = usable[np.argsort(first.rows.time[usable], kind="stable")]
        usable = np.unique(usable[first.rows[usable].places_in(first.rows[usable])])
        live = np.flatnonzero(~np.isin(second.status, (Status.CROSSED, Status.STALE)))
        live = live[np.argsort(second.rows.time[live], kind="stable")]
        place = first.rows[usable].places_in(second.rows[live])
        held, closed = usable[place >= 0], live[place[place >= 0]]
        rows, forward, volatility = first.rows[held], first.forward[held], first.volatility[held]
        wild = wild_quotes(first)[held] | wild_quotes(second)[closed]
        found = cls(rows, second.rows[closed], forward, volatility, np.zeros(len(held)), wild)
        if not (american and len(held)):
            return found
        move = found.net_spot * _SPOT_STEP * np.minimum(volatility * np.sqrt(rows.maturity), 1)
        spot = rows.spot * np.exp(first.basis.values[0])
        down, up = (
            _exercise.options(rows, forward * (1 + step / found.net_spot), spot + step)
            for step in (-move, move)
        )
        slope = (up.premium(volatility) - down.premium(volatility)) / (2 * move)
        return replace(found, premium_delta=slope)

    def __len__(self) -> int:
        return len(self.opening)

    @cached_property
    def net_spot(self) -> Floats:
        rows = self.opening
        cash = rows.dividends * np.exp(-rows.rate[:, None] * rows.ex_dividends)
        return np.asarray(rows.spot - cash.sum(axis=1))

    @property
    def years_held(self) -> Floats:
        return np.asarray((self.closing.time - self.opening.time) / YEAR)

    @property
    def moneyness(self) -> Floats:
        return self.opening.strike / self.forward

    @property
    def call_delta(self) -> Floats:
        """Black's delta of the call in its forward, at the quote's own volatility."""
        return np.asarray(ndtr(_black.d1(self.moneyness, self.opening.maturity, self.volatility)))

    def shares(self, call_delta: Floats) -> Floats:
        """Shares or futures for each option, from the delta of its call in its forward."""
        rows = self.opening
        european = (call_delta - rows.is_put) * rows.discount * self.forward / self.net_spot
        return np.asarray(european + self.premium_delta)

    @property
    def option_gain(self) -> Floats:
        rows = self.opening
        return np.asarray(self.closing.price - rows.price * np.exp(rows.rate * self.years_held))

    @property
    def underlying_gain(self) -> Floats:
        """A share's, with its dividends. A future costs no interest."""
        rows, years = self.opening, self.years_held
        payout = rows.rate - np.log(rows.forward / self.net_spot) / rows.maturity
        since = years[:, None] - rows.ex_dividends
        paid = rows.dividends * np.exp(rows.rate[:, None] * since) * (since > -_INSTANT)
        share = self.closing.spot * np.exp(payout * years) + paid.sum(axis=1)
        cost = rows.spot * np.exp(rows.rate * years)
        return np.where(rows.on_future, self.closing.spot - rows.spot, share - cost)
