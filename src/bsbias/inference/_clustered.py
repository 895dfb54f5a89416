"""Clustered covariances that keep their level with few or unequal clusters.

Each cluster's score is enlarged for what the fit took out of it (Bell and McCaffrey 2002), and each
contrast has the degrees of freedom of the clusters that it really rests on. Two ways of clustering
are combined so that the result is never below either.

Everything here is in coordinates in which the regressors are orthonormal: a contrast c of the
parameters is the direction ``c @ root``, and their covariance is ``root @ meat @ root.T``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from bsbias._typing import Bools, Floats, Ints

Basis = Callable[[Ints], Floats]

# A cluster with less leverage than this changes a variance by under 2%, and needs no correction.
_LIGHT = 0.02
# With more than this, the fit has left nothing of the cluster's error to learn from.
_ALONE = 0.99
# The most of a contrast's variance that may come from such directions.
_MOST_UNSEEN = 0.25
_FEWEST_DEGREES = 0.25
_MOST_LASTING = 0.75
_ELEMENTS = 200_000
# Among many regressors a cluster has leverage in a few directions only, and a random sketch of
# this many finds them (Halko, Martinsson and Tropp 2011).
_SKETCH = 12
# To lend their size to a lone cluster's error, the others must outnumber the regressors by this.
_SPARE_CLUSTERS = 3


@dataclass(frozen=True)
class Clustering:
    """One way of clustering the rows.

    The squares of ``heavy @ direction``, summed by ``owner``, are the shares of a direction's
    variance that the heavy clusters hold. ``alone`` marks the rows of ``heavy`` that a single
    cluster determines. ``least_degrees`` is for a ``meat`` that was enlarged for safety.
    """

    name: str
    count: int
    meat: Floats
    heavy: Floats
    owner: Ints
    alone: Bools
    least_degrees: float = _FEWEST_DEGREES

    def _shares(self, directions: Floats, rows: Bools | slice = slice(None)) -> Floats:
        size = np.linalg.norm(directions, axis=1)
        return np.asarray((self.heavy[rows] @ directions.T / np.where(size > 0, size, 1)) ** 2)

    def degrees(self, directions: Floats) -> Floats:
        """The effective number of clusters behind each direction, less one."""
        firsts = np.flatnonzero(np.diff(self.owner, prepend=-1))
        shares = np.add.reduceat(self._shares(directions), firsts)
        even = np.maximum(1 - shares.sum(axis=0), 0) / self.count
        squares = ((shares + even) ** 2).sum(axis=0) + (self.count - len(shares)) * even**2
        return np.asarray(1 / squares - 1)

    def shortfall(self, directions: Floats) -> Floats:
        """The share of each variance that the usual formula misses, if errors are independent."""
        shares = self._shares(directions)
        rest = np.maximum(1 - shares.sum(axis=0), 0) / self.count
        lost = (self.heavy**2).sum(axis=1) @ shares + rest
        return np.asarray(1 - (1 - lost) * self.count / max(self.count - 1, 1))

    def rests_on_one(self, directions: Floats, degrees: Floats | None = None) -> Bools:
        """Whether so much of each direction is one cluster's that its variance is unknown."""
        unseen = self._shares(directions, self.alone).sum(axis=0)
        degrees = self.degrees(directions) if degrees is None else degrees
        return np.asarray((unseen > _MOST_UNSEEN) | (degrees < _FEWEST_DEGREES))


def sums_by(codes: Ints, weights: Floats, count: int | None = None) -> sparse.csc_array:
    """The matrix that takes values by row to their weighted sums by code."""
    shape = (int(codes.max()) + 1 if count is None else count, len(codes))
    return sparse.csc_array((weights, codes, np.arange(len(codes) + 1)), shape)


def degrees_of_freedom(ways: Sequence[Clustering], directions: Floats) -> Floats:
    """Satterthwaite's, for each direction's variance summed over the ways."""
    parts = np.array([((directions @ way.meat) * directions).sum(axis=1) for way in ways])
    degrees = np.array([way.degrees(directions).clip(min=way.least_degrees) for way in ways])
    # A part with few degrees of freedom is often small by chance, and would then pass for exact.
    parts = np.where(degrees == degrees.min(axis=0), parts.max(axis=0), parts)
    parts = np.where(parts.sum(axis=0) > 0, parts, 1.0)
    parts /= parts.sum(axis=0)
    return np.asarray(1 / (parts**2 / degrees).sum(axis=0))


