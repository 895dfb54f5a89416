"""Checks on the innovations. None of them pairs rows from different series."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc

from bsbias._typing import Bools, Floats, Ints, check_count
from bsbias.estimation._problem import Problem
from bsbias.exceptions import InsufficientDataError
from bsbias.inference._estimate import Estimate
from bsbias.inference._hypothesis import HypothesisTest


def durbin_watson(innovations: Floats, starts: Bools) -> float:
    """Squared changes within series over the sum of squares; missing if either is empty."""
    changes = np.diff(innovations)[~starts[1:]]
    total = innovations @ innovations
    return float(changes @ changes / total) if len(changes) and total else np.nan


def _depth(starts: Bools, lags: int) -> Ints:
    """How many rows of its series come before each row."""
    check_count("lags", lags, 1)
    rows = np.arange(len(starts))
    depth = rows - np.maximum.accumulate(np.where(starts, rows, 0))
    if not depth.any():
        raise InsufficientDataError('No series has a second row to lag. Use lag="cell".')
    return np.asarray(depth)


def autocorrelations(values: Floats, starts: Bools, lags: int) -> tuple[Floats, Floats]:
    """At each lag that some series reaches, and their standard errors under no correlation."""
    depth, found = _depth(starts, lags), []
    for lag in range(1, min(lags, int(depth.max())) + 1):
        rows = np.flatnonzero(depth >= lag)
        now, before = values[rows], values[rows - lag]
        size = np.linalg.norm(now) * np.linalg.norm(before) or np.nan
        found.append((now @ before / size, np.linalg.norm(now * before) / size))
    return np.array(found)[:, 0], np.array(found)[:, 1]


def lagged(values: Floats, starts: Bools, lags: int) -> Floats:
    """A column for each lag from 1, with zero where it would reach into another series."""
    depth = _depth(starts, lags)
    if depth.max() < lags:
        raise InsufficientDataError(
            f"The longest series has {depth.max() + 1} rows, too few for lag {lags}. "
            'Use fewer lags, or lag="cell".'
        )
    return np.column_stack([np.roll(values, k) * (depth >= k) for k in range(1, lags + 1)])


def serial_correlation(
    problem: Problem, estimate: Estimate, lags: int, periods: Ints
) -> HypothesisTest:
    """Breusch and Godfrey's score test, in Wooldridge's form that allows unequal variances.

    The robust p-value takes the scores' sums over ``periods`` as its observations.
    """
    regressors, innovations = problem.linearize(estimate.params)
    basis = regressors @ estimate.root
    extra = lagged(innovations, problem.starts, lags)
    scores = (extra - basis @ (basis.T @ extra)) * innovations[:, None]
    total = scores.sum(axis=0)
    return HypothesisTest(
        "Breusch-Godfrey test within series",
        f"the innovations have no autocorrelation up to lag {lags}",
        float(total @ np.linalg.pinv(scores.T @ scores) @ total),
        lags,
        notes=(
            "The classical p-value allows unequal variances, and the robust one also innovations "
            "that move together at one time. That needs quotes of several times.",
        ),
        robust_pvalue=_hotelling(np.array([np.bincount(periods, s) for s in scores.T], float).T),
    )


def _hotelling(sums: Floats) -> float:
    """The p-value for independent rows having a mean of zero."""
    count, size = sums.shape
    if count <= size + 1:
        return np.nan
    mean = sums.mean(axis=0)
    square = count * mean @ np.linalg.pinv(np.atleast_2d(np.cov(sums.T))) @ mean
    return float(fdtrc(size, count - size, square * (count - size) / (size * (count - 1))))


def equal_variances(innovations: Floats, groups: Ints) -> tuple[float, int, int]:
    """Brown and Forsythe's F and its df, over the groups that have three rows or more."""
    from scipy.stats import levene

    codes = np.flatnonzero(np.bincount(groups, minlength=1) >= 3)
    if len(codes) < 2:
        raise InsufficientDataError(
            "Comparing variances needs two cells with three rows or more. Use wider cells."
        )
    samples = [innovations[groups == code] for code in codes]
    statistic = levene(*samples, center="median").statistic
    return float(statistic), len(codes) - 1, sum(map(len, samples)) - len(codes)
