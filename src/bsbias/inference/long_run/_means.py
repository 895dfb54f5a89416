"""The long-run mean of a series, and which of two forecasts is the better in the long run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bsbias._typing import Floats
from bsbias.inference.long_run._drift import DriftModel
from bsbias.inference.long_run._estimates import Estimates

_ROUNDING = 1e-12
# One period in which a forecast happens to be exact must not outweigh all the others.
_LARGEST_RATIO = 1e4


def long_run_mean(
    values: ArrayLike, weights: ArrayLike | None = None, *, lasting: bool = True
) -> Estimates:
    """The mean of each column, whose rows are successive periods. A missing value is a gap.

    ``weights`` has one for each period, or for each value. Without ``lasting``, the errors are
    known to die out quickly, as those of returns do.
    """
    table = _columns(values)
    shares = np.where(np.isnan(table), 0.0, 1.0 if weights is None else _columns(weights))
    totals = shares.sum(axis=0)
    shares = shares / np.where(totals > 0, totals, 1)
    table = np.where(shares > 0, table, 0.0)
    means = (shares * table).sum(axis=0)
    gaps = table - means
    scores = shares * np.where(np.abs(gaps) > _ROUNDING * np.abs(means), gaps, 0.0)
    found = Estimates.untested(np.where(totals > 0, means, np.nan))
    alike: dict[bytes, list[int]] = {}
    for column, own in enumerate(shares.T):
        alike.setdefault(own.tobytes(), []).append(column)
    for columns in alike.values():
        if model := DriftModel.of(shares[:, columns[0]], lasting=lasting):
            part = model.estimates(means[columns], scores[:, columns])
            found.se[columns], found.df[columns] = part.se, part.df
            found.too_short[columns] = part.too_short
    return found


def compare_losses(losses: ArrayLike, benchmark: ArrayLike) -> Estimates:
    """The mean log ratio of each column of losses by period to the benchmark's; below 0 is better.

    A difference of losses is ruled by a few turbulent periods, and its test misses even a forecast
    that is always far worse. A ratio is not. It speaks of the typical period, though, so where
    the total losses point the other way the interval is widened to reach zero and the p-value is
    at least 0.32.
    """
    own, other = np.broadcast_arrays(_columns(losses), _columns(benchmark))
    floor = np.maximum(own, other) / _LARGEST_RATIO
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.log(np.maximum(own, floor) / np.maximum(other, floor))
    ratios[np.abs(own - other) <= _ROUNDING * other] = 0.0
    found = long_run_mean(ratios)
    opposed = found.value * np.nansum(own - other, axis=0) < 0
    return replace(found, se=np.maximum(found.se, opposed * np.abs(found.value)))


def _columns(values: ArrayLike) -> Floats:
    array = np.asarray(values, dtype=float)
    return array[:, None] if array.ndim == 1 else array
