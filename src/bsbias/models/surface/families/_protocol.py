"""What a family of surfaces gives the calibrator, and what it may know of a period."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bsbias._typing import Floats
from bsbias.models.surface.families import _black


@dataclass(frozen=True)
class Outline:
    """A period's quotes in a few robust numbers. It is saved, and a form is rebuilt from it alone.

    ``volatilities`` are roughly those at the money, one for each of the ascending ``maturities``.
    ``skew`` is the slope of log volatility in log(K/F) / (σ√T). The ranges are (lowest, highest).
    """

    maturities: Floats
    volatilities: Floats
    skew: float
    quotes: int
    log_moneyness_range: tuple[float, float]
    volatility_range: tuple[float, float]

    @property
    def volatility(self) -> float:
        return float(np.median(self.volatilities))


@dataclass(frozen=True)
class Parameters:
    """Names, bounds, starts and a normal prior. A parameter whose bounds are equal is fixed.

    The prior keeps finite what the quotes leave open, and a parameter that stays nearly as
    uncertain as its prior is reported as undetermined. ``variance`` is the prior's own. Each row of
    ``components`` is added to it, with a factor that the calibrator estimates.
    """

    names: Sequence[str]
    lower: Floats
    upper: Floats
    starts: Sequence[Floats]
    mean: Floats
    variance: Floats
    components: Floats | None = None

    @classmethod
    def of(cls, **rows: tuple[float, float, float, float]) -> Parameters:
        """From each name's start, prior standard deviation, lower bound and upper bound."""
        start, deviation, lower, upper = np.array(list(rows.values()), dtype=float).T
        start = np.clip(start, lower, upper)
        return cls(tuple(rows), lower, upper, [start], start, deviation**2)


class Prices(Protocol):
    """Time values at fixed points. Whatever depends only on the points is made beforehand."""

    def __call__(self, params: Floats) -> Floats: ...

    def jacobian(self, params: Floats) -> Floats:
        """A row for each point. The calibrator has just asked for the prices at ``params``."""


class Form(Protocol):
    """A family, as it applies to one period."""

    @property
    def parameters(self) -> Parameters: ...

    def at(self, moneyness: Floats, maturity: Floats) -> Prices:
        """The points are any positive K/F and years, in any order."""


@dataclass(frozen=True)
class Family:
    """``form`` must be picklable. With ``named``, the parameters mean something to a reader."""

    name: str
    form: Callable[[Outline], Form]
    named: bool = True


@dataclass(frozen=True)
class VolatilityPrices:
    """The prices of a family that is a formula for implied volatility."""

    volatility: Callable[[Floats], Floats]
    moneyness: Floats
    maturity: Floats

    def __call__(self, params: Floats) -> Floats:
        return _black.time_value(self.moneyness, self.maturity, self.volatility(params))

    def jacobian(self, params: Floats) -> Floats:
        here, step = self.volatility(params), 1e-7
        moves = [self.volatility(moved) - here for moved in params - step * np.eye(len(params))]
        vega = _black.vega(self.moneyness, self.maturity, here)
        return np.asarray(np.transpose(moves) * (vega / -step)[:, None])
