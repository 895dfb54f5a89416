"""The variance of a sum whose terms stay alike for an unknown time.

Clusters of time fail when errors outlast them, as they do in a few months of option prices. So the
terms are taken as AR(1) plus noise, and the variance is averaged over every persistence and share
of noise in proportion to its restricted likelihood. A short sample cannot rule out errors that
outlast it, and pays for that doubt in degrees of freedom.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, polygamma, softmax

from bsbias._typing import Floats

# The prior. It keeps the level of tests at an autocorrelation of 0.9, with or without noise.
_INDEPENDENT = 0.2
_LASTING_SHARES = {1.0: 0.6, 0.8: 0.3, 0.5: 0.1}
_SHORTEST, _STEPS = 0.7, 12


@lru_cache(maxsize=32)
def _candidates(count: int, memory: float) -> tuple[Floats, Floats, Floats]:
    """For each candidate: its residual quadratic form, its log weight and the sum's variance."""
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    correlations, prior = [np.eye(count)], [_INDEPENDENT]
    for life in np.geomspace(_SHORTEST, memory, _STEPS):
        for share, weight in _LASTING_SHARES.items():
            correlations.append(share * np.exp(-lags / life) + (1 - share) * np.eye(count))
            prior.append((1 - _INDEPENDENT) * weight / _STEPS)
    inverses = np.linalg.inv(correlations)
    sums = inverses.sum(axis=2)
    totals = sums.sum(axis=1)
    forms = inverses - sums[:, :, None] * sums[:, None, :] / totals[:, None, None]
    weights = np.log(prior) - (np.linalg.slogdet(correlations)[1] + np.log(totals)) / 2
    return forms, weights, np.sum(correlations, axis=(1, 2))


def variance_of_sum(terms: Floats, memory: float) -> tuple[float, float]:
    """The variance and its degrees of freedom, if correlation falls by 1/e within ``memory``."""
    degrees, size = len(terms) - 1, np.ptp(terms)
    if not size:
        return 0.0, degrees
    forms, weights, totals = _candidates(len(terms), memory)
    terms = (terms - terms.mean()) / size
    squares = forms @ terms @ terms
    chances = softmax(weights - degrees / 2 * np.log(squares))
    logs = np.log(squares * totals / 2) - digamma(degrees / 2)
    centre = chances @ logs
    spread = chances @ (logs - centre) ** 2 + polygamma(1, degrees / 2)
    # The scaled inverse chi-square whose logarithm has this mean and variance.
    half = brentq(lambda half: polygamma(1, half) - spread, 0.01, degrees, xtol=1e-6)
    return float(size**2 * np.exp(centre + digamma(half)) / half), 2 * half
