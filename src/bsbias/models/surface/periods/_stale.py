"""Quotes that stood still while the underlying moved."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bsbias._typing import Bools, Floats
from bsbias.models.surface.families import _black
from bsbias.models.surface.periods._rows import ChainRows

_MARGIN = 3.0  # half spreads or ticks that a price should have moved
_LEAST_MOVE = 0.01  # of the price
_REPEAT = 0.9  # the share of unchanged quotes from which the whole period is a copy


@dataclass(frozen=True)
class Staleness:
    """Each quote's ``spot`` when it last changed, and whether it is ``stale``.

    Where the period is ``repeated``, as on a holiday, none is: they still agree with each other.
    """

    spot: Floats
    stale: Bools
    repeated: bool


def staleness(rows: ChainRows, before: tuple[ChainRows, Floats] | None) -> Staleness:
    """``before`` has the last period's rows, and their spots when they last changed."""
    stale = np.zeros(len(rows), dtype=bool)
    if before is None or rows.time.min() < rows.time.max():  # a trade is never stale
        return Staleness(rows.spot, stale, False)
    last, spots = before
    place = rows.places_in(last)
    same = (place >= 0) & (rows.price == last.price[place])
    same &= ~((rows.bid < last.bid[place]) | (rows.bid > last.bid[place]))
    since = np.where(same, spots[place], rows.spot)
    if same.mean() > _REPEAT:
        return Staleness(since, stale, True)
    still = rows[same]
    scale = since[same] / still.spot
    forward = still.forward * scale
    moneyness = still.strike / forward
    value = still.price / still.discount / forward - _black.intrinsic(moneyness, still.is_put)
    upper = _black.d1(moneyness, still.maturity, _black.implied(moneyness, still.maturity, value))
    in_the_money = (moneyness < 1) != still.is_put
    delta = np.where(np.isnan(upper), in_the_money, ndtr(np.where(still.is_put, -upper, upper)))
    least = np.fmax(_MARGIN * np.fmax(still.half_spread, rows.tick()), _LEAST_MOVE * still.price)
    stale[same] = delta * np.abs(still.forward - forward) > least
    return Staleness(since, stale, False)