def combined_meat(ways: Sequence[Clustering], overlap: Floats | None, axes: Floats) -> Floats:
    """The covariance of some orthonormal directions.

    Two ways count their ``overlap`` twice. It is kept once, and each way adds only what it has
    beyond it. With no overlap given the ways are summed, which errs on the safe side.
    """
    parts = [axes @ way.meat @ axes.T for way in ways]
    if overlap is None:
        return np.asarray(sum(parts))
    shared = axes @ overlap @ axes.T
    excesses = [np.linalg.eigh(part - shared) for part in parts]
    return np.asarray(shared + sum((v * size.clip(min=0)) @ v.T for size, v in excesses))


def combined_variances(
    ways: Sequence[Clustering], overlap: Floats | None, directions: Floats
) -> Floats:
    """`combined_meat` for each direction on its own."""
    shared = 0 if overlap is None else ((directions @ overlap) * directions).sum(axis=1)
    parts = [((directions @ way.meat) * directions).sum(axis=1) for way in ways]
    return np.asarray(shared + sum((part - shared).clip(min=0) for part in parts))


def by_row(basis: Floats, residuals: Floats, leverage: Floats) -> Clustering:
    """`cluster` with each row on its own, which gives HC2."""
    alone, heavy = leverage >= _ALONE, np.flatnonzero(leverage > _LIGHT)
    scores = basis * (residuals / np.sqrt(np.where(alone, np.inf, 1 - leverage)))[:, None]
    meat = _with_unseen(scores.T @ scores, basis[alone])
    return Clustering("row", len(basis), meat, basis[heavy], np.arange(len(heavy)), alone[heavy])


def _with_unseen(meat: Floats, unseen: Floats) -> Floats:
    """What cannot be seen is taken to be as variable as the rest."""
    typical = np.trace(meat) / max(len(meat) - (unseen**2).sum(), 1)
    return np.asarray(meat + typical * unseen.T @ unseen)


def cluster(
    name: str,
    codes: Ints,
    basis: Basis,
    residuals: Floats,
    residual_share: Floats | float = 1.0,
    *,
    in_order: bool = False,
    pooled: Bools | None = None,
) -> Clustering:
    """Cluster the rows by their non-negative ``codes``.

    ``basis`` gives the orthonormal regressors of the rows asked for, so they are never all in
    memory. ``residual_share`` is 1 less each row's leverage on the absorbed levels.
    Clusters ``in_order`` are a few stretches of time, and what lasts between them is allowed for.
    A direction that one cluster determines has no test, unless that cluster's code is ``pooled``.
    """
    order = np.argsort(codes.astype(np.min_scalar_type(int(codes.max()))), kind="stable")
    sizes = np.bincount(codes)
    edges = np.append(0, np.cumsum(sizes[sizes > 0]))
    rank = basis(order[:1]).shape[1]
    stretch = np.ones(len(codes)) / np.sqrt(np.maximum(residual_share, 1e-9))
    count, meat = len(edges) - 1, np.zeros((rank, rank))
    lends = pooled is not None and count - rank >= _SPARE_CLUSTERS
    heavy: list[_Heavy] = []
    for light, batch in _sums(order, edges, basis, residuals * stretch, stretch, rank):
        meat += light.T @ light
        heavy += batch
    none = np.zeros((0, rank))
    corrected = np.vstack([none, *(each.corrected for each in heavy)])
    heavy_rows = np.vstack([none, *(each.directions for each in heavy)])
    unseen = np.concatenate([np.zeros(0, dtype=bool), *(each.alone for each in heavy)])
    meat = _with_unseen(meat + corrected.T @ corrected, heavy_rows[unseen])
    owner = np.repeat([codes[each.row] for each in heavy], [len(each.alone) for each in heavy])
    if lends and pooled is not None:
        kept = ~(unseen & pooled[owner.astype(int)])
        # A few clusters' errors can all be small by chance, so the stated variance of 1 is added.
        meat += heavy_rows[~kept].T @ heavy_rows[~kept]
        heavy_rows, owner, unseen = heavy_rows[kept], owner[kept], unseen[kept]
    owner = np.unique(owner, return_inverse=True)[1]
    scores = [each.score for each in heavy]
    if in_order:
        meat, least = meat * _lasting(np.array(scores)), min(2, count - 1)
        return Clustering(name, count, meat, heavy_rows, owner, unseen, least)
    return Clustering(name, count, meat, heavy_rows, owner, unseen)


