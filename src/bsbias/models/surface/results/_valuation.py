"""Prices and Greeks of any options, from one period's surface.

The surface is a function of K/F, so the smile moves with the underlying. Delta and gamma are then
those of any model whose returns do not depend on the price level (Bates 2005), such as Heston's.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bsbias._typing import Floats
from bsbias.models.surface.families import _black
from bsbias.models.surface.periods import _exercise
from bsbias.models.surface.periods._period import Period
from bsbias.models.surface.periods._rows import YEAR, ChainRows
from bsbias.models.surface.periods._sample import Rules

_SPOT_STEP = 0.05  # in standard deviations at the money
_TIME_STEP = 1e-3  # of the maturity


@dataclass(frozen=True)
class Valuation:
    """Options under a period's surface, each with its ``forward`` and the ``spot`` behind it."""

    period: Period
    rows: ChainRows
    forward: Floats
    spot: Floats

    @classmethod
    def of(cls, period: Period, rows: ChainRows, rules: Rules | None = None) -> Valuation:
        """Each row's own stated forward, with the basis that the period found."""
        basis, times = period.chain.basis, np.append(rows.time, period.chain.time)
        times = times if rules is None else rules.known_at(times)
        elapsed = np.nan_to_num((times[:-1] - times[-1]) / YEAR)
        stale = np.where(elapsed > 0, 0.0, basis.values[0])
        forward = rows.forward * np.exp(basis.carried(rows.maturity, elapsed))
        return cls(period, rows, forward, rows.spot * np.exp(stale))

    @classmethod
    def in_sample(cls, period: Period) -> Valuation:
        chain = period.chain
        spot = chain.rows.spot * np.exp(chain.basis.values[0])
        return cls(period, chain.rows, chain.forward, spot)

    @property
    def moneyness(self) -> Floats:
        return self.rows.strike / self.forward

    @cached_property
    def time_value(self) -> Floats:
        return self.period.time_value(self.moneyness, self.rows.maturity)

    @cached_property
    def volatility(self) -> Floats:
        return _black.model_volatility(self.moneyness, self.rows.maturity, self.time_value)

    @property
    def price(self) -> Floats:
        return self._price(self.time_value, self.volatility)

    def price_at(self, volatility: Floats) -> Floats:
        value = _black.time_value(self.moneyness, self.rows.maturity, volatility)
        return self._price(value, volatility)

    def _price(self, time_value: Floats, volatility: Floats) -> Floats:
        rows = self.rows
        price = time_value + _black.intrinsic(self.moneyness, rows.is_put)
        price = price * rows.discount * self.forward
        if self.period.settings.american:
            price += _exercise.options(rows, self.forward, self.spot).premium(volatility)
        return np.asarray(price)

    def greeks(self) -> dict[str, Floats]:
        """Delta and gamma in the spot or future; vega per unit of volatility; theta per year."""
        rows, spot, assumed = self.rows, self.spot, self.period.outline
        assert assumed is not None
        level = np.interp(rows.maturity, assumed.maturities, assumed.volatilities)
        cash = rows.cash
        net, zero = spot - cash, np.zeros(len(rows))
        # With cash dividends an American price comes from a grid, whose error needs a longer step.
        step = _SPOT_STEP * np.where((cash > 0) & self.period.settings.american, 3, 1)
        move = net * np.minimum(step * level * np.sqrt(rows.maturity), _SPOT_STEP)
        wait = _TIME_STEP * rows.maturity
        growth = np.where(rows.on_future, 0.0, np.log(self.forward / net) / rows.maturity)

        # The scenarios, a row each: as things are, the spot up, the spot down, and time gone by.
        spots = spot + np.array([zero, move, -move, zero])
        waits = np.array([zero, zero, zero, wait])
        nets = spots - cash * np.exp(rows.rate * waits)
        forwards = self.forward * nets / net * np.exp(-growth * waits)
        x, years = rows.strike / forwards, rows.maturity - waits
        values = self.period.time_value(x.ravel(), years.ravel()).reshape(x.shape)
        # Differences of the option out of the money keep their digits, and parity gives the other.
        below = self.moneyness < 1
        discounts = np.exp(-rows.rate * years)
        prices = discounts * forwards * (values + _black.intrinsic(x, below))
        parity = (below * 1.0 - rows.is_put) * discounts * (forwards - rows.strike)
        vega = rows.discount * self.forward
        vega = vega * _black.vega(self.moneyness, rows.maturity, self.volatility)
        if self.period.settings.american:
            for case, value in enumerate(values):
                options = _exercise.options(rows, forwards[case], spots[case], waits[case])
                volatility = _black.model_volatility(x[case], years[case], value)
                prices[case] += options.premium(volatility)
                vega = vega if case else options.price_and_vega(volatility)[1]
        gamma = (prices[1] - 2 * prices[0] + prices[2]) / move**2
        whole = prices + parity
        return {
            "delta": (whole[1] - whole[2]) / (2 * move),
            # Where exercise is due, the premium cancels the European curvature only to rounding.
            "gamma": np.maximum(gamma, 0) if self.period.settings.american else gamma,
            "vega": vega,
            "theta": (whole[3] - whole[0]) / wait,
        }


def density(period: Period, moneyness: Floats, maturity: float) -> Floats:
    """The risk-neutral density of the price over its forward (Breeden and Litzenberger 1978)."""
    level = period.volatility(np.ones(1), np.array([maturity]))[0]
    step = moneyness * min(_SPOT_STEP * level * np.sqrt(maturity), _SPOT_STEP)
    x = moneyness + np.array([[-1.0], [0.0], [1.0]]) * step
    values = period.time_value(x.ravel(), np.full(x.size, maturity)).reshape(x.shape)
    values += _black.intrinsic(x, moneyness < 1)
    return np.asarray((values[0] - 2 * values[1] + values[2]) / step**2)
