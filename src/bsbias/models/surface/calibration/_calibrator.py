"""Fit any family to one period's quotes.

Descents alternate with new estimates of the quotes' noise, of which quotes are outliers, and of
the prior's variance components (by MacKay's evidence rule, as in Wood and Fasiolo, 2017).
"""

from __future__ import annotations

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
_ROUGH, _FINE = 0.2, 1e-4
_FACTOR_LIMITS = (1e-3, 1e3)


@dataclass(frozen=True)
class Calibration:
    """The estimate, with the ``factors`` of the prior's components and the quotes' ``weights``.

    ``held_out`` is each quote's volatility in a fit without it, to first order. ``deviation`` is
    the typical standard deviation of a quote about the surface, in volatility.
    """

    params: Floats
    factors: Floats
    standard_errors: Floats
    weights: Floats
    held_out: Floats
    fitted: Floats
    deviation: float
    effective_parameters: float
    converged: bool


def outline_of(targets: Targets) -> Outline:
    smooth, _ = _noise.running_median(targets.volatility, targets.expiry)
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


class _Calibrator:
    def __init__(self, targets: Targets, form: Form, parameters: Parameters) -> None:
        self.targets, self.parameters = targets, parameters
        self.prices = form.at(targets.moneyness, targets.maturity)
        components = parameters.components
        self.factors = np.ones(0 if components is None else len(components))
        self.smooth = _noise.running_median(targets.volatility, targets.expiry)[0]
        per_volatility = targets.per_volatility()
        self.size = float(np.median(self.smooth * per_volatility))
        self.resolution = self._resolution(self.smooth)
        self.variance = (_FIRST_NOISE * self.size) ** 2 + (self.resolution / 2) ** 2
        self.guess = (self.resolution / 2) ** 2 if targets.has_spreads else self.variance
        self.trust = self._first_trust(per_volatility)

    def _resolution(self, volatility: Floats) -> Floats:
        return np.minimum(self.targets.resolution * self.targets.slope(volatility), 1e3 * self.size)

    def _first_trust(self, per_volatility: Floats) -> Floats:
        targets = self.targets
        flanked = _noise.running_median(targets.volatility, targets.expiry)[1]
        centre = np.where(flanked, self.smooth, np.median(self.smooth))
        usual = np.where(flanked, 2 * _FIRST_NOISE, _FIRST_MISFIT)
        usual = np.hypot(usual, self.resolution / (centre * per_volatility) / 2)
        trust = _noise.hampel(np.abs(targets.volatility / centre - 1) / usual)
        return trust if trust.any() else np.ones(len(trust))

    @property
    def objective(self) -> PenalisedLoss:
        prior = prior_variance(self.parameters, self.factors)
        return PenalisedLoss(self.targets, self.parameters, self.trust / self.variance, prior)

    def best_start(self) -> tuple[Iterate, Iterate]:
        objective, starts = self.objective, self.parameters.starts
        tolerance = _ROUGH if self.parameters.components is not None else _ROUGH / 20
        points = (Iterate.at(self.prices, self.targets, start) for start in starts)
        ends = [objective.descend(p, tolerance, 30)[:2] for p in points if objective(p) < np.inf]
        if not ends:
            raise FloatingPointError("the family has no finite prices at its starting values")
        return min(ends, key=lambda pair: objective(pair[0]))

    def leverage(self, near: Iterate) -> tuple[Floats, Floats, Floats]:
        """The covariance's root, and each quote's fitted variance and 1 − leverage."""
        objective = self.objective
        root = NormalEquations.at(near, objective.weights, self.parameters).root(objective.variance)
        root[:, self.parameters.lower == self.parameters.upper] = 0.0
        spread = dtrmm(1.0, root, near.jacobian.T, lower=True)
        fitted = np.einsum("ij,ij->j", spread, spread)
        return root, fitted, np.maximum(1 - objective.weights * fitted, 1e-6)

    def reweigh(self, point: Iterate, near: Iterate) -> float:
        """Estimate the noise and the outliers again, and say how much the weights changed."""
        targets, before = self.targets, (self.trust, self.variance)
        _, fitted, rest = self.leverage(near)
        self.resolution = self._resolution(targets.volatility_at(point.errors))
        errors = point.errors / np.sqrt(rest)
        noise, total = _noise.variances(
            targets, errors, self.resolution, self.trust > 0, self.guess
        )
        # Where misfit outweighs noise, unequal weights would make it another loss.
        share = np.median(1 - noise / total) if self.parameters.components is None else 0.0
        self.variance = total ** (1 - share) * np.median(total) ** share
        self.variance += (_LEAST_NOISE * self.size) ** 2
        floor = np.maximum((_LEAST_OUTLIER * self.size) ** 2, (self.resolution / 3) ** 2)
        # The surface's own uncertainty shrinks with the noise.
        unsure = fitted / rest * np.minimum(self.variance / before[1], 1)
        alone = np.abs(point.errors / rest) / np.sqrt(np.maximum(total, floor) + unsure)
        centre, flanked = _noise.running_median(errors, targets.expiry)
        local = np.abs(errors - centre) / np.sqrt(np.maximum(noise, floor))
        local = np.where(flanked & (rest > 0.5), local, np.inf)
        trust = _noise.hampel(np.clip(local, alone / _SHARED_ERROR, alone))
        self.trust = trust if trust.any() else before[0]
        moved = np.abs(np.log(self.variance / before[1])).mean() / 2
        return float(moved + np.abs(self.trust - before[0]).sum() / np.sqrt(len(targets)))


def calibrate(targets: Targets, form: Form, parameters: Parameters) -> Calibration:
    state = _Calibrator(targets, form, parameters)
    point, near = state.best_start()
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        last = state.reweigh(point, near) < _SETTLED or not rounds_left
        equations = NormalEquations.at(point, state.objective.weights, parameters)
        state.factors = _updated_factors(equations, parameters, state.factors)
        fine = _FINE if parameters.components is None else _ROUGH / 20
        tolerance, most = (fine, 200) if last else (_ROUGH, 30)
        point, near, converged = state.objective.descend(equations, tolerance, most)
        if last:
            break
    root, _, rest = state.leverage(near)
    return Calibration(
        point.params,
        state.factors,
        np.sqrt(np.einsum("ij,ij->j", root, root)),
        state.objective.weights,
        targets.volatility_at(point.errors / rest),
        targets.volatility_at(point.errors),
        float(np.median(np.sqrt(state.variance) / targets.per_volatility())),
        float((1 - rest).sum()),
        converged,
    )


def covariance_root(
    targets: Targets, form: Form, parameters: Parameters, fit: Calibration
) -> Floats:
    """The matrix R for which RᵀR is the covariance of a calibration's parameters."""
    point = Iterate.at(form.at(targets.moneyness, targets.maturity), targets, fit.params)
    equations = NormalEquations.at(point, fit.weights, parameters)
    root = equations.root(prior_variance(parameters, fit.factors))
    root[:, parameters.lower == parameters.upper] = 0.0
    return root
