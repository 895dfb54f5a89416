"""Fit any family to one period's quotes.

Descents alternate with new estimates of the quotes' noise, of which quotes are outliers, and of
the prior's variance components (by MacKay's evidence rule, as in Wood and Fasiolo, 2017).
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrmm

from bsbias._typing import Floats
from bsbias.models.surface.calibration import _noise
from bsbias.models.surface.calibration._descent import Iterate, NormalEquations, PenalisedLoss
from bsbias.models.surface.calibration._losses import Targets
from bsbias.models.surface.families._protocol import Form, Outline, Parameters

# Before any fit, as shares of the volatility: a quote's noise, and its distance from a rough start.
_FIRST_NOISE, _FIRST_MISFIT = 0.03, 0.2
# As shares of the volatility: the least noise, and the least that makes an outlier of a quote.
_LEAST_NOISE, _LEAST_OUTLIER = 1e-4, 2e-3
_SHARED_ERROR = 2.5  # so much further out is an outlier whose neighbours err with it
_MOST_ROUNDS, _SETTLED = 8, 0.25
_ROUGH, _FINE = 0.2, 0.02  # tolerances, as shares of the objective
_REACH = 0.04  # of the volatility: how far the fit may move on one Jacobian
_WELL_INSIDE, _CLEAR_GAIN = 0.75, 0.1  # shares of the quotes that are priced within their spreads
_FEWEST, _CONCENTRATIONS = 20, 6
_FACTOR_LIMITS = (1e-3, 1e3)


@dataclass(frozen=True)
class Calibration:
    """The estimate, with the ``factors`` of the prior's components and the quotes' ``weights``.

    ``fitted`` is the surface's volatility at each quote, and ``deviation`` the typical standard
    deviation of a quote about that.
    """

    params: Floats
    factors: Floats
    standard_errors: Floats
    weights: Floats
    fitted: Floats
    deviation: float
    effective_parameters: float
    converged: bool


def outline_of(targets: Targets) -> Outline:
    smooth = targets.smooth[0]
    k, overall = np.log(targets.moneyness), float(np.median(smooth))
    z = k / (overall * np.sqrt(targets.maturity))
    nearness = 1 / (0.25 + z**2) ** 2
    # In a thin expiry, a lone wild quote must not set the level.
    logs = np.clip(np.log(smooth / overall), -1.5, 1.5)
    mass = np.bincount(targets.expiry, nearness) + 0.1
    mean, centre = (np.bincount(targets.expiry, nearness * v) / mass for v in (logs, z))
    across = z - centre[targets.expiry]
    skew = (nearness * across) @ (logs - mean[targets.expiry]) / (nearness @ across**2 + 1)
    skew = float(np.clip(skew, -0.3, 0.3))
    return Outline(
        np.unique(targets.maturity),
        overall * np.exp(mean - skew * centre),
        skew,
        len(targets),
        (float(k.min()), float(k.max())),
        (float(smooth.min()), float(smooth.max())),
    )


def prior_variance(parameters: Parameters, factors: Floats) -> Floats:
    if parameters.components is None:
        return parameters.variance
    return np.asarray(parameters.variance + factors @ parameters.components)


def _updated_factors(equations: NormalEquations, parameters: Parameters, factors: Floats) -> Floats:
    if parameters.components is None:
        return factors
    for _ in range(2):
        variance = prior_variance(parameters, factors)
        root, offset = equations.root(variance), equations.point.params - parameters.mean
        offset = offset + root.T @ (root @ (equations.score - offset / variance))
        shares = factors[:, None] * parameters.components / variance
        learnt = shares @ (1 - np.einsum("ij,ij->j", root, root) / variance)
        # One imagined coefficient of the usual size steadies a component that has few.
        factors = (factors * (shares @ (offset**2 / variance)) + 1) / (learnt + 1)
        factors = np.clip(factors, *_FACTOR_LIMITS)
    return factors


def _root(equations: NormalEquations, parameters: Parameters, factors: Floats) -> Floats:
    """The matrix R for which RᵀR is the parameters' covariance."""
    root = equations.root(prior_variance(parameters, factors))
    root[:, parameters.lower == parameters.upper] = 0.0
    return root


