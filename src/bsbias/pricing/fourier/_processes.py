"""The independent parts of a log return: a diffusion, Heston's variance, and Merton's jumps.

Each gives its cumulant generating function, log E[(S/F)^z] at a complex z, where F is the forward
and S the price at expiry, and its present rate of variance. A parameter is one number, or a column
that broadcasts with z.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from bsbias.pricing._arguments import Floats, Ints

Complex = NDArray[np.complex128]


def _expm1(z: Complex) -> Complex:
    """By the tangent of the half angle, which is several times faster than NumPy's three sines."""
    tangent, growth, value = np.tan(z.imag / 2), np.expm1(z.real), np.empty_like(z)
    value.imag = (2 + 2 * growth) * tangent / (1 + tangent**2)
    value.real = growth - value.imag * tangent
    return value


def _log1p(z: Complex) -> Complex:
    """NumPy's loses the digits of a small complex argument."""
    value = np.empty_like(z)
    value.real = np.log1p(z.real * (2 + z.real) + z.imag**2) / 2
    value.imag = np.arctan2(z.imag, 1 + z.real)
    return value


class Diffusion(NamedTuple):
    """Black and Scholes' constant volatility."""

    volatility: Any

    @property
    def variance(self) -> Any:
        return self.volatility**2

    def cumulant(self, z: Complex, maturity: Floats) -> Complex:
        return np.asarray(z * (z - 1) * (self.volatility**2 * maturity / 2))

    def with_gradient(self, z: Complex, maturity: Floats) -> list[Complex]:
        """The cumulant, then its derivative in each parameter."""
        return [self.cumulant(z, maturity), z * (z - 1) * (self.volatility * maturity)]

    def has_moment(self, power: Floats, maturity: Floats) -> Any:
        return True

    def covariation(self, z: Complex, maturity: Floats) -> Complex:
        """The rate of covariance between the returns on the share and on a claim to S^z."""
        return np.asarray(self.volatility**2 * z)


class _Riccati(NamedTuple):
    """The terms of the solution to Heston's Riccati equation."""

    b: Complex
    root: Complex
    limit: Complex  # of the loading, as the maturity grows
    horizon: Complex  # (1 − exp(−root·T)) / root
    y: Complex
    log_ratio: Complex  # log(1 + y) / y
    loading: Complex  # the cumulant's slope in v0
    integral: Complex  # the loading's integral over maturity, which is the slope in κθ


class Variance(NamedTuple):
    """Heston's square-root variance. ``sigma`` must be positive, but may be tiny."""

    v0: Any
    kappa: Any
    theta: Any
    sigma: Any
    rho: Any

    @property
    def variance(self) -> Any:
        return self.v0

    def expected_total(self, maturity: Floats) -> Floats:
        """The expected integral of the variance up to expiry."""
        weight = exprel(-self.kappa * maturity)
        return np.asarray((self.v0 * weight + self.theta * (1 - weight)) * maturity)

    def cumulant(self, z: Complex, maturity: Floats) -> Complex:
        terms = self._solve(z, maturity)
        return np.asarray(self.v0 * terms.loading + self.kappa * self.theta * terms.integral)

    def with_gradient(self, z: Complex, maturity: Floats) -> list[Complex]:
        """The cumulant, then its derivative in each parameter."""
        b, root, limit, horizon, y, log_ratio, loading, integral = self._solve(z, maturity)
        half, drift, square = z * (z - 1) / 2, self.kappa * self.theta, self.sigma**2
        over_root, damping = 1 / root, 1 / (1 + y)
        log_slope = np.where(np.abs(y) < 1e-6, -0.5, (damping - log_ratio) / y)
        # The chain rule, backwards: through y, the horizon and the limit to b and σ².
        by_y = -self.v0 * loading * damping - drift * limit * horizon * log_slope
        by_horizon = self.v0 * half * damping + limit * (by_y * (square / 2) - drift * log_ratio)
        by_log_limit = (drift * integral + by_y * y) * over_root
        by_root = by_horizon * ((maturity - horizon) * over_root - maturity * horizon) * over_root
        by_b = by_root * b - by_log_limit
        by_square = (by_y * horizon + by_log_limit) * limit / 2 - by_root * half
        return [
            self.v0 * loading + drift * integral,
            loading,
            self.theta * integral + by_b,
            self.kappa * integral,
            2 * self.sigma * by_square - self.rho * z * by_b,
            -self.sigma * z * by_b,
        ]

    def has_moment(self, power: Floats, maturity: Floats) -> Any:
        """Whether E[S^power] is finite, for a power outside [0, 1]."""
        b = self.kappa - self.rho * self.sigma * power
        square = self._discriminant(power)
        root = np.sqrt(np.abs(square))
        angle = root * maturity / 2
        return np.where(square < 0, angle < np.arctan2(root, -b), root + b * np.tanh(angle) > 0)

    def covariation(self, z: Complex, maturity: Floats) -> Complex:
        """The rate of covariance between the returns on the share and on a claim to S^z."""
        return np.asarray(self.v0 * (z + self.rho * self.sigma * self._solve(z, maturity).loading))

    def _discriminant(self, z: Any) -> Any:
        """b² − σ²z(z − 1), arranged so that nothing cancels as ρ nears ±1."""
        slope = self.sigma * (self.sigma - 2 * self.kappa * self.rho)
        return self.kappa**2 + z * (slope - z * (self.sigma**2 * (1 - self.rho**2)))

    def _solve(self, z: Complex, maturity: Floats) -> _Riccati:
        """Albrecher and others' form, which crosses no branch cut, with no division by σ."""
        a, b = z * (z - 1), self.kappa - self.rho * self.sigma * z
        root = np.sqrt(self._discriminant(z))
        limit, horizon = a / (b + root), -_expm1(root * -maturity) / root
        y = limit * horizon * (self.sigma**2 / 2)
        log_ratio = _log1p(y) / y
        loading, integral = a * horizon / (2 + 2 * y), limit * (maturity - horizon * log_ratio)
        return _Riccati(b, root, limit, horizon, y, log_ratio, loading, integral)


