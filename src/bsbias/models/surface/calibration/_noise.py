"""How noisy each quote is, and which quotes are outliers.

A quote's variance has a part that all share, a part in proportion to its squared resolution, and
the family's own misfit. The first two are measured between neighbouring strikes, where a smooth
misfit cancels. So a family that fits badly gets nearly equal weights, as its loss asks.
"""

from __future__ import annotations

import numpy as np

from bsbias._typing import Bools, Floats, Ints
from bsbias.models.surface.calibration._losses import Targets

_FULL_WEIGHT, NO_WEIGHT = 3.0, 8.0  # the corners of Hampel's weights, in standard deviations
_MEDIAN_TO_DEVIATION = 1.4826
_SHARED = 10.0 ** np.arange(-3, 3.1, 1.0)  # the shared variance over the median quote's own
_PRIOR_QUOTES = 2.0  # what the first guess at the noise counts for
_FEWEST_DIFFERENCES = 12


def hampel(deviations: Floats) -> Floats:
    """Hampel's (1974) redescending weights, for sizes in standard deviations."""
    size = np.maximum(deviations, _FULL_WEIGHT)
    falling = np.maximum(NO_WEIGHT - size, 0) / (NO_WEIGHT - _FULL_WEIGHT)
    return np.asarray(_FULL_WEIGHT / size * falling)


def _differences(
    targets: Targets, kept: Ints, errors: Floats, own: Floats
) -> tuple[Floats, Floats]:
    """Each error less the line through its neighbours', scaled, and its resolution's share."""
    same = targets.expiry[kept[:-2]] == targets.expiry[kept[2:]]
    left, middle, right = kept[:-2][same], kept[1:-1][same], kept[2:][same]
    x = targets.moneyness
    share = (x[right] - x[middle] + 1e-12) / (x[right] - x[left] + 2e-12)
    gap = errors[middle] - share * errors[left] - (1 - share) * errors[right]
    size = 1 + share**2 + (1 - share) ** 2
    mixed = own[middle] + share**2 * own[left] + (1 - share) ** 2 * own[right]
    return gap / np.sqrt(size), mixed / size


def variances(
    targets: Targets, errors: Floats, rest: Floats, resolution: Floats, kept: Bools, guess: Floats
) -> tuple[Floats, Floats]:
    """Each quote's variance without and with the misfit, given 1 − leverage as ``rest``."""
    rows, errors = np.flatnonzero(kept), errors / np.sqrt(rest)
    own = resolution**2 / np.median(resolution[rows] ** 2)
    sample, sample_own = _differences(targets, rows, errors, own)
    if len(sample) < _FEWEST_DIFFERENCES:
        sample, sample_own = errors[rows], own[rows]
    shapes = np.sqrt(_SHARED[:, None] + sample_own)
    sizes = np.abs(sample) / shapes + 1e-150
    # A mean of sizes, capped at a multiple of their median, is as robust and less erratic.
    caps = _FULL_WEIGHT * _MEDIAN_TO_DEVIATION * np.median(sizes, axis=1, keepdims=True)
    scales = np.sqrt(np.pi / 2) * np.minimum(sizes, caps).mean(axis=1, keepdims=True)
    ratios = np.minimum(sizes / scales, 1e6)
    likelihood = -(np.log(scales * shapes) + 3 * np.log1p(ratios**2 / 4)).sum(axis=1)  # Student's
    chances = np.exp(likelihood - likelihood.max())
    logs = np.log(scales**2 * (_SHARED[:, None] + own))
    measured = chances @ logs / chances.sum()
    freedom = min(len(sample), rest[rows].sum())
    trust = freedom / (freedom + _PRIOR_QUOTES)
    noise = np.exp(trust * measured + (1 - trust) * np.log(guess))
    return noise, noise + _misfit(errors[rows] ** 2, noise[rows])


def _misfit(squares: Floats, noise: Floats) -> float:
    """The variance to add so that the capped squares of standardised errors average 1."""
    added = np.append(0.0, squares.mean() * 0.5 ** np.arange(24, -1, -1))
    means = np.minimum(squares / (noise + added[:, None]), _FULL_WEIGHT**2).mean(axis=1)
    return float(np.interp(-1.0, -means, added))
