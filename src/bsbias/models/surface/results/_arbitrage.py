"""Static arbitrages among a period's own quotes, calls and puts apart (Carr and Madan 2005)."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

import numpy as np

from bsbias._typing import Floats, Ints
from bsbias.models.surface.families import _black
from bsbias.models.surface.periods._chain import Chain

KINDS = ("vertical", "butterfly", "calendar")
_ROUNDING = 1e-9  # of the forward


def _ladders(chain: Chain) -> list[list[Ints]]:
    """For each time and kind, each expiry's rows by strike. A strike counts once."""
    rows = chain.rows
    keys = np.array([rows.strike, chain.expiry, rows.is_put, np.unique(rows.time, False, True)[1]])
    order = np.lexsort([rows.price, *keys])
    changed = np.diff(keys[:, order], prepend=-1) != 0
    order, changed = order[changed.any(axis=0)], changed[:, changed.any(axis=0)]
    ladders = np.split(np.arange(len(order)), np.flatnonzero(changed[1:].any(axis=0))[1:])
    found: list[list[Ints]] = []
    for ladder in ladders:
        if changed[2:, ladder[0]].any():
            found.append([])
        found[-1].append(order[ladder])
    return found


def _within(x: Floats, sell: Floats, buy: Floats, steepest: Floats) -> dict[str, int]:
    """Prices fall along ``x``, as a call's do in the strike."""
    width = np.abs(np.diff(x))
    backwards = sell[1:] - buy[:-1] > _ROUNDING
    steep = sell[:-1] - buy[1:] - steepest[1:] * width > _ROUNDING
    share = width[1:] / (width[1:] + width[:-1])
    bulge = sell[1:-1] - share * buy[:-2] - (1 - share) * buy[2:]
    return {"vertical": int((backwards | steep).sum()), "butterfly": int((bulge > _ROUNDING).sum())}


def count_arbitrages(chain: Chain, american: bool) -> dict[str, int]:
    """Among neighbouring strikes and expiries: at the prices, and after crossing the spreads."""
    rows, x = chain.rows, chain.moneyness
    unit = rows.discount * chain.forward
    price = rows.price / unit
    # A calendar spread holds no arbitrage at a fixed K/F only if the options are European.
    european = chain.time_value + _black.intrinsic(x, rows.is_put)
    steepest = np.maximum(1 / rows.discount, 1) if american else np.ones(len(x))
    quoted = rows.ask >= rows.bid
    costs = [
        np.where(quoted, gap / unit, np.inf)
        for gap in (rows.price - rows.bid, rows.ask - rows.price)
    ]
    groups = _ladders(chain)
    counts: dict[str, int] = {}
    for suffix, (less, more) in {"": (0 * x, 0 * x), "_tradable": costs}.items():
        found = Counter(dict.fromkeys(KINDS, 0))
        for ladders in groups:
            for ladder in ladders:
                at = ladder[::-1] if rows.is_put[ladder[0]] else ladder
                found.update(_within(x[at], (price - less)[at], (price + more)[at], steepest[at]))
            for near, far in pairwise(ladders):
                # A chord lies above a convex curve, so it can only hide an arbitrage.
                bought = np.minimum((european + more)[far], 1e9)
                cover = np.interp(x[near], x[far], bought, np.inf, np.inf)
                found["calendar"] += int(((european - less)[near] - cover > _ROUNDING).sum())
        counts |= {kind + suffix: found[kind] for kind in KINDS}
    return counts
