"""Adaptive conformal intervals (Gibbs and Candès 2021), in each cell and at any level."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from bsbias._typing import Floats, Ints
from bsbias.forecasting._rows import CELLS

LEVELS = np.array([0.5, 0.2, 0.1, 0.05, 0.01, 0.001])
_EDGES = np.linspace(-6, 6, 121)  # of the log of an error over its expected size
_FIRST_GUESS = 10 * np.diff(2 * stdtr(4, np.exp(_EDGES)))  # ten errors with heavy tails, as t(4)
_MEMORY = 0.90  # a full round; the quantiles follow about the last ten
_ROUND = 50  # a round's errors in a cell move together, so count as at most this many
_BORROWED = 40  # errors from all cells, on which a thin cell leans
_SHOCK, _MANY = 1.5, 30  # a median this many times the usual, among so many rows, is one shock
_STEPS = np.sqrt(0.05 / np.maximum(LEVELS, 0.01))  # rarer misses take longer steps
_CELL_GAIN, _SHARED_GAIN = 0.8, 0.3  # a round that misses everywhere about triples the width
_FEW_ROWS = 20  # a round of this many rows takes half a step
_MOST_OFFSET = 2  # in logs, so that a long calm or storm is soon undone


@dataclass(frozen=True)
class Coverage:
    """Recent errors over their expected sizes, as a histogram for each cell.

    The quantiles are widened by ``offsets``, which rise after too many misses and fall after too
    few. The last row of offsets is shared by all cells.
    """

    counts: Floats
    offsets: Floats

    @classmethod
    def blank(cls) -> Coverage:
        return cls(np.zeros((CELLS, len(_EDGES) - 1)), np.zeros((CELLS + 1, len(LEVELS))))

    @cached_property
    def quantiles(self) -> Floats:
        """By cell and level, the multiple of the expected size that errors should stay within."""
        pooled = self.counts.sum(axis=0) + _FIRST_GUESS
        mixed = self.counts + _BORROWED * pooled / pooled.sum()
        shares = np.cumsum(mixed, axis=1) / mixed.sum(axis=1, keepdims=True)
        place = (shares[:, None, :] < (1 - LEVELS)[:, None]).sum(axis=2)
        above = np.take_along_axis(shares, place, 1)
        below = np.take_along_axis(shares, place - 1, 1) * (place > 0)
        logs = _EDGES[place] + (_EDGES[1] - _EDGES[0]) * (1 - LEVELS - below) / (above - below)
        return np.maximum.accumulate(np.exp(logs + self.offsets[:-1] + self.offsets[-1]), axis=1)

    def updated(self, cell: Ints, ratios: Floats) -> Coverage:
        count, bins = len(cell), len(_EDGES) - 1
        # One shock to the whole market would else set the quantiles for the next twenty rounds.
        shock = max(float(np.median(ratios)) / _SHOCK, 1) if count >= _MANY else 1
        place = np.searchsorted(_EDGES[1:-1], np.log(ratios / shock + 1e-300))
        found = np.bincount(cell * bins + place, minlength=CELLS * bins).reshape(CELLS, bins)
        rows = found.sum(axis=1)[:, None]
        share = rows / (rows + _ROUND)
        counts = _MEMORY**share * self.counts + found * (1 - share)

        missed = np.zeros((CELLS, len(LEVELS)))
        np.add.at(missed, cell, (ratios[:, None] > self.quantiles[cell]) - LEVELS)
        own = _CELL_GAIN * missed / (rows + _FEW_ROWS)
        steps = np.vstack([own, _SHARED_GAIN * missed.sum(axis=0) / (count + _FEW_ROWS)]) * _STEPS
        return Coverage(counts, np.clip(self.offsets + steps, -_MOST_OFFSET, _MOST_OFFSET))