def _leverage(equations: NormalEquations, root: Floats) -> tuple[Floats, Floats]:
    """The variance of each quote's fitted value, and 1 − its leverage."""
    spread = dtrmm(1.0, root, equations.origin.jacobian.T, lower=True)
    with np.errstate(over="ignore", invalid="ignore"):
        fitted = np.einsum("ij,ij->j", spread, spread) * equations.origin.slope**2
    fitted = np.fmin(fitted, 1e100)
    return fitted, np.maximum(1 - equations.roots**2 * fitted, 1e-6)


class _Calibrator:
    def __init__(self, targets: Targets, form: Form, parameters: Parameters) -> None:
        self.targets, self.parameters = targets, parameters
        self.prices = form.at(targets.moneyness, targets.maturity)
        components = parameters.components
        self.factors = np.ones(0 if components is None else len(components))
        smooth = targets.smooth[0]
        self.per_volatility = targets.per_volatility()
        self.size = float(np.median(smooth * self.per_volatility))
        self.resolution = self._resolution(smooth)
        self.variance = (_FIRST_NOISE * self.size) ** 2 + (self.resolution / 2) ** 2
        self.guess = (self.resolution / 2) ** 2 if targets.has_spreads else self.variance
        self.trust = self._first_trust()

    def _resolution(self, volatility: Floats) -> Floats:
        return np.minimum(self.targets.resolution * self.targets.slope(volatility), 1e3 * self.size)

    def _first_trust(self) -> Floats:
        targets, (smooth, flanked) = self.targets, self.targets.smooth
        centre = np.where(flanked, smooth, np.median(smooth))
        usual = np.where(flanked, 2 * _FIRST_NOISE, _FIRST_MISFIT)
        usual = np.hypot(usual, self.resolution / (centre * self.per_volatility) / 2)
        trust = _noise.hampel(np.abs(targets.volatility / centre - 1) / usual)
        return trust if trust.any() else np.ones(len(trust))

    @property
    def objective(self) -> PenalisedLoss:
        prior = prior_variance(self.parameters, self.factors)
        return PenalisedLoss(self.targets, self.parameters, self.trust / self.variance, prior)

    def descend(
        self, equations: NormalEquations, tolerance: float, most: int
    ) -> tuple[NormalEquations, bool]:
        """A family of few parameters is solved more finely, and never with an old Jacobian."""
        if self.parameters.components is None:
            return self.objective.descend(equations, tolerance**2 / 4, most, 0.0)
        return self.objective.descend(equations, tolerance, most, _REACH * self.size)

    def best_start(self) -> NormalEquations:
        objective = self.objective
        points = (Iterate.at(self.prices, self.targets, each) for each in self.parameters.starts)
        starts = (objective.linearised(point) for point in points if objective(point) < np.inf)
        ends = [self.descend(start, _ROUGH, 30)[0] for start in starts]
        if not ends:
            raise FloatingPointError("the family has no finite prices at its starting values")
        return min(ends, key=lambda end: objective(end.point))

    def reweigh(self, equations: NormalEquations) -> float:
        """Estimate the noise and the outliers again, and say how much the weights changed."""
        targets, point, before = self.targets, equations.point, (self.trust, self.variance)
        fitted, rest = _leverage(equations, _root(equations, self.parameters, self.factors))
        self.resolution = self._resolution(targets.volatility_at(point.errors))
        errors = point.errors / np.sqrt(rest)
        noise, total = _noise.variances(
            targets, point.errors, rest, self.resolution, self.trust > 0, self.guess
        )
        # Where misfit outweighs noise, unequal weights would make it another loss.
        share = np.median(1 - noise / total) if self.parameters.components is None else 0.0
        self.variance = total ** (1 - share) * np.median(total) ** share
        self.variance += (_LEAST_NOISE * self.size) ** 2
        floor = np.maximum((_LEAST_OUTLIER * self.size) ** 2, (self.resolution / 3) ** 2)
        # The surface's own uncertainty shrinks with the noise.
        unsure = fitted / rest * np.minimum(self.variance / before[1], 1)
        alone = np.abs(point.errors / rest) / np.sqrt(np.maximum(total, floor) + unsure)
        centre, flanked = targets.running_median(errors), targets.smooth[1]
        local = np.abs(errors - centre) / np.sqrt(np.maximum(noise, floor))
        local = np.where(flanked & (rest > 0.5), local, np.inf)
        trust = _noise.hampel(np.clip(local, alone / _SHARED_ERROR, alone))
        self.trust = trust if trust.any() else before[0]
        moved = np.abs(np.log(self.variance / before[1])).mean() / 2
        return float(moved + np.abs(self.trust - before[0]).sum() / np.sqrt(len(targets)))

    def _step(
        self, equations: NormalEquations, tolerance: float, most: int
    ) -> tuple[NormalEquations, bool]:
        """A descent under new weights and variance components."""
        near = equations.drift() < _REACH * self.size and self.parameters.components is not None
        equations = self.objective.linearised(equations.point, equations.origin if near else None)
        self.factors = _updated_factors(equations, self.parameters, self.factors)
        return self.descend(equations, tolerance, most)

    def settle(self, equations: NormalEquations) -> tuple[NormalEquations, bool]:
        for _ in range(_MOST_ROUNDS):
            if self.reweigh(equations) < _SETTLED:
                break
            equations = self._step(equations, _ROUGH, 30)[0]
        return self._step(equations, _FINE, 200)

    def inside(self, equations: NormalEquations) -> float:
        """The share of the quotes that a fit without each would price within its spread."""
        rest = _leverage(equations, _root(equations, self.parameters, self.factors))[1]
        return float(np.mean(np.abs(equations.point.errors / rest) <= self.resolution))

    def concentrate(self, equations: NormalEquations) -> NormalEquations:
        """Follow the quotes that agree, under Geman and McClure's loss at a shrinking scale."""
        first = np.median(np.abs(equations.point.errors) / self.resolution)
        for scale in np.geomspace(max(2 * first, 2.0), 1.0, _CONCENTRATIONS):
            self.trust = (1 + (equations.point.errors / (scale * self.resolution)) ** 2) ** -2
            self.variance = (scale * self.resolution / 2) ** 2
            equations = self._step(equations, _ROUGH, 30)[0]
        self.trust = _noise.hampel(3 * np.abs(equations.point.errors) / self.resolution)
        return self._step(equations, _ROUGH, 30)[0]


