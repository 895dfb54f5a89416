"""A wild score bootstrap (Kline and Santos 2012) of one coefficient for all groups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import orth
from scipy.special import fdtrc

from bsbias._typing import Bools, Floats, Ints

DRAWS = 9999
_LARGEST_RHO = 0.99


@dataclass(frozen=True)
class Bootstrap:
    """The p-value, the two kinds of dependence that it found, and its blocks in words."""

    pvalue: float
    rho: float
    rho_pvalue: float
    common_pvalue: float
    blocks: str = ""
    clustered: bool = False


def less_slopes(y: Floats, x: Floats, codes: Ints) -> Floats:
    """The residuals from a separate slope on ``x`` for each code."""
    squares = np.bincount(codes, x * x)
    return np.asarray(y - x * (np.bincount(codes, x * y) / np.where(squares, squares, 1))[codes])


def _f_pvalue(small: Any, large: Any, df_num: int, df_denom: int) -> float:
    if min(df_num, df_denom) < 1 or not large > 0:
        return 1.0
    return float(fdtrc(df_num, df_denom, max(small / large - 1, 0) * df_denom / df_num))


def _directions(information: Floats, positions: Floats) -> Floats:
    """Combinations of the groups' scores, whose squares add up to the statistic.

    Half its expected value comes from any differences between groups, and half from a tilt along
    their ``positions``. Smooth departures are the usual ones, and the second half finds them.
    """
    # The score of a group with no information is rounding error.
    live = information > 1e-18 * information.max()
    root = np.sqrt(information * live)
    standard = np.diag(live / np.where(live, root, 1))
    centred = positions - information @ positions / (information.sum() or 1)
    tilts = orth(root[:, None] * centred, 1e-8)
    parts = [standard / np.sqrt(max(live.sum() - 1, 1)), standard @ tilts]
    return np.hstack([parts[0], parts[1] / np.sqrt(max(tilts.shape[1], 1))])


def score_bootstrap(
    errors: Floats,
    slopes: Floats,
    free_errors: Floats,
    *,
    starts: Bools,
    groups: Ints,
    positions: Floats,
    periods: Ints,
    blocks: Ints,
    seed: int | None,
) -> Bootstrap:
    """Test the null from its ``errors`` and ``slopes``; ``free_errors`` are the alternative's.

    AR(1) filtering removes dependence along each series. Giving each period its own coefficient
    removes moves that all groups share. What dependence remains is taken to stay within blocks,
    whose scores get random signs.
    """
    counts = np.bincount(groups)

    def spread(values: Floats) -> Floats:
        deviation = np.sqrt(np.bincount(groups, values**2) / np.maximum(counts, 1))
        return np.asarray(np.where(deviation > 0, deviation, np.inf)[groups])

    scaled = free_errors / spread(free_errors)
    now, before = scaled[~starts], np.roll(scaled, 1)[~starts]
    rho = float(now @ before / (before @ before)) if before.any() else 0.0
    rho_pvalue = _f_pvalue(now @ now, float(np.sum((now - rho * before) ** 2)), 1, len(now) - 1)
    # Fitting a coefficient for each group pulls the residuals' autocorrelation down by this much.
    rho += (1 + rho) * len(counts) / len(groups) * bool(before.any())
    rho = float(np.clip(rho, -_LARGEST_RHO, _LARGEST_RHO))

    def filtered(values: Floats) -> Floats:
        return np.where(starts, np.sqrt(1 - rho**2) * values, values - rho * np.roll(values, 1))

    scale = spread(filtered(free_errors))
    free, e, x = (filtered(values) / scale for values in (free_errors, errors, slopes))
    rest, count = less_slopes(free, x, periods), len(np.unique(periods))
    common_pvalue = _f_pvalue(free @ free, rest @ rest, count - 1, len(e) - count - len(counts))

    e = less_slopes(less_slopes(e, x, periods), x, blocks)
    shape = (int(blocks.max()) + 1, len(counts))
    sums = np.bincount(blocks * shape[1] + groups, x * e, shape[0] * shape[1]).reshape(shape)
    scores = sums @ _directions(np.bincount(groups, x * x).astype(float), positions)
    observed = np.sum(scores.sum(axis=0) ** 2) * (1 - 1e-12)
    rng, exceeded = np.random.default_rng(seed), 0
    for _ in range(9):
        signs = rng.integers(0, 2, (DRAWS // 9, shape[0]), dtype=np.int8) * 2.0 - 1
        exceeded += int(np.count_nonzero(((signs @ scores) ** 2).sum(axis=1) >= observed))
    return Bootstrap((exceeded + 1) / (DRAWS + 1), rho, rho_pvalue, common_pvalue)
