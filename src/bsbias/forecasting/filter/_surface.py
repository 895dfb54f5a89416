"""A Kalman filter for the volatility surface, and for the error in the quoted spot.

The state is log volatility on a grid of moneyness and maturity, then a lasting error in the log
forward by maturity (a wrong dividend or rate), then a passing one (a spot from another instant).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from bsbias._typing import Floats
from bsbias.forecasting._rows import ByRow, Rows

_WINGS = np.linspace(-2.7, 2.7, 10)  # asinh of standard deviations from the forward: out to 7
_SOON = 3 / 365  # years; nearer expiries share one smile
_TERMS = np.linspace(np.log(_SOON), np.log(3), 6)  # log years, about a factor of 3 apart
_GRID = len(_WINGS) * len(_TERMS)
SIZE = _GRID + len(_TERMS) + 1
# How far each shock reaches across wings and terms: the level everywhere, the shape a knot or so.
_LEVEL_REACH, _SHAPE_REACH, _FORWARD_REACH = (4, 5), (0.8, 1.2), 1.5
_LEAST_YEARS = 0.2  # the error in a forward grows with maturity, but a dividend can come at once
_DAMPING = 6  # a year; volatility at six months moves half as much as the nearest
# The four shocks' variances: before any quote, and as first guesses (by the day for three).
_UNKNOWN = np.array([0.5, 0.25, 0.005, 0.0]) ** 2
_GUESSES = np.array([0.05, 0.015, 0.0003, 0.0005]) ** 2
_MEMORY, _PRIOR_ROUNDS = 0.97, 0.1  # variances follow about 30 rounds, and barely the guesses
_MOST_SHOCK = 25  # variances; one crash counts as five standard deviations at most
_STUDENT = 3  # typical errors, at which a quote has half its weight
_PASSES, _LONGEST_STEP, _SETTLED = 8, 0.7, 0.03  # a pass may double volatility; 3% is near enough


def damping(years: Floats) -> Floats:
    """How much volatility at these maturities moves, beside the nearest."""
    return np.asarray((1 + _DAMPING * years) ** -0.5)


def _kernel(knots: Floats, reach: float) -> Floats:
    return np.asarray(np.exp(-0.5 * (np.subtract.outer(knots, knots) / reach) ** 2))


def _shocks() -> Floats:
    """The covariances of four shocks: to the level, the shape, the forward and the spot."""
    years = np.exp(_TERMS)
    damped = np.outer(damping(years), damping(years))
    level, shape = (
        np.kron(_kernel(_WINGS, wings), damped * _kernel(_TERMS, terms))
        for wings, terms in (_LEVEL_REACH, _SHAPE_REACH)
    )
    forward = np.outer(years + _LEAST_YEARS, years + _LEAST_YEARS) * _kernel(_TERMS, _FORWARD_REACH)
    blocks = [(level, 0 * forward, 0), (shape, 0 * forward, 0), (0 * level, forward, 0)]
    return np.array([block_diag(*parts) for parts in [*blocks, (0 * level, 0 * forward, 1)]])


_SHOCKS = _shocks()


def _bumps(place: Floats, knots: Floats) -> Floats:
    """Smooth weights on the knots, which sum to one. They are level beyond the ends."""
    width = knots[1] - knots[0]
    distance = (np.clip(place, knots[0] - width, knots[-1] + width)[:, None] - knots) / width
    weights = np.exp(-np.minimum(distance * distance, 40))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Place(ByRow):
    """Where rows lie on the grid."""

    wings: Floats
    terms: Floats

    def volatility(self, state: Floats) -> Floats:
        """The log volatility of a state."""
        grid = state[:_GRID].reshape(len(_WINGS), -1)
        return np.asarray(np.einsum("ij,ij->i", self.wings @ grid, self.terms))

    def basis(self, state: Floats) -> Floats:
        """The error in the log forward."""
        return np.asarray(np.clip(self.terms @ state[_GRID:-1] + state[-1], -0.5, 0.5))

    def slopes(self, vega: Floats, shares: Floats) -> Floats:
        """The derivatives of prices in the state."""
        grid = (self.wings * vega[:, None])[:, :, None] * self.terms[:, None, :]
        return np.column_stack([grid.reshape(len(vega), -1), self.terms * shares[:, None], shares])


@dataclass(frozen=True)
class FilteredSurface:
    """``evidence`` has two rows, whose ratio estimates the shocks' variances (MacKay's rule)."""

    reference: Floats
    mean: Floats
    covariance: Floats
    evidence: Floats

    @classmethod
    def flat(cls, volatility: float) -> FilteredSurface:
        mean = np.where(np.arange(SIZE) < _GRID, np.log(volatility), 0.0)
        covariance = np.tensordot(_UNKNOWN, _SHOCKS, 1)
        return cls(np.array(volatility), mean, covariance, np.array([_GUESSES, np.ones(4)]))

    @property
    def variances(self) -> Floats:
        return np.asarray(np.maximum(self.evidence[0] / self.evidence[1], 1e-4 * _GUESSES))

    @property
    def lasting(self) -> Floats:
        """The state without the passing error."""
        return np.append(self.mean[:-1], 0.0)

    @property
    def level(self) -> float:
        """The volatility at the money, over all maturities."""
        grid = self.mean[:_GRID].reshape(len(_WINGS), -1)
        return float(np.exp(grid[len(_WINGS) // 2 - 1 : len(_WINGS) // 2 + 1].mean()))

    def place(self, rows: Rows) -> Place:
        distance = np.log(rows.cash / rows.asset) / np.sqrt(rows.maturity + _SOON / 3)
        wings = _bumps(np.arcsinh(distance / self.reference), _WINGS)
        return Place(wings, _bumps(np.log(rows.maturity + _SOON), _TERMS))

    def updated(
        self, rows: Rows, place: Place, price: Floats, noise: Floats, days: float
    ) -> tuple[FilteredSurface, Floats, Floats]:
        """Take in prices with these standard errors, ``days`` after the last ones.

        Gauss-Newton passes follow a crash, and Student weights keep outliers from steering.
        Returns the new surface, and each quote's leverage and weight.
        """
        sizes = self.variances * [days, days, days, 1]
        prior = self.covariance.copy()
        prior[-1] = prior[:, -1] = 0
        prior += (sizes @ _SHOCKS.reshape(4, -1)).reshape(SIZE, SIZE)
        start = state = self.lasting
        for count in range(_PASSES):
            fitted, vega, shares = rows.value(place.volatility(state), place.basis(state))
            errors = (price - fitted) / noise
            misses = np.abs(errors)
            typical = max(float(np.median(misses) if count else misses.mean()), 1)
            weight = 1 / (1 + (errors / (_STUDENT * typical)) ** 2)
            root = np.sqrt(weight) / typical
            slopes = place.slopes(vega * root / noise, shares * root / noise)
            information = slopes.T @ slopes
            gain = np.linalg.inv(np.eye(SIZE) + information @ prior)
            score = gain @ (slopes.T @ (errors * root) + information @ (state - start))
            step = start + prior @ score - state
            state = state + step / max(np.abs(step).max() / _LONGEST_STEP, 1)
            if count and np.abs(step).max() < _SETTLED:
                break
        covariance = prior @ gain
        covariance = (covariance + covariance.T) / 2
        shown = _SHOCKS.reshape(4, -1) @ (gain @ information).ravel() * sizes
        found = _SHOCKS @ score @ score * sizes * self.variances
        found = np.minimum(found, _MOST_SHOCK * self.variances * (shown + 1))
        evidence = _MEMORY * self.evidence + [found, shown]
        evidence += (1 - _MEMORY) * _PRIOR_ROUNDS * np.array([_GUESSES, np.ones(4)])
        leverage = np.clip(np.einsum("ij,ij->i", slopes @ covariance, slopes), 0, 0.99)
        return replace(self, mean=state, covariance=covariance, evidence=evidence), leverage, weight
