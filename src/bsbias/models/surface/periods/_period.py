"""One period's fitted surface."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bsbias._options._surface import Loss
from bsbias._summary import listing
from bsbias._typing import Floats, Ints
from bsbias.exceptions import SpecificationError
from bsbias.models.surface.calibration._calibrator import (
    Calibration,
    calibrate,
    influence,
    outline_of,
)
from bsbias.models.surface.calibration._noise import NO_WEIGHT
from bsbias.models.surface.families import _black
from bsbias.models.surface.families._protocol import Family, Form, Outline, Parameters
from bsbias.models.surface.periods._chain import Chain, Status

_GROSS = 0.25  # of a price: the least error for which a quote outside the fit is an outlier
_ANY_OUTLINE = Outline(np.arange(1, 41) / 12, np.full(40, 0.3), 0.0, 1000, (-1, 1), (0.1, 1))
_BLOCK = 20_000  # points that are priced at once


@dataclass(frozen=True)
class FitSettings:
    """All that a period's fit depends on, beside its quotes."""

    family: Family
    loss: Loss = "volatility"
    american: bool = False
    fixed: Mapping[str, float] = field(default_factory=dict)

    def check(self) -> None:
        """Raise unless the family has each fixed parameter, and its bounds admit the value."""
        if not self.fixed:
            return
        free = self.family.form(_ANY_OUTLINE).parameters
        bounds = dict(zip(free.names, zip(free.lower, free.upper, strict=True), strict=True))
        for name, value in self.fixed.items():
            if name not in bounds or not self.family.named:
                known = f"It has {listing(free.names)}" if self.family.named else "Leave fixed= out"
                raise SpecificationError(
                    f"The family {self.family.name} has no parameter {name!r} to fix. {known}."
                )
            lower, upper = bounds[name]
            if not (lower <= value <= upper and np.isfinite(value)):
                raise SpecificationError(
                    f"{name} cannot be fixed at {value:g}. It lies from {lower:g} to {upper:g}."
                )

    def parameters(self, form: Form) -> Parameters:
        """The form's own, with the fixed ones held."""
        free = form.parameters
        if not self.fixed:
            return free
        values = np.array([self.fixed.get(name, np.nan) for name in free.names])

        def held(array: Floats) -> Floats:
            return np.where(np.isnan(values), array, values)

        lower, upper, mean, *starts = map(held, [free.lower, free.upper, free.mean, *free.starts])
        return replace(free, lower=lower, upper=upper, mean=mean, starts=starts)


@dataclass(frozen=True)
class Period:
    """A chain and its surface. If there is none, ``failure`` says why."""

    chain: Chain
    settings: FitSettings
    outline: Outline | None = None
    fit: Calibration | None = None
    failure: str = ""

    @property
    def form(self) -> Form:
        assert self.outline is not None
        return self.settings.family.form(self.outline)

    @property
    def parameters(self) -> Parameters:
        return self.settings.parameters(self.form)

    def time_value(self, moneyness: Floats, maturity: Floats) -> Floats:
        """The surface: an out-of-the-money price over the discounted forward."""
        assert self.fit is not None
        form, values = self.form, np.empty(len(moneyness))
        order = np.argsort(maturity, kind="stable")
        for start in range(0, len(order), _BLOCK):
            rows = order[start : start + _BLOCK]
            values[rows] = form.at(moneyness[rows], maturity[rows])(self.fit.params)
        return values

    def volatility(self, moneyness: Floats, maturity: Floats) -> Floats:
        return _black.model_volatility(moneyness, maturity, self.time_value(moneyness, maturity))

    def _influence(self) -> tuple[Floats, Floats]:
        assert self.fit is not None
        form = self.form
        targets = self.chain.targets(self.settings.loss)
        return influence(targets, form, self.settings.parameters(form), self.fit)

    def covariance_root(self) -> Floats:
        """The matrix R for which RᵀR is the parameters' covariance."""
        return self._influence()[0]

    @cached_property
    def held_out(self) -> Floats:
        """For each quote that was fitted, its volatility in a fit without it."""
        return self._influence()[1]

    @cached_property
    def status(self) -> Ints:
        """The chain's status, with the outliers that the fit reveals."""
        chain, rows, status = self.chain, self.chain.rows, self.chain.status.copy()
        if self.fit is None:
            return status
        used = np.flatnonzero(status == Status.FITTED)
        status[used[self.fit.weights == 0]] = Status.OUTLIER
        spare = np.flatnonzero(status == Status.IN_THE_MONEY)
        if len(spare):
            x, years = chain.moneyness[spare], chain.maturity[spare]
            unit = (rows.discount * chain.forward)[spare]
            fair = unit * (self.time_value(x, years) + _black.intrinsic(x, rows.is_put[spare]))
            usual = unit * self.fit.deviation * 0.4 * np.sqrt(years)  # at the largest vega
            allowed = np.fmax(NO_WEIGHT * usual, 3 * rows.half_spread[spare]) + _GROSS * fair
            status[spare[np.abs(rows.price[spare] - fair) > allowed]] = Status.OUTLIER
        return status


def fit_period(chain: Chain, settings: FitSettings) -> Period:
    if not (chain.status == Status.FITTED).any():
        counts = np.bincount(chain.status)
        reasons = ", ".join(f"{Status(s).words}: {n:,}" for s, n in enumerate(counts) if n)
        return Period(chain, settings, failure=f"it has no usable quote ({reasons})")
    targets = chain.targets(settings.loss)
    outline = outline_of(targets)
    form = settings.family.form(outline)
    try:
        return Period(chain, settings, outline, calibrate(targets, form, settings.parameters(form)))
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        return Period(chain, settings, failure=str(error))
