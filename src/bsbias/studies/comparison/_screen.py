"""Which quotes are scored. No model has a say in it."""

from __future__ import annotations

import numpy as np

from bsbias._typing import Bools
from bsbias.models.surface.periods._chain import Chain, Status

_WILD = 2.0  # as a factor of the implied volatility
_COMPANY = 3


def wild_quotes(chain: Chain) -> Bools:
    """The fitted quotes with over twice, or under half, the volatility of their neighbours.

    One such print can outweigh all the other errors of a sample, and by the same amount for every
    model. In an expiry of one or two quotes, the neighbours are the whole period.
    """
    used = chain.status == Status.FITTED
    wild = np.zeros(len(used), dtype=bool)
    if used.sum() >= _COMPANY:
        targets = chain.targets("volatility")
        median, flanked = targets.smooth
        usual = np.where(flanked, median, np.median(targets.volatility))
        wild[used] = np.abs(np.log(targets.volatility / usual)) > np.log(_WILD)
    return wild


def hidden_rows(chain: Chain, number: int) -> Bools:
    """Every third strike, with its call and its put. The next period hides another third."""
    changes = (np.diff(chain.rows.strike) != 0) | (np.diff(chain.expiry) != 0)
    strike = np.append(0, np.cumsum(changes))
    return np.asarray(((strike + number) % 3 == 1) & (strike[-1] >= 2))
