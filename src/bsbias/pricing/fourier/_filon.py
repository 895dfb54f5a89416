"""The integral of Re[f(u)·exp(−iuk)] over u > 0, for many k at once, by Filon's method.

On each panel f is replaced by its Legendre series, whose terms integrate exactly against the
exponential. So the nodes need to follow f alone, however far the strike is from the money. Panels
start as octaves and are halved where the series has not converged.
"""

from collections.abc import Callable
from math import factorial, prod
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bsbias.pricing._arguments import Floats, Ints
from bsbias.pricing.fourier._processes import Complex

_ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
# From values at the nodes to the factors of jₙ, since ∫ Pₙ(t)·exp(−izt) dt = 2(−i)ⁿ·jₙ(z).
_PROJECTION = _WEIGHTS[:, None] * legendre.legvander(_NODES, _ORDER - 1)
_PROJECTION = _PROJECTION * [(2 * n + 1) * (-1j) ** n for n in range(_ORDER)]
_TAYLOR_REACH, _TAYLOR_TERMS = 4.0, 32
_PAIRS = 16_384  # of a panel and a strike, in one pass


class Panels(NamedTuple):
    """Series for several integrands, in order of the integrand that ``owner`` names.

    ``series`` has axes (panel, function, term): an integrand may be several functions, of which
    the first decides the panels. ``error`` estimates what each integrand's series leave out.
    """

    owner: Ints
    centre: Floats
    radius: Floats
    series: Complex
    error: Floats


def expand(
    integrand: Callable[[Floats, Ints], Complex],
    first: Ints,
    last: Ints,
    tolerance: float,
    most: int,
) -> Panels:
    """Cover 0 < u < 2**last, starting from a panel that ends at 2**first.

    ``integrand(u, owner)`` gives axes (panel, function, node). An integrand's panels stop being
    halved when more than ``most`` of them would be at once.
    """
    owner, octave = _ranges(first, np.maximum(last - first, 0) + 1)
    radius = 2.0 ** np.maximum(octave - 2, first[owner] - 1)
    centre = 2.0**octave - radius
    kept, error = [], np.zeros(len(first))
    while len(owner):
        values = integrand(centre[:, None] + radius[:, None] * _NODES, owner)
        series = (values.reshape(-1, _ORDER) @ _PROJECTION).reshape(values.shape)
        series *= radius[:, None, None]
        remainder = np.abs(series[:, 0, -2:]).sum(axis=1) / _ORDER
        split = (remainder > tolerance) & (radius > 1e-9 * np.maximum(centre, 1))
        split &= np.bincount(owner, split)[owner] <= most
        error += np.bincount(owner, remainder * ~split, len(first))
        kept.append([array[~split] for array in (owner, centre, radius, series)])
        owner, radius = owner[split].repeat(2), radius[split].repeat(2) / 2
        centre = centre[split].repeat(2) + radius * np.resize([-1, 1], len(radius))
    owner, centre, radius, series = (np.concatenate(arrays) for arrays in zip(*kept, strict=True))
    order = np.lexsort((centre, owner))
    return Panels(owner[order], centre[order], radius[order], series[order], error)


