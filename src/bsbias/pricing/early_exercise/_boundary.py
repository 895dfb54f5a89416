"""The exercise boundary of an American put, and the premium that follows from it.

The method is Andersen, Lake and Offengenden's (2016): the boundary's squared logarithm is a
polynomial through a few Chebyshev nodes, and its integral equation holds at each node. Here the
equation is that of smooth pasting, and Newton's method solves all nodes together.

The strike and the maturity are the units, so a put is its ``r`` = rate·T, ``q`` = yield·T and
``s`` = σ√T. A boundary is its ``depth``, log(limit / boundary) / s at each node, where the limit is
the boundary at expiry. Rows run along the last axis of every array.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import ndtr

from bsbias.pricing._arguments import TINY, Floats
from bsbias.pricing._normal import ROOT_TWO_PI, mills

# A boundary nears the perpetual one as exp(-decay · time), and is held flat past this exponent.
_SETTLED = 6.0
_BLOCK = 1024


class _Scheme(NamedTuple):
    """Nodes and weights on a horizon of 1; ``inner`` serves the boundary, ``outer`` the price."""

    times: Floats
    inner_lags: Floats
    inner_weights: Floats
    inner_basis: Floats
    outer_times: Floats
    outer_weights: Floats
    outer_basis: Floats

    @classmethod
    def of(cls, nodes: int, inner: int, outer: int) -> "_Scheme":
        knots = np.cos(2 * np.pi * np.arange(nodes)[::-1] / (2 * nodes - 1))
        times = ((1 + knots[:, None]) / 2) ** 2
        fit = np.linalg.inv(np.sqrt(times) * chebyshev.chebvander(knots, nodes - 1))

        def basis(at: Floats) -> Floats:
            terms = chebyshev.chebvander(2 * np.sqrt(at) - 1, nodes - 1)
            return np.asarray(np.sqrt(at)[..., None] * terms @ fit)

        (points, weights), last = _quadrature(inner), _quadrature(outer)
        return cls(
            times,
            (times * (1 - points))[..., None],
            (times * weights)[..., None],
            basis(times * points),
            last[0][:, None],
            last[1],
            basis(last[0]),
        )


def _quadrature(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre on (0, 1) in an angle, which straightens a square root at either end."""
    points, weights = legendre.leggauss(count)
    angle = (points + 1) * np.pi / 2
    return (1 - np.cos(angle)) / 2, weights * np.sin(angle) * np.pi / 4


NODES = 7
_SCHEME = _Scheme.of(NODES, 6, 12)
_SINGLE = _Scheme._make(part.astype(np.float32) for part in _SCHEME)


def log_limit(r: Floats, q: Floats) -> Floats:
    """The logarithm of the boundary at expiry."""
    return np.log(np.divide(r, q, out=np.ones_like(r), where=q > r))


def _horizon(r: Floats, q: Floats, s: Floats) -> Floats:
    """The share of the option's life in which the boundary still moves; smooth in ``s``."""
    excess = np.square((r + ((r - q) / s - s / 2) ** 2 / 2) / _SETTLED)
    return np.asarray(1 / np.sqrt(np.sqrt(np.sqrt(1 + np.square(np.square(excess))))))


def solve(r: Floats, q: Floats, s: Floats) -> Floats:
    """The depth of each put's boundary at each node, on the scale of its horizon."""
    horizon = _horizon(r, q, s)
    terms = np.array([r * horizon, q * horizon, s * np.sqrt(horizon)])
    depth = np.empty((len(_SCHEME.times), len(r)))
    for start in range(0, len(r), _BLOCK):
        depth[:, start : start + _BLOCK] = _newton(terms[:, start : start + _BLOCK])
    return depth


