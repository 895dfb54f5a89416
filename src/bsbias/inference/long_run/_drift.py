"""Standard errors that hold when errors drift slowly, after Müller (2014).

An estimate's error is a weighted sum of the periods' errors. Its scores by period are reduced to
their first 24 cosine averages, which hold what the sample says of slow movements. Given how long
the errors last, the estimate's error over the size of those averages has a Student's t
distribution. That persistence is unknown, so the distributions for many candidates are mixed in
proportion to the averages' scale-free likelihood.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import softmax, stdtr, stdtrit

from bsbias._typing import Bools, Floats, Ints
from bsbias.inference.long_run._estimates import LEVELS, Estimates

_COSINES = 24
# Longer samples are summed into so many runs of periods, which the cosines hardly notice.
_RUNS = 64
# A cosine average with less variance than this, beside the estimate's own, is left out.
_FAINT = 0.05
_TRACE = 1e-3

# The candidates are AR(1) errors whose correlation across the whole sample is exp(-rate), with
# white noise as a share of their variance within it; and white noise alone. Their prior weights
# keep the level of tests down to a rate of 2, and benchmarks/long_run.py measures that.
_SLOWEST, _FASTEST, _STEPS = 0.4, 150.0, 12
_NOISE_SHARES, _NOISE_WEIGHTS = np.array([0.0, 0.1, 0.35]), np.array([0.4, 0.3, 0.3])
# White noise stands for all faster rates, of which a longer sample has more.
_WHITE, _LONG_SAMPLE, _MOST_WHITE = 0.12, 100.0, 0.75
# A drift that lasts for more periods than this is taken to stand out from any noise.
_LONGEST_HIDDEN = 150.0
# Below this rate no test can tell a drift from a level. The output says so if that is likely.
_TOO_SLOW, _LIKELY = 2.0, 0.35
# Errors that cannot last, such as those of returns, may still be alike over this share of the
# sample, or over two periods.
_SHORT_MEMORY = 1 / 30


@dataclass(frozen=True)
class DriftModel:
    """How an estimate's error and its cosine averages are distributed, under each candidate.

    ``cosines`` takes scores by run to the averages. Each of the ``whiteners`` makes those
    independent, with the variance that the estimate's error has.
    """

    starts: Ints
    cosines: Floats
    whiteners: Floats
    log_weights: Floats
    slow: Bools

    @classmethod
    def of(
        cls,
        loadings: Floats,
        fitted: Callable[[Ints], Floats] | None = None,
        *,
        variances: Floats | None = None,
        lasting: bool = True,
        life: float = 0.0,
    ) -> DriftModel | None:
        """The model for successive periods; None if the fit leaves nothing of their errors.

        With u the periods' errors, the estimate's error is ``loadings @ u``. Its scores are
        ``loadings * u``, less what the fit takes up. ``fitted`` gives the matrix that takes u to
        that part, for runs of periods with the given starts. By default the fit is a mean.
        ``variances`` are the scores' under white noise, by default the loadings squared.
        Errors that are not ``lasting`` die out quickly, and ``life`` is a number of periods for
        which they are known to last.
        """
        variances = loadings**2 if variances is None else variances
        sizes = np.sqrt(variances)
        if np.count_nonzero(sizes) < 2:
            return None
        starts = _runs(sizes)
        mass, own = np.add.reduceat(sizes, starts), np.add.reduceat(loadings, starts)
        centres = np.add.reduceat(sizes * np.arange(len(sizes)), starts) / mass
        taken = np.outer(own, own / own.sum()) if fitted is None else fitted(starts)
        # Scaled so that the estimate's error has a variance of 1 under white noise.
        noise = np.sqrt(np.add.reduceat(variances, starts))
        noise /= np.add.reduceat(np.abs(loadings), starts)
        sums = np.vstack([np.diag(own) - taken, own]) / np.linalg.norm(own * noise)

        shares = mass / mass.sum()
        frequencies = np.pi * np.arange(1, min(_COSINES + 1, len(starts)))
        cosines = np.sqrt(2) * np.cos(np.outer(frequencies, np.cumsum(shares) - shares / 2))
        axes, spreads, _ = np.linalg.svd(cosines @ sums[:-1] * noise, full_matrices=False)
        if not (seen := spreads**2 > _FAINT).any():
            return None
        cosines = (axes[:, seen] / spreads[seen]).T @ cosines
        # The fit absorbs a constant error. Any trace of one in the scores comes from approximate
        # loadings, and its absence from the data would wrongly rule out a slow drift.
        trace = cosines @ sums[:-1].sum(axis=1)
        if len(trace) > 1 and np.linalg.norm(trace) > _TRACE * np.abs(sums[-1]).sum():
            cosines = np.linalg.svd(trace[None])[2][1:] @ cosines
        sums = np.vstack([cosines @ sums[:-1], sums[-1]])

        span = np.sqrt(12 * shares @ (centres - shares @ centres) ** 2 + 1)
        slowest = _SLOWEST * min(span / _TOO_SLOW / life, 1) if life else _SLOWEST
        rates = np.geomspace(slowest, _FASTEST, _STEPS)
        if not lasting:
            rates = rates[rates >= min(span / 2, 1 / _SHORT_MEMORY)]
        distances = np.abs(np.subtract.outer(centres, centres)) / span
        drifts = sums @ np.exp(-rates[:, None, None] * distances) @ sums.T
        drifts /= np.einsum("gii->g", drifts[:, :-1, :-1])[:, None, None] / len(cosines)
        white = sums * noise**2 @ sums.T
        mixed = [(1 - share) * drifts + share * white for share in _NOISE_SHARES]
        covariances = np.concatenate([*mixed, white[None]])
        roots = np.linalg.cholesky(covariances[:, :-1, :-1] / covariances[:, -1:, -1:])
        log_weights = np.log(_prior(rates, span)) - np.log(np.einsum("gii->gi", roots)).sum(axis=1)
        slow = np.append(np.tile(rates < _TOO_SLOW, len(_NOISE_SHARES)), False)
        return cls(starts, cosines, np.linalg.inv(roots), log_weights, slow)

    def estimates(self, values: Floats, scores: Floats) -> Estimates:
        """``scores`` has a row for each period, and a column for each of the ``values``."""
        averages = self.cosines @ np.add.reduceat(scores, self.starts)
        count, size = len(averages), np.abs(averages).max(axis=0)
        exact = size == 0
        averages = np.where(exact, 1.0, averages / np.where(exact, 1.0, size))
        variances = ((self.whiteners @ averages) ** 2).mean(axis=1).T
        chances = softmax(self.log_weights - count / 2 * np.log(variances), axis=1)
        margins = size * _critical_values(np.log(variances) / 2, chances, count)
        found = Estimates.matching(values, margins, (chances @ self.slow > _LIKELY) & ~exact)
        return replace(found, df=np.where(exact, count, found.df))


def is_slow(net: Floats, gross: Floats) -> bool:
    """Whether an estimate weights successive periods alike, as a mean, a step or a trend does.

    ``net`` and ``gross`` are by period: the sums of the rows' influence, and of its size.
    """
    net = net[gross > 0]
    return bool(net[1:] @ net[:-1] >= gross @ gross / 2 or abs(net.sum()) >= 0.9 * gross.sum())


def _runs(sizes: Floats) -> Ints:
    """The first period of each run. Runs hold about equal shares of the sizes."""
    present = np.flatnonzero(sizes)
    if len(present) > _RUNS:
        places = (np.cumsum(sizes) - sizes / 2)[present] * _RUNS // sizes.sum()
        present = present[np.diff(places.clip(max=_RUNS - 1), prepend=-1) > 0]
    return np.append(0, present[1:])


def _prior(rates: Floats, span: float) -> Floats:
    hidden = 1 / (1 + (span / rates / _LONGEST_HIDDEN) ** 2)
    weights = _NOISE_WEIGHTS[:, None] * np.where(_NOISE_SHARES[:, None] > 0, hidden, 1)
    white = np.clip(_WHITE * (span / _LONG_SAMPLE) ** 2, _WHITE, _MOST_WHITE)
    return np.append(weights / _STEPS, white)


def _critical_values(log_scales: Floats, chances: Floats, df: int) -> Floats:
    """Two-sided, at each of the levels, for each row's mixture of scaled t distributions."""
    points, tails = _tail(df)
    own = np.log(stdtrit(df, 1 - LEVELS / 2))
    low, high = own + log_scales.min(axis=1), own + log_scales.max(axis=1)

    def excess(at: Floats) -> Floats:
        beyond = np.interp(at[..., None] - log_scales, points, tails)
        return np.asarray(np.log((beyond * chances).sum(axis=2) / LEVELS))

    for _ in range(8):
        middle = (low + high) / 2
        above = excess(middle) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    before, after = excess(low), excess(high)
    share = np.clip(before / np.maximum(before - after, 1e-12), 0, 1)
    return np.asarray(np.exp(low + share * (high - low)))


@cache
def _tail(df: int) -> tuple[Floats, Floats]:
    """The chance that log |t| exceeds each of some points."""
    points = np.linspace(-8, 12, 4001)
    return points, 2 * stdtr(df, -np.exp(points))