def calibrate(targets: Targets, form: Form, parameters: Parameters) -> Calibration:
    state = _Calibrator(targets, form, parameters)
    equations, converged = state.settle(state.best_start())
    # So many outliers that they pass for noise still leave most quotes agreeing within spreads.
    judged = targets.has_spreads and parameters.components is not None and len(targets) >= _FEWEST
    if judged and np.mean(np.abs(equations.point.errors) <= state.resolution) < _WELL_INSIDE:
        other = copy(state)
        found = other.concentrate(equations)
        if other.inside(found) > max(0.5, state.inside(equations) + _CLEAR_GAIN):
            state, (equations, converged) = other, other.settle(found)
    root = _root(equations, parameters, state.factors)
    variances = np.einsum("ij,ij->j", root, root)
    learnt = 1 - variances / prior_variance(parameters, state.factors)
    return Calibration(
        equations.point.params,
        state.factors,
        np.sqrt(variances),
        state.objective.weights,
        targets.volatility_at(equations.point.errors),
        float(np.median(np.sqrt(state.variance) / state.per_volatility)),
        float(learnt[parameters.lower < parameters.upper].sum()),
        converged,
    )


def influence(
    targets: Targets, form: Form, parameters: Parameters, fit: Calibration
) -> tuple[Floats, Floats]:
    """The covariance's root, and each quote's volatility in a fit without it, to first order."""
    point = Iterate.at(form.at(targets.moneyness, targets.maturity), targets, fit.params)
    equations = NormalEquations.at(point, point, fit.weights, parameters)
    root = _root(equations, parameters, fit.factors)
    return root, targets.volatility_at(point.errors / _leverage(equations, root)[1])