def _guess(r: Floats, q: Floats, s: Floats, times: Floats) -> Floats:
    """The known behaviour near expiry, bent towards the perpetual boundary."""
    root, limit = np.sqrt(times), log_limit(r, q) / s
    pull = 5 * np.maximum(r - q, 0) / s * root + 7 * r * times
    early = np.maximum(root * np.sqrt(np.log1p(1 / pull**2) + 1) + limit, 0.64 * root)
    drift = (r - q) / s - s / 2
    speed = np.sqrt(drift**2 + 2 * r) + np.abs(drift)
    power = np.where(drift > 0, speed, 2 * r / np.maximum(speed, TINY))
    perpetual = np.maximum(limit + np.log1p(s / np.maximum(power, 1e-100)) / s, 0.01)
    return np.asarray(-perpetual * np.expm1(-early / perpetual))


def _newton(terms: Floats) -> Floats:
    r, q, s = terms
    depth = _guess(r, q, s, _SCHEME.times)
    # The first steps need few digits, so take them in single precision wherever that has the range.
    with np.errstate(all="ignore"):
        single = terms.astype(np.float32)
        for _ in range(2):
            step = _eliminate(*_pasting(_SINGLE, depth.astype(np.float32), *single))
            step /= np.maximum(1, 2 * np.abs(step).max(axis=0))
            depth *= 1 - np.where(np.isfinite(step), step, 0)
    rows = np.arange(len(r))
    for _ in range(40):
        step = _eliminate(*_pasting(_SCHEME, depth[:, rows], r[rows], q[rows], s[rows]))
        size = np.abs(step).max(axis=0)
        depth[:, rows] *= 1 - step / np.maximum(1, 2 * size)
        rows = rows[size > 3e-4]  # the error left after a step is below its square
        if not len(rows):
            break
    return depth


def _pasting(
    scheme: _Scheme, depth: Floats, r: Floats, q: Floats, s: Floats
) -> tuple[Floats, Floats]:
    """How far each node is from a delta of -1, and the derivatives of that in log depth.

    The condition is ``held = earned``: two positive sums, whose log ratio is nearly quadratic.
    """
    times, lags, basis = scheme.times, scheme.inner_lags, scheme.inner_basis
    limit, drift, root = log_limit(r, q), (r - q) / s + s / 2, np.sqrt(lags)
    squares, interest = depth * depth, np.maximum(r, q)
    # One allocation and arithmetic in place: with temporaries, page faults double the time.
    work = np.empty((8, *basis.shape[:2], len(r)), r.dtype)
    past, size, d, carry, peak, growth, gain, spare = work
    _between(np.matmul(basis, squares, out=past), times[..., None] - lags, limit, size)
    np.subtract(past, depth[:, None], out=d)
    d *= 1 / root
    d += np.multiply(drift, root, out=spare)
    np.exp(np.multiply(-q, lags, out=carry), out=carry)
    carry *= scheme.inner_weights
    np.exp(np.multiply(np.square(d, out=peak), -0.5, out=peak), out=peak)
    peak *= carry
    peak *= 1 / (ROOT_TWO_PI * root)
    np.expm1(np.multiply(s, past, out=growth), out=growth)
    np.multiply(growth, interest / s, out=gain)
    gain += (interest - q) / s

    income = np.einsum("ikr,ikr->ir", carry, ndtr(d, out=spare)) if q.any() else 0.0
    d0, carry0 = (limit / s - depth) / np.sqrt(times) + drift * np.sqrt(times), np.exp(-q * times)
    paid, charged = np.maximum(q, 0), np.maximum(-q, 0)
    held = carry0 * ndtr(d0) + paid * income + TINY
    earned = np.einsum("ikr,ikr->ir", gain, peak) + charged * income + TINY

    # The slope in each past depth, first through d and then through the gain.
    slope = np.multiply(gain, d, out=spare)
    slope *= 1 / root
    slope += (paid * earned / held - charged)[:, None]
    own = np.einsum("ikr,ikr->ir", slope, peak) / earned
    own += carry0 * np.exp(-0.5 * d0 * d0) / (ROOT_TWO_PI * np.sqrt(times) * held)
    growth += 1
    slope -= np.multiply(growth, interest, out=growth)
    slope *= peak
    slope *= np.divide(past, size, out=size)
    jacobian = basis.transpose(0, 2, 1) @ slope
    jacobian *= squares
    jacobian /= earned[:, None]
    diagonal = np.arange(len(times))
    jacobian[diagonal, diagonal] -= own * depth
    return jacobian, np.log(held / earned)