def _lasting(scores: Floats) -> float:
    """The variance of a sum of successive scores over the sum of their variances, by an AR(1)."""
    if len(scores) < 3 or not scores.any():
        return 1.0
    # So short a series understates its correlation by about (1 + 3 rho) / n.
    found = (scores[1:] * scores[:-1]).sum() / (scores**2).sum()
    rho = np.clip((found + 1 / len(scores)) / max(1 - 3 / len(scores), 0.5), 0, _MOST_LASTING)
    return float((1 + rho) / (1 - rho))


@dataclass(frozen=True)
class _Heavy:
    """A cluster with leverage: one of its rows, its score, and that after the correction.

    ``directions`` are those of its leverage, and ``alone`` marks any that it determines.
    """

    row: int
    score: Floats
    corrected: Floats
    directions: Floats
    alone: Bools

    @classmethod
    def of(cls, row: int, score: Floats, shares: Floats, axes: Floats, plain: Floats) -> _Heavy:
        """From the eigenvalues and vectors of its leverage, and their sizes with no stretch."""
        seen, large = shares < _ALONE, shares > _LIGHT
        factors = seen / np.sqrt(np.where(seen, 1 - shares, 1))
        corrected = score + axes @ ((factors - 1) * (score @ axes))
        return cls(row, score, corrected, (axes[:, large] * np.sqrt(plain[large])).T, ~seen[large])


@cache
def _sketch(rank: int) -> Floats:
    return np.random.default_rng(0).standard_normal((rank, _SKETCH))


def _sums(
    order: Ints, edges: Ints, basis: Basis, residuals: Floats, stretch: Floats, rank: int
) -> Iterator[tuple[Floats, list[_Heavy]]]:
    """By batch: the light clusters' scores, and the heavy clusters."""

    def exact(pieces: Iterable[tuple[Floats, Ints]]) -> _Heavy:
        score, (plain, leverage) = np.zeros(rank), np.zeros((2, rank, rank))
        for block, rows in pieces:
            own, stretched = block.T @ block, block * stretch[rows, None]
            score += residuals[rows] @ block
            plain += own
            leverage += own if (stretch[rows] == 1).all() else stretched.T @ stretched
        shares, axes = np.linalg.eigh(leverage)
        return _Heavy.of(rows[0], score, shares, axes, ((plain @ axes) * axes).sum(axis=0))

    def heavy(block: Floats, rows: Ints) -> _Heavy:
        if rank <= 4 * _SKETCH:
            return exact([(block, rows)])
        stretched = block * stretch[rows, None]
        guesses = [stretched.T] if len(rows) < rank else []
        if len(rows) > _SKETCH:
            guesses.insert(0, stretched.T @ (stretched @ _sketch(rank)))
        for guess in guesses:
            span = np.linalg.qr(guess)[0]
            inside = stretched @ span
            shares, turn = np.linalg.eigh(inside.T @ inside)
            if np.vdot(stretched, stretched) - shares.sum() < _LIGHT:
                plain = ((inside @ turn / stretch[rows, None]) ** 2).sum(axis=0)
                return _Heavy.of(rows[0], residuals[rows] @ block, shares, span @ turn, plain)
        return exact([(block, rows)])

    size = max(_ELEMENTS // max(rank, 1), 256)
    large = np.flatnonzero(np.diff(edges) > size)
    every = np.searchsorted(edges, np.arange(0, len(order), size))
    for first, last in pairwise(np.unique([*every, *large, *(large + 1), len(edges) - 1])):
        rows, cuts = order[edges[first] : edges[last]], edges[first : last + 1] - edges[first]
        if last == first + 1 and len(rows) > size:
            pieces = np.array_split(rows, 1 + len(rows) // size)
            yield np.zeros((0, rank)), [exact((basis(piece), piece) for piece in pieces)]
            continue
        block = basis(rows)
        own = np.einsum("ij,ij->i", block, block) * stretch[rows] ** 2
        is_light = np.add.reduceat(own, cuts[:-1]) <= _LIGHT
        is_light &= last > first + 1
        spans = [slice(cuts[k], cuts[k + 1]) for k in np.flatnonzero(~is_light)]
        owners = np.repeat(np.arange(len(is_light)), np.diff(cuts))
        light = (sums_by(owners, residuals[rows]) @ block)[is_light]
        yield light, [heavy(block[span], rows[span]) for span in spans]
