"""Grids of contracts and times, and simulated prices on them whose mispricing is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from timing import plain_black_scholes

from bsbias.data.sample._panel import arrange
from bsbias.data.sample._series import recur
from bsbias.data.sample._validate import validate

SHAPE = {"otm": -1.0, "near_otm": -0.5, "atm": 0.0, "near_itm": 0.5, "itm": 1.0}
SKEW = 0.1
_TERMS = ["time", "expiry", "strike", "kind", "spot", "forward", "rate", "dividend_yield"]


def _listed(dates, spots, expiries, step, reach):
    """Calls and puts on each date's ``expiries``, at round strikes near the spot."""
    parts = []
    for date, spot in zip(dates, spots, strict=True):
        strikes = step * np.arange(spot * (1 - reach) // step, spot * (1 + reach) // step + 1)
        index = pd.MultiIndex.from_product(
            [expiries(date), strikes, ["call", "put"]], names=["expiry", "strike", "kind"]
        )
        parts.append(index.to_frame(index=False).assign(time=date, spot=spot, rate=0.03))
    return pd.concat(parts, ignore_index=True)


def _fridays(frequency, count):
    fridays = pd.date_range("2015-01-01", "2022-12-31", freq="WOM-3FRI")[::frequency]
    return lambda date: fridays[fridays > date][:count]


def simulated_grids():
    """Each grid, with the path of its typical volatility by moment."""
    rng = np.random.default_rng(0)

    def path(volatility, drift=0.0):
        return 100 * np.exp(np.cumsum(drift + volatility / 16 * rng.normal(size=len(volatility))))

    years, year = (
        pd.bdate_range("2015-01-02", periods=1260),
        pd.bdate_range("2015-01-02", periods=250),
    )
    sparse = _listed(years, path(np.full(1260, 0.2)), _fridays(3, 3), 5, 0.2)
    near = np.exp(-np.abs(np.log(sparse["spot"] / sparse["strike"])) / 0.12)
    day = np.arange(60)
    crash = np.where(day < 25, 0.13, 0.25 + 0.55 * np.exp(-np.abs(day - 34) / 8))
    fall = np.where((day >= 25) & (day < 37), -0.035, 0.0)
    half = year[:125]
    return {
        "five sparse years": Grid(sparse[rng.random(len(sparse)) < 0.15 * near]),
        "one expiry at a time": Grid(
            _listed(half, path(np.full(125, 0.2)), _fridays(1, 1), 1, 0.2)
        ),
        "a crash": Grid(_listed(year[:60], path(crash, fall), _fridays(1, 5), 2, 0.4), crash),
    }


@dataclass(frozen=True)
class Errors:
    """The standard design, unless ``hard``.

    That has Student-t errors on 3 degrees of freedom, shared by a strike's call and put; a smile
    and a term structure that move about zero; prices rounded to a tick of 0.01% of the spot; and
    one quote in 200 multiplied or divided by 3.
    """

    skew: bool = False
    hard: bool = False


class Grid:
    """The times, contracts and spots of some quotes."""

    def __init__(self, data, volatility=0.2):
        panel = arrange(validate(data, puts="keep", need_price=False), lag="contract")
        quotes = self.quotes = panel.quotes
        frame = quotes.frame.iloc[quotes.position]
        self.frame = frame[frame.columns.intersection(_TERMS)].reset_index(drop=True)
        self.moment = pd.factorize(quotes.time, sort=True)[0]
        self.count, self.volatility = self.moment.max() + 1, volatility
        self.shape = np.array([SHAPE[name] for name in panel.grid.moneyness_names])[
            panel.cells // panel.grid.shape[1]
        ]
        self.gaps = np.where(panel.starts, np.inf, np.diff(self.moment, prepend=0))
        keys = [self.frame[name] for name in ("time", "expiry", "strike")]
        self.twin = pd.Series(np.arange(len(frame))).groupby(keys).transform("first").to_numpy()

    def prices(self, errors, seed):
        """A DataFrame of simulated quotes."""
        rng, quotes, count = np.random.default_rng(seed), self.quotes, len(self.frame)

        def shocks(size):
            return rng.standard_t(3, size) / 3**0.5 if errors.hard else rng.normal(size=size)

        def lasting(rho, gaps):
            carry = rho**gaps
            return recur(carry, np.sqrt(1 - carry**2) * shocks(len(gaps)))

        def by_moment(rho):
            return lasting(rho, np.append(np.inf, np.ones(self.count - 1)))[self.moment]

        level = np.broadcast_to(self.volatility, self.count)[self.moment]
        own = 0.02 * lasting(0.9, self.gaps)
        log = 0.1 * by_moment(0.9) + (own[self.twin] if errors.hard else own)
        if errors.skew or errors.hard:
            log += self.shape * (SKEW * errors.skew + 0.03 * by_moment(0.5))
        if errors.hard:
            log += 0.02 * by_moment(0.5) * np.tanh(np.log(quotes.maturity / 0.2))
        terms = quotes.net_spot, quotes.strike, quotes.maturity, quotes.rate
        call = plain_black_scholes(*terms, level * np.exp(log))
        time_value = call - np.maximum(quotes.net_spot - quotes.discounted_strike, 0)
        price = call - quotes.parity + 3e-5 * quotes.spot * shocks(count)
        if errors.hard:
            tick = 1e-4 * np.median(quotes.spot)
            wild = np.where(rng.random(count) < 0.005, 3.0 ** rng.choice([-1, 1], count), 1.0)
            price = np.round(price * wild / tick) * tick
        keep = (time_value > 4e-4 * quotes.spot) & (price > 0)
        return self.frame.assign(price=price)[keep]
