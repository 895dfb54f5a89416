"""One period's quotes, made ready for any family: their forwards, and which of them to fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bsbias._options._surface import Loss
from bsbias._typing import Bools, Floats, Ints
from bsbias.models.surface.calibration._losses import Targets
from bsbias.models.surface.families import _black
from bsbias.models.surface.periods import _exercise
from bsbias.models.surface.periods._forwards import Basis, find_basis, medians
from bsbias.models.surface.periods._rows import ChainRows
from bsbias.models.surface.periods._stale import Staleness

_ENOUGH_OUT_OF_THE_MONEY = 5  # on one side of an expiry, to do without its in-the-money quotes
_IN_THE_MONEY_NOISE = 2.0  # for errors in the rate, the dividends and the premium for exercise
_OUT_OF_ORDER = 1.5  # an expiry's total variance over a later one's, near the money
_FINEST_PRICE = 5e-5  # of the forward, where the data has no spreads


class Status(IntEnum):
    """What became of a quote. The numbers are saved. From `CROSSED` on, the quote is faulty."""

    FITTED = 0
    IN_THE_MONEY = 1
    CROSSED = 2
    STALE = 3
    NO_IMPLIED_VOLATILITY = 4
    OUTLIER = 5

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Chain:
    """A period's quotes, by expiry and strike, made ready for any family.

    ``expiry`` numbers each row's maturity in the basis, less its first. ``time_value`` is European.
    """

    rows: ChainRows
    staleness: Staleness
    expiry: Ints
    basis: Basis
    time_value: Floats
    status: Ints

    @cached_property
    def time(self) -> np.datetime64:
        """Of the last quote: the surface is not known before then."""
        return np.datetime64(self.rows.time.max())

    @property
    def maturity(self) -> Floats:
        """Each row's on the surface. It differs from its own only if the period spans some time."""
        return self.basis.maturities[1:][self.expiry]

    @cached_property
    def forward(self) -> Floats:
        return self.rows.forward * np.exp(self.basis.values[1:][self.expiry])

    @cached_property
    def moneyness(self) -> Floats:
        return self.rows.strike / self.forward

    @property
    def in_the_money(self) -> Bools:
        return np.asarray((self.moneyness < 1) != self.rows.is_put)

    @cached_property
    def volatility(self) -> Floats:
        """Each quote's implied volatility."""
        return _black.implied(self.moneyness, self.rows.maturity, self.time_value)

    def forward_at(self, maturity: Floats) -> Floats:
        """Log-linear between the expiries. A spot's carry goes on beyond them; a future is flat."""
        years = self.basis.maturities
        stated = self.by_expiry(np.log(self.rows.forward))
        if self.rows.on_future[0]:
            return np.exp(np.interp(maturity, years[1:], stated + self.basis.values[1:]))
        rows, last = self.rows, self.rows[-1:]
        net = self.by_expiry(np.log(rows.spot - rows.cash))
        carry = np.interp(maturity, years[1:], (stated - net) / years[1:])
        values = last.dividends * np.exp(-last.rate * last.ex_dividends)
        cash = (values * (last.ex_dividends <= maturity[:, None] + 1e-12)).sum(axis=1)
        spot = np.exp(np.log(rows.spot).mean())
        return np.asarray((spot - cash) * np.exp(carry * maturity + self.basis(maturity)))

    def by_expiry(self, values: Floats) -> Floats:
        """The mean of each expiry's rows."""
        return np.asarray(np.bincount(self.expiry, values) / np.bincount(self.expiry))

    @cached_property
    def resolution(self) -> Floats:
        """Half the spread or tick, and what the forward's error adds, in a surface's units."""
        rows = self.rows
        spread = rows.half_spread / (rows.discount * self.forward)
        half_tick = rows.tick() / 2 / self.forward
        usual = np.median(spread[spread > 0]) if (spread > 0).any() else _FINEST_PRICE
        # A locked or missing spread says nothing, and a very narrow one should not rule the fit.
        spread = np.where(spread > 0, np.maximum(spread, usual / 30), np.maximum(usual, half_tick))
        upper = _black.d1(self.moneyness, rows.maturity, self.volatility)
        delta = ndtr(np.where(rows.is_put, -upper, upper))
        noise = np.hypot(spread, delta * self.basis.errors[1:][self.expiry])
        return np.asarray(np.where(self.in_the_money, _IN_THE_MONEY_NOISE * noise, noise))

    def targets(self, loss: Loss) -> Targets:
        used = self.status == Status.FITTED
        moneyness, maturity = self.moneyness[used], self.maturity[used]
        volatility = self.volatility[used]
        value = _black.time_value(moneyness, maturity, volatility)
        unit = (self.rows.discount * self.forward)[used]
        return Targets(
            moneyness,
            maturity,
            np.unique(self.expiry[used], return_inverse=True)[1],
            value,
            volatility,
            self.resolution[used],
            value + _black.intrinsic(moneyness, self.rows.is_put[used]),
            unit / np.median(unit),
            bool(np.mean(self.rows.half_spread[used] > 0) > 0.5),
            loss,
        )