def integrate(panels: Panels, k: Floats, owner: Ints) -> Floats:
    """Each row's integrals, along the second axis; ``owner`` names the row's integrand."""
    counts = np.bincount(panels.owner)
    starts = np.cumsum(counts) - counts
    values = np.empty((len(k), panels.series.shape[1]))
    passes = np.flatnonzero(np.diff(np.cumsum(counts[owner]) // _PAIRS)) + 1
    for rows in np.split(np.arange(len(k)), passes):
        own = counts[owner[rows]]
        row, panel = _ranges(starts[owner[rows]], own)
        at = k[rows][row]
        sums = np.einsum("pfn,np->pf", panels.series[panel], _bessel(at * panels.radius[panel]))
        terms = (sums * np.exp(-1j * at * panels.centre[panel])[:, None]).real
        values[rows] = np.add.reduceat(terms, np.cumsum(own) - own)
    return values


class FixedStrikes:
    """`integrate` for rows that stay the same, with one matrix for each integrand's strikes.

    A panel's columns are made when it is first met. A calibration meets much the same panels at
    every step, and no answer depends on which were met before.
    """

    def __init__(self, k: Floats, owner: Ints) -> None:
        self._rows = [np.flatnonzero(owner == one) for one in range(owner.max(initial=-1) + 1)]
        self._k = k
        self._blocks: list[dict[float, Floats]] = [{} for _ in self._rows]
        self._latest: list[tuple[list[float], Floats]] = [([], k)] * len(self._rows)

    def integrate(self, panels: Panels) -> Floats:
        count, functions, _ = panels.series.shape
        series = panels.series.transpose(1, 0, 2).reshape(functions, count * _ORDER)
        series = np.ascontiguousarray(series).view(float)
        ends = np.searchsorted(panels.owner, np.arange(len(self._rows) + 1)).tolist()
        values = np.empty((len(self._k), functions))
        for one, rows in enumerate(self._rows):
            start, end = ends[one : one + 2]
            matrix = self._matrix(one, panels.centre[start:end], panels.radius[start:end])
            values[rows] = (series[:, 2 * _ORDER * start : 2 * _ORDER * end] @ matrix).T
        return values

    def _matrix(self, one: int, centre: Floats, radius: Floats) -> Floats:
        # Panels come from halving, so no two have the same centre.
        keys, blocks = centre.tolist(), self._blocks[one]
        known, matrix = self._latest[one]
        if keys == known:
            return matrix
        new = [place for place, key in enumerate(keys) if key not in blocks]
        if new:
            k = self._k[self._rows[one]]
            bessel = _bessel(np.outer(radius[new], k).ravel()).reshape(_ORDER, len(new), 1, len(k))
            phase = np.outer(centre[new], k)
            made = bessel * np.stack([np.cos(phase), np.sin(phase)], axis=1)
            blocks.update(zip(centre[new].tolist(), made.swapaxes(0, 1), strict=True))
        matrix = np.concatenate([blocks[key] for key in keys]).reshape(2 * _ORDER * len(keys), -1)
        self._latest[one] = keys, matrix
        return matrix


def _ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Ranges of whole numbers laid end to end: each number's range, and the number."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (starts + counts - np.cumsum(counts))[which]


def _taylor_coefficients() -> Floats:
    table = np.zeros((_ORDER, _TAYLOR_TERMS))
    for n in range(_ORDER):
        for m in range((_TAYLOR_TERMS - n + 1) // 2):
            table[n, n + 2 * m] = (-0.5) ** m / factorial(m) / prod(range(1, 2 * (n + m) + 2, 2))
    return table


_TAYLOR = _taylor_coefficients()


def _bessel(z: Floats) -> Floats:
    """Spherical Bessel functions j₀, j₁, … down the rows, many times faster than SciPy's.

    The recurrence loses digits in the last orders, but those multiply the series' least terms.
    """
    near = np.abs(z) < _TAYLOR_REACH
    small, large = z[near], z[~near]
    powers = np.ones((_TAYLOR_TERMS, len(small)))
    for n in range(1, _TAYLOR_TERMS):
        np.multiply(powers[n - 1], small, out=powers[n])
    far, inverse = np.empty((_ORDER, len(large))), 1 / large
    far[0] = np.sin(large) * inverse
    far[1] = (far[0] - np.cos(large)) * inverse
    for n in range(2, _ORDER):
        far[n] = (2 * n - 1) * inverse * far[n - 1] - far[n - 2]
    place = np.where(near, np.cumsum(near), len(small) + np.cumsum(~near)) - 1
    return np.concatenate([_TAYLOR @ powers, far], axis=1).take(place, axis=1)