def _eliminate(matrix: Floats, right: Floats) -> Floats:
    """Solve every row's small system in place. They are nearly triangular, so need no pivots."""
    for k in range(len(right) - 1):
        factor = matrix[k + 1 :, k] / matrix[k, k]
        matrix[k + 1 :, k + 1 :] -= factor[:, None] * matrix[k, k + 1 :]
        right[k + 1 :] -= factor * right[k]
    for k in reversed(range(len(right))):
        right[k] /= matrix[k, k]
        right[:k] -= matrix[:k, k] * right[k]
    return right


def premium(x: Floats, r: Floats, q: Floats, s: Floats, depth: Floats) -> Floats:
    """The premium of a put at log moneyness ``x`` above its boundary, and today's boundary."""
    values = np.empty((2, len(x)))
    for start in range(0, len(x), 2 * _BLOCK):
        rows = slice(start, start + 2 * _BLOCK)
        values[:, rows] = _integrate(x[rows], r[rows], q[rows], s[rows], depth[:, rows])
    return values


def _integrate(x: Floats, r: Floats, q: Floats, s: Floats, depth: Floats) -> tuple[Floats, Floats]:
    """Add up the interest less the dividends that exercise earns below the boundary.

    A boundary that stayed at today's level has a premium in closed form, which takes in all that
    is sharp at a small volatility or near the boundary. Quadrature adds what its rise is worth.
    """
    horizon = _horizon(r, q, s)
    scale = np.sqrt(horizon)
    limit = log_limit(r, q)
    level = limit - s * scale * depth[-1]
    boundary, x = np.exp(level), np.maximum(x, level)
    distance, drift = (x - level) / s, (r - q) / s - s / 2

    speed = np.sqrt(drift * drift + 2 * r + 1e-12)
    power = np.where(drift > 0, speed + drift, (2 * r + 1e-12) / (speed + np.abs(drift)))
    d2 = distance + drift
    early = np.exp(-distance * power) * ndtr(speed - distance)
    late = np.exp(-r - 0.5 * d2 * d2) * mills(-speed - distance) / ROOT_TWO_PI
    tilt = (drift - boundary * (drift + s)) / speed
    flat = ((1 - boundary) * (early + late) + tilt * (late - early)) / 2
    flat -= np.exp(-r) * ndtr(-d2) - np.exp(x - q) * ndtr(-d2 - s)

    waits = 1 - horizon * _SCHEME.outer_times
    root = np.sqrt(waits)
    past = _SCHEME.outer_basis @ (depth * depth)
    rise = scale * (depth[-1] - _between(past, _SCHEME.outer_times, limit, np.empty(past.shape)))
    low = -distance / root - drift * root
    high, spread = low + rise / root, s * root
    flow = r * np.exp(-r * waits) * (ndtr(high) - ndtr(low))
    if q.any():
        flow -= q * np.exp(x - q * waits) * (ndtr(high - spread) - ndtr(low - spread))
    return flat + horizon * (_SCHEME.outer_weights @ flow), boundary


def _between(square: Floats, times: Floats, limit: Floats, size: Floats) -> Floats:
    """Turn an interpolated squared depth into the depth, in place.

    Near expiry the polynomial can dip below zero, where it is bent smoothly upward. ``size`` is
    filled with the depth over twice its slope in the square.
    """
    np.square(square, out=size)
    size += times**2 * (1e-4 - 0.03 * np.expm1(limit)) ** 2
    square += np.sqrt(size, out=size)
    square *= 0.5
    return np.sqrt(square, out=square)
