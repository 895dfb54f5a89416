"""Out-of-the-money prices on a forward of 1, by Lewis's (2001) integral.

With k the log strike, ψ the cumulant generating function and z = p + iu, the price is

    exp((1 − p)k) / π · ∫ Re[exp(ψ(z) − iuk) / (z(z − 1))] du   over u > 0

for a call if p > 1, and for a put if p < 0. Most options take p = ½, where the same integral gives
their distance from a Black-Scholes price. That has an absolute error, which would swamp a price far
in the wings. Those take a p near the integrand's saddle point (Lord and Kahl 2007), where the error
is relative, so that they too have an implied volatility.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bsbias.pricing._arguments import TINY, Floats, Ints
from bsbias.pricing._black_scholes import black_value
from bsbias.pricing.fourier import _filon
from bsbias.pricing.fourier._processes import Complex, Laws

# From laws and z to the cumulant, followed by any changes in it whose effect on prices is wanted.
Terms = Callable[[Laws, Complex], list[Complex]]

_OCTAVES = 2.0 ** np.arange(44)
_POWERS = 2.0 ** (np.arange(320) / 16 - 2)  # the distances of p from [0, 1] that are tried
_ROUNDNESS = np.gcd(np.arange(len(_POWERS)), 64)
_SLACK = 7.0  # how far, in logs, the integrand may stand above its height at the saddle point


class Accuracy(NamedTuple):
    """The error allowed in a panel, the most panels to halve at once, and where the wings begin."""

    tolerance: float
    most: int
    wings: float


def cumulant_alone(laws: Laws, z: Complex) -> list[Complex]:
    return [laws.cumulant(z)]


def time_values(
    laws: Laws,
    k: Floats,
    law: Ints,
    accuracy: Accuracy,
    terms: Terms = cumulant_alone,
    strikes: _filon.FixedStrikes | None = None,
) -> tuple[Floats, Floats]:
    """A row for each option, of its price and the changes in it; and each price's likely error.

    ``law`` is each option's place in ``laws``. ``strikes``, made from the same ``k`` and ``law``,
    saves work between calls.
    """
    every = laws.column(np.arange(len(laws.maturity)))
    z = 0.5 + 1j * np.append(0.0, _OCTAVES)[None]
    envelope = every.envelope(z)
    variance = np.maximum(-8 * envelope[:, 0], TINY)  # the control's, which matches at u = 0

    def integrand(u: Floats, owner: Ints) -> Complex:
        values, a = _functions(terms(laws.column(owner), 0.5 + 1j * u)), -0.25 - u * u
        values[:, 0] -= np.exp(a * (variance[owner, None] / 2))
        values *= (1 / (np.pi * a))[:, None]
        return values

    heights = np.maximum(envelope[:, 1:], -variance[:, None] / 2 * _OCTAVES**2)
    last = _last_octave(heights - np.log(_OCTAVES), accuracy.tolerance)
    first = np.clip(np.floor(-np.log2(variance) / 2) - 2, 0, last).astype(np.intp)
    panels = _filon.expand(integrand, first, last, accuracy.tolerance, accuracy.most)
    values = _filon.integrate(panels, k, law) if strikes is None else strikes.integrate(panels)
    root = np.exp(k / 2)
    values[:, 0] += black_value(np.exp(-np.abs(k) / 2), np.exp(np.abs(k) / 2), variance[law] ** 0.5)
    wings = np.flatnonzero(values[:, 0] < accuracy.wings)
    values, error = values * root[:, None], panels.error[law] * root
    if len(wings):
        rows, far, far_error = _wings(laws, k[wings], law[wings], accuracy, terms)
        values[wings[rows]], error[wings[rows]] = far, far_error
    values[:, 0] = np.clip(values[:, 0], 0.0, np.minimum(root * root, 1.0))
    return values, error


def _functions(terms: list[Complex]) -> Complex:
    """exp(ψ), and its change with each change in ψ, along a middle axis."""
    value = np.exp(terms[0])
    return np.stack([value, *(value * change for change in terms[1:])], axis=1)


def _last_octave(log_tail: Floats, tolerance: float) -> Ints:
    """The first octave from which the rest of the integral is negligible."""
    matters = log_tail[:, :-1] > np.log(tolerance)
    return np.asarray((matters * np.arange(1, len(_OCTAVES))).max(axis=1))


def _wings(
    laws: Laws, k: Floats, law: Ints, accuracy: Accuracy, terms: Terms
) -> tuple[Ints, Floats, Floats]:
    """The rows that a contour near the saddle point suits better, and their values and errors."""
    sides, side = np.unique(2 * law + (k > 0), return_inverse=True)
    chosen, powers = laws.column(sides // 2), np.where(sides[:, None] % 2, 1 + _POWERS, -_POWERS)
    with np.errstate(all="ignore"):
        cumulant = chosen.cumulant(powers + 0j).real
        # A margin keeps the contour off the singularity where the moments end.
        exists = chosen.diffusion.has_moment(1.002 * powers, chosen.maturity)
        cumulant = np.where(exists & np.isfinite(cumulant), cumulant, np.inf)
    scales = cumulant[side] + (1 - powers[side]) * k[:, None] - np.log(np.abs(powers))[side]
    least = scales.min(axis=1)
    # Of the powers that are near enough, neighbouring strikes tend to share the roundest.
    step = (_ROUNDNESS * (scales <= least[:, None] + _SLACK)).argmax(axis=1)
    scale = scales[np.arange(len(k)), step]
    better = np.flatnonzero(scale < k / 2 - 3)
    live = better[least[better] > np.log(TINY)]
    error = np.zeros(len(k))
    if not len(live):
        return better, error[better, None], error[better]

    contours, contour = np.unique(side[live] * len(_POWERS) + step[live], return_inverse=True)
    p, peak = powers.ravel()[contours, None], cumulant.ravel()[contours, None]
    owners = sides[contours // len(_POWERS)] // 2

    def integrand(u: Floats, owner: Ints) -> Complex:
        z = p[owner] + 1j * u
        value, *changes = terms(laws.column(owners[owner]), z)
        weight = np.abs(p[owner]) / (np.pi * z * (z - 1))
        return np.asarray(_functions([value - peak[owner], *changes]) * weight[:, None])

    tolerance = 10 * accuracy.tolerance
    heights = laws.column(owners).envelope(p + 1j * _OCTAVES) - peak
    last = _last_octave(heights + np.log(np.abs(p) / _OCTAVES), tolerance)
    first = np.clip(np.floor(np.log2(np.abs(p[:, 0]))) - 4, -2, last).astype(np.intp)
    panels = _filon.expand(integrand, first, last, tolerance, accuracy.most)
    found = _filon.integrate(panels, k[live], contour)
    # What is too small even for this contour is put at the contour's resolution.
    found[found[:, 0] < tolerance] = tolerance * (np.arange(found.shape[1]) == 0)
    values = np.zeros((len(k), found.shape[1]))
    values[live] = found * np.exp(scale[live, None])
    error[live] = panels.error[contour] * np.exp(scale[live])
    return better, values[better], error[better]
