"""How implied volatility responds to a day's move in the share or the rate: the robust tests.

The paper's regression cannot tell a lasting response from a price that is a day behind, and its
averages cannot tell it from a shock to every warrant's volatility. Here the change in implied
volatility from the days before a move to some days after it is regressed on the same change in
moneyness and the rate, with that day's moves as instruments. The days between give stale prices
time to catch up. Under Black-Scholes a day's move is unrelated to the errors however long they
last, so the dates are the separate observations, whatever the number of warrants.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats, Ints
from bsbias.data.sample._series import starts_of
from bsbias.inference._dependence import Dependence, Estimate, LinearRegression

# The days before end two days back, since noise in yesterday's spot is part of today's move.
_BEFORE = range(-6, -1)
_USUAL_WAIT, _SHORTEST_WAIT, _LONGEST_WAIT = 3, 5, 15
_LEFT_OVER = 0.002
_FEWEST_DATES = 10
_BLOCKS = 20


class _Days:
    """Looks ahead and back within each warrant's rows."""

    def __init__(self, warrant: Ints) -> None:
        self._warrant = warrant

    def at(self, values: Floats, days: int) -> Floats:
        rows = np.arange(len(values)) + days
        inside = rows.clip(0, len(values) - 1)
        same = (rows == inside) & (self._warrant[inside] == self._warrant)
        return np.where(same, values[inside], np.nan)

    def mean(self, values: Floats, days: range) -> Floats:
        found = np.array([self.at(values, day) for day in days])
        count = np.isfinite(found).sum(axis=0)
        return np.asarray(np.nansum(found, axis=0) / np.where(count > 0, count, np.nan))


@dataclass(frozen=True)
class _Equation:
    """Rows of a regression by instrumental variables, missing where they cannot be used."""

    response: Floats
    design: Floats
    instruments: Floats
    weight: Floats
    dates: Ints

    def fit(self, *groups: Bools) -> tuple[LinearRegression, list[dict[int, int]]] | None:
        """One regression with each group's own coefficients, and the place of each among them."""
        values = np.column_stack([self.response, self.design, self.instruments, self.weight])
        usable = np.isfinite(values).all(axis=1) & (self.weight > 0)
        rows = usable & np.any(groups, axis=0)
        design: list[Floats] = []
        instruments: list[Floats] = []
        places: list[dict[int, int]] = []
        for own in (group[rows] for group in groups):
            moved = np.abs(self.instruments[rows][own]) > 1e-12
            dates = self.dates[rows][own]
            enough = [len(np.unique(dates[column])) >= _FEWEST_DATES for column in moved.T]
            if not enough[0]:
                return None
            places.append({})
            for column in np.flatnonzero(enough):
                places[-1][int(column)] = len(design)
                design.append(self.design[rows, column] * own)
                instruments.append(self.instruments[rows, column] * own)
            design.append(own * 1.0)
            instruments.append(own * 1.0)
        root = np.sqrt(self.weight[rows])
        dependence = Dependence(self.dates[rows], _BLOCKS, lasting=False)
        weighted = (np.column_stack(columns) * root[:, None] for columns in (design, instruments))
        regressors, moves = weighted
        return LinearRegression(self.response[rows] * root, regressors, dependence, moves), places

    def slopes(self, group: Bools) -> list[Estimate]:
        """One for each column of the design."""
        columns = range(self.design.shape[1])
        if (found := self.fit(group)) is None:
            return [Estimate() for _ in columns]
        fit, (places,) = found
        return [fit.test(places[n]) if n in places else Estimate() for n in columns]

    def gap(self, group: Bools, base: Bools) -> Estimate:
        """The group's first slope less the base's."""
        if (found := self.fit(group, base)) is None:
            return Estimate()
        fit, (own, other) = found
        unit = np.eye(len(fit.params))
        return fit.test(unit[own[0]] - unit[other[0]])


