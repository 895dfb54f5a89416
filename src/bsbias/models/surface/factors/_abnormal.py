"""Abnormal changes round events, tested against the same changes at other times.

Each change is measured against those near it, so that a turbulent stretch makes no event. Events
whose windows overlap form a cluster. Moving a cluster through the sample as a whole keeps what its
events share, and gives its distribution when nothing happens. One event's test is thus a rank test.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.signal import convolve

from bsbias._typing import Bools, Floats, Ints

FEWEST_OTHERS = 5  # windows' worth of other periods, without which there is no test
_MEMORY = 7.0  # in periods: how far away a change still says something of the local scale
_WHOLE_SAMPLE = 3.0  # so many nearby windows count for as much as all the sample does
_PARTLY_SHARED = 0.75  # a sum grows by this power of its terms: 1 if alike, 0.5 if independent
_OVERLAP = 0.25  # an event counts for this power of its window's length, among the others
_DRAWS = 9_999
_TAIL_INDEX = 2.0  # of the Pareto tail beyond the largest other change: variances are finite


@dataclass(frozen=True)
class Placed:
    """Periods, by underlying and then time, and the events among them.

    ``codes`` are the periods' numbers on the calendar that all underlyings share. Changes into
    periods of different ``kinds``, such as overnight and within the day, differ in size.
    ``events`` are positions among the periods, and no change within ``window`` of one is normal.
    """

    owners: Ints
    codes: Ints
    kinds: Ints
    events: Ints
    window: tuple[int, int]


@dataclass(frozen=True)
class Abnormal:
    """``each`` event's abnormal change, and their mean's distribution if nothing happened.

    ``reference`` holds the sizes of that mean at other times, in ascending order. If it lists
    every other time, the mean itself counts as ``weight`` more of them; random draws have none.
    """

    each: Floats
    each_pvalue: Floats
    reference: Floats
    weight: float

    @property
    def count(self) -> int:
        return int(np.isfinite(self.each).sum())

    @property
    def value(self) -> float:
        return float(np.nanmean(self.each)) if self.count else np.nan

    @property
    def se(self) -> float:
        return float(np.sqrt(np.mean(self.reference**2))) if len(self.reference) else np.nan

    @property
    def pvalue(self) -> float:
        return _pvalue(abs(self.value), self.reference, self.weight)

    def margin(self, alpha: float) -> float:
        """The size of a mean whose p-value is ``alpha``."""
        if not len(self.reference):
            return np.nan
        chances = _chances(len(self.reference), self.weight)
        if alpha < chances[-1]:
            return float(self.reference[-1] * (chances[-1] / alpha) ** (1 / _TAIL_INDEX))
        return float(np.interp(-alpha, -chances, self.reference))


def _chances(count: int, weight: float) -> Floats:
    """The chance of exceeding each of so many ascending sizes."""
    own = max(weight, 1)
    return np.asarray((np.arange(count)[::-1] + own) / (count + own))


def _pvalue(size: float, reference: Floats, weight: float) -> float:
    if not len(reference) or np.isnan(size):
        return np.nan
    chances = _chances(len(reference), weight)
    if size > reference[-1]:
        return float(chances[-1] * (reference[-1] / size) ** (_TAIL_INDEX * bool(weight)))
    return float(np.interp(size, np.append(0, reference), np.append(1, chances))) if size else 1.0


def _shifted(values: Floats, steps: int) -> Floats:
    """The value so many periods later; missing beyond either end."""
    places = np.arange(len(values)) + steps
    return np.where(
        (places >= 0) & (places < len(values)), values.take(places, mode="clip"), np.nan
    )


def _local_mean(values: Floats, known: Bools, kernel: Floats) -> Floats:
    sums, mass = (convolve(x, kernel, "same") for x in (np.where(known, values, 0.0), 1.0 * known))
    return np.asarray(sums / np.where(mass > 1e-9, mass, np.nan))


def _standardised(
    changes: Floats, normal: Bools, kinds: Ints, length: int
) -> tuple[Floats, Floats]:
    """One underlying's abnormal changes and their scales. None enters its own mean or scale."""
    distance = np.abs(np.arange(1 - len(changes), len(changes)))
    apart = (distance >= length).astype(float)
    abnormal = changes - np.nan_to_num(_local_mean(changes, normal, apart), nan=0.0)
    usual = np.full(len(changes), np.nan)
    for kind in np.unique(kinds):
        own = kinds == kind
        if (own & normal).sum() >= FEWEST_OTHERS:
            usual[own] = _local_mean(np.abs(abnormal), own & normal, apart)[own]
    sizes = np.abs(abnormal) / np.where(usual > 0, usual, np.inf)
    near = np.exp(-distance / (_MEMORY * np.sqrt(length))) + _WHOLE_SAMPLE * length / len(changes)
    return abnormal, usual * _local_mean(sizes, normal & (usual > 0), apart * near)