class Jumps(NamedTuple):
    """Merton's Poisson jumps, whose logarithms are normal, less their expected growth."""

    intensity: Any
    mean: Any
    std: Any

    @property
    def variance(self) -> Any:
        return self.intensity * (self.growth(2) - 2 * self.growth(1))

    def growth(self, z: Any) -> Any:
        """E[J^z] − 1, where one jump multiplies the price by J."""
        return np.expm1(z * (self.mean + z * (self.std**2 / 2)))

    def cumulant(self, z: Complex, maturity: Floats) -> Complex:
        return np.asarray(self.intensity * maturity * (self.growth(z) - z * self.growth(1)))

    def with_gradient(self, z: Complex, maturity: Floats) -> list[Complex]:
        """The cumulant, then its derivative in each parameter."""
        at_z, at_one, count = self.growth(z), self.growth(1), self.intensity * maturity
        excess = at_z - z * at_one
        by_std = count * self.std * z * (z * (1 + at_z) - (1 + at_one))
        return [count * excess, maturity * excess, count * z * (at_z - at_one), by_std]

    def covariation(self, z: Complex, maturity: Floats) -> Complex:
        """The rate of covariance between the returns on the share and on a claim to S^z."""
        return np.asarray(self.intensity * (self.growth(z + 1) - self.growth(z) - self.growth(1)))


class Laws(NamedTuple):
    """Several distributions of the log return. Each array has one value for each of them."""

    maturity: Floats
    diffusion: Diffusion | Variance
    jumps: Jumps | None = None

    @property
    def parts(self) -> list[Diffusion | Variance | Jumps]:
        return [self.diffusion] if self.jumps is None else [self.diffusion, self.jumps]

    def column(self, which: Ints) -> Laws:
        """The chosen laws down a column, to broadcast with a row of z for each."""
        parts: list[Any] = [
            type(part)(*(v[which, None] if isinstance(v, np.ndarray) else v for v in part))
            for part in self.parts
        ]
        return Laws(self.maturity[which, None], *parts)

    def cumulant(self, z: Complex) -> Complex:
        value = self.diffusion.cumulant(z, self.maturity)
        return value if self.jumps is None else value + self.jumps.cumulant(z, self.maturity)

    def envelope(self, z: Complex) -> Floats:
        """A bound on the cumulant's real part that, unlike that of jumps, falls steadily."""
        value = self.diffusion.cumulant(z, self.maturity).real
        if self.jumps is None:
            return value
        return np.asarray(
            value + self.jumps.cumulant(z.real[:, :1].astype(complex), self.maturity).real
        )