def _least_sure(estimates: list[Estimate]) -> Estimate:
    """The first estimate, with a p-value that is small only if they all agree."""
    agree = len({np.sign(estimate.value) for estimate in estimates}) == 1
    pvalue = float(np.max([estimate.pvalue for estimate in estimates]))
    return estimates[0]._replace(pvalue=pvalue if agree or np.isnan(pvalue) else 1.0)


class Responses:
    """From all of the study's rows, among which those that are ``used`` have a volatility.

    Attributes
    ----------
    staleness : Estimate
        The part of the response to the share's move that is undone on the next day.
    wait : int
        Days after a move from which a response counts as lasting.
    moneyness_before : ndarray
        Each row's moneyness before its move.
    """

    def __init__(self, rows: pd.DataFrame, used: Bools) -> None:
        days = _Days(np.cumsum(starts_of(rows.contract.to_numpy())))
        dates = pd.factorize(rows.time.dt.normalize(), sort=True)[0]
        # Digits beyond these are the inversion's, and exact prices must show no response.
        implied = np.where(used, rows.implied.round(8), np.nan)
        moneyness, rate, price = (rows[n].to_numpy() for n in ("moneyness", "rate", "price"))
        shares = [np.log1p(moneyness)]
        # With dilution, a shock to the warrant's price must move the share or else the equity.
        # Whichever it moves shows a false response, so a finding needs both.
        if rows.feedback.any():
            shares.append(shares[0] + np.log(rows.equity / rows.net_spot).to_numpy())
        moves = [share - days.at(share, -1) for share in shares]
        self.moneyness_before = days.at(moneyness, _BEFORE[-1])
        weight = _precision(
            self.moneyness_before, rows.maturity.to_numpy(), days.mean(implied, _BEFORE)
        )
        self._everything = np.ones(len(rows), dtype=bool)

        def undone(day: int) -> Estimate:
            change = days.at(implied, day) - days.at(implied, day + 1)
            step = (moneyness - days.at(moneyness, -1))[:, None]
            equations = (_Equation(change, step, move[:, None], weight, dates) for move in moves)
            return _least_sure([equation.slopes(self._everything)[0] for equation in equations])

        self.staleness, self.wait = undone(0), _USUAL_WAIT
        if self.staleness.sign == -1:
            self.wait = _wait(undone(1).value / self.staleness.value)
        fresh = np.where(price == days.at(price, -1), np.nan, implied)
        after = range(self.wait, self.wait + len(_BEFORE))

        def change(values: Floats) -> Floats:
            values = np.where(np.isnan(fresh), np.nan, values)
            return np.round(days.mean(values, after) - days.mean(values, _BEFORE), 12)

        response, design = change(implied), np.column_stack([change(moneyness), change(rate)])
        rate_move = rate - days.at(rate, -1)
        self._equations = [
            _Equation(response, design, np.column_stack([move, rate_move]), weight, dates)
            for move in moves
        ]

    def lasting(self, group: Bools | None = None) -> list[Estimate]:
        """The lasting slopes on moneyness and on the rate, for moves in these rows."""
        group = self._everything if group is None else group
        each = [equation.slopes(group) for equation in self._equations]
        return [_least_sure(list(estimates)) for estimates in zip(*each, strict=True)]

    def gap(self, group: Bools, base: Bools) -> Estimate:
        """The difference between two groups' lasting slopes on moneyness."""
        return _least_sure([equation.gap(group, base) for equation in self._equations])


def _precision(moneyness: Floats, maturity: Floats, volatility: Floats) -> Floats:
    """Where vega is small, ticks and the arbitrage screen decide the implied volatility."""
    deviation = volatility * np.sqrt(maturity)
    d1 = np.log1p(moneyness) / deviation + deviation / 2
    return np.asarray(np.exp(-(d1**2)) * maturity / (maturity + 0.25))


def _wait(decay: float) -> int:
    """The days until next to nothing is left of a lag that shrinks by ``decay`` each day."""
    days = np.log(_LEFT_OVER) / np.log(np.clip(np.nan_to_num(decay), 0.01, 0.99))
    return int(np.clip(np.ceil(days), _SHORTEST_WAIT, _LONGEST_WAIT))