def _clusters(codes: Ints, length: int) -> list[Ints]:
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order]) >= length) + 1)


def _elsewhere(grid: Floats, owners: Ints, codes: Ints, scales: Floats) -> Floats:
    """A cluster's sum after each shift round the calendar that finds most of it normal changes."""
    moved = grid[owners[:, None], (codes[:, None] + np.arange(grid.shape[1])) % grid.shape[1]]
    share = scales @ np.isfinite(moved) / scales.sum()
    kept = (share > 0) & (share >= min(0.5, np.median(share)))
    # Those that it misses are made up for: fully if they move together, as in one period.
    power = 1.0 if codes.min() == codes.max() else _PARTLY_SHARED
    return np.asarray((scales @ np.nan_to_num(moved))[kept] / share[kept] ** power)


def abnormal_changes(values: Floats, placed: Placed, first: int, last: int) -> Abnormal:
    """From just before period ``first`` to period ``last``, counted from each event's."""
    length, (start, end), events = last - first + 1, placed.window, placed.events
    abnormal, scale, others = np.full((3, len(values)), np.nan)
    marked = np.isin(np.arange(len(values)), events)
    for rows in np.split(np.arange(len(values)), np.flatnonzero(np.diff(placed.owners)) + 1):
        if not marked[rows].any():
            continue
        changes = _shifted(values[rows], last) - _shifted(values[rows], first - 1)
        reach = range(min(start, first) - last, max(end, last) - first + 1)
        touched = np.isin(rows, np.add.outer(rows[marked[rows]], reach))
        normal = np.isfinite(changes) & ~touched
        kinds = np.max(
            [
                np.nan_to_num(_shifted(placed.kinds[rows].astype(float), step))
                for step in range(first, last + 1)
            ],
            axis=0,
        )
        abnormal[rows] = changes  # a mean of too few others would add more error than it removed
        if normal.sum() >= FEWEST_OTHERS * length:
            abnormal[rows], scale[rows] = _standardised(changes, normal, kinds.astype(int), length)
            divisor = np.where(scale[rows] > 0, scale[rows], np.nan)
            others[rows] = np.where(normal, abnormal[rows] / divisor, np.nan)

    grid = np.full((placed.owners.max() + 1, placed.codes.max() + 1), np.nan)
    grid[placed.owners, placed.codes] = others
    sizes = {
        owner: np.sort(np.abs(grid[owner][np.isfinite(grid[owner])]))
        for owner in np.unique(placed.owners[events])
    }
    # The windows that overlap an event's are left out, and would often have been as large.
    weight = length**_OVERLAP
    counts = np.array([len(sizes[owner]) for owner in placed.owners[events]])
    each = abnormal[events]
    tested = np.isfinite(each) & (counts > 0) & (scale[events] > 0)
    pvalues = np.full(len(events), np.nan)
    for number, event in zip(np.flatnonzero(tested), events[tested], strict=True):
        pvalues[number] = _pvalue(
            abs(each[number] / scale[event]), sizes[placed.owners[event]], weight
        )
    if not tested.any():
        return Abnormal(each, pvalues, np.zeros(0), weight)
    each, events = np.where(tested, each, np.nan), events[tested]
    parts = [events[own] for own in _clusters(placed.codes[events], length)]
    pools = [_elsewhere(grid, placed.owners[own], placed.codes[own], scale[own]) for own in parts]
    if len(parts) == 1:
        return Abnormal(each, pvalues, np.sort(np.abs(pools[0])) / len(events), weight)
    rng, totals = np.random.default_rng(0), np.zeros(_DRAWS)
    for own, pool in zip(parts, pools, strict=True):
        totals += rng.choice(np.append(pool, np.full(round(weight), abnormal[own].sum())), _DRAWS)
    # The normal change is estimated, and an underlying's events all share its error.
    repeats = np.bincount(placed.owners[events])[placed.owners[events]]
    totals *= np.sqrt(1 + np.mean((repeats - 1) * length / counts[tested]))
    return Abnormal(each, pvalues, np.sort(np.abs(totals)) / len(events), 0)