def _expiries(rows: ChainRows) -> tuple[Ints, Floats]:
    """Each row's number among the ascending maturities."""
    if rows.time.min() == rows.time.max() or np.isnat(rows.time[0]):
        own = rows.maturity
    else:
        codes = np.unique(rows.ends(), return_inverse=True)[1]
        own = (np.bincount(codes, rows.maturity) / np.bincount(codes))[codes]
    _, first, codes = np.unique(np.round(own, 10), return_index=True, return_inverse=True)
    return codes, own[first]


def _redundant(chain: Chain, usable: Bools) -> Bools:
    """In-the-money quotes are mostly their forward. They are fitted only for want of others."""
    rows, inside = chain.rows, chain.in_the_money
    side = 2 * chain.expiry + (chain.moneyness < 1)
    plenty = np.bincount(side, usable & ~inside)[side] >= _ENOUGH_OUT_OF_THE_MONEY
    strikes = np.cumsum(np.append(0, (np.diff(rows.strike) != 0) | (np.diff(side) != 0)))
    twinned = np.bincount(strikes, usable & ~inside)[strikes] > 0
    return np.asarray(inside & (plenty | twinned))


def _misplaced(chain: Chain) -> Bools:
    """Expiries whose total variance is far out of order, as from a mistyped date or unit.

    The worst offender goes until the rest are in order. Of two, neither can be blamed.
    """
    years = chain.basis.maturities[1:]
    z = np.abs(np.log(chain.moneyness)) / (chain.volatility * np.sqrt(chain.rows.maturity))
    near = np.flatnonzero((chain.status == Status.FITTED) & (z < 1))
    judged = np.bincount(chain.expiry[near], minlength=len(years)) >= 3
    misplaced = np.zeros(len(years), dtype=bool)
    if judged.sum() < 3:
        return misplaced
    logs = medians(np.log(chain.volatility[near]), chain.expiry[near], len(years))
    variance, oddness = 2 * logs + np.log(years), np.abs(logs - np.median(logs[judged]))
    clashes = np.triu(variance[:, None] - variance > np.log(_OUT_OF_ORDER)) & np.outer(
        judged, judged
    )
    while clashes.any():
        counts = clashes.sum(axis=0) + clashes.sum(axis=1)
        worst = np.lexsort((oddness, counts))[-1]
        misplaced[worst], clashes[worst], clashes[:, worst] = True, False, False
    return misplaced


def prepare(rows: ChainRows, staleness: Staleness, american: bool) -> Chain:
    """Find the forwards, and choose the quotes to fit."""
    expiry, years = _expiries(rows)
    order = np.lexsort((rows.is_put, rows.strike, expiry))
    rows, expiry = rows[order], expiry[order]
    staleness = replace(staleness, spot=staleness.spot[order], stale=staleness.stale[order])
    faults = [rows.ask < rows.bid, staleness.stale]
    status = np.select(faults, [Status.CROSSED, Status.STALE], Status.FITTED).astype(np.int32)
    basis = find_basis(rows, expiry, years, status == Status.FITTED, american)
    chain = Chain(rows, staleness, expiry, basis, np.empty(0), status)
    prices, forward = rows.price, chain.forward
    if american:
        prices = _exercise.european_prices(rows, forward, rows.spot * np.exp(basis.values[0]))
    value = prices / rows.discount / forward - _black.intrinsic(chain.moneyness, rows.is_put)
    chain = replace(chain, time_value=value)
    volatility, sound = chain.volatility, status == Status.FITTED
    solved = volatility > 0
    status[sound & ~solved] = Status.NO_IMPLIED_VOLATILITY
    # A price within its spread of the floor is no fault, and nor is one that is exercised at once.
    slack = np.fmax(rows.half_spread, rows.tick()) / forward + 2 * basis.errors[1:][expiry]
    floored = ~solved & chain.in_the_money & ~(np.abs(value) > slack)
    status[sound & (floored | _redundant(chain, sound & solved))] = Status.IN_THE_MONEY
    status[_misplaced(chain)[expiry] & (status < Status.CROSSED)] = Status.OUTLIER
    fitted = status == Status.FITTED
    if (swamped := fitted & chain.in_the_money).any():
        swamped &= _IN_THE_MONEY_NOISE * value < chain.resolution
        status[swamped & (fitted & ~swamped).any()] = Status.IN_THE_MONEY
    return chain
