"""The sandwich covariance of a regression with absorbed levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bsbias._typing import Floats, Ints
from bsbias.estimation._absorbed import HUBER_SCALE, PRIOR_PRECISION, Regressors
from bsbias.inference._clustered import Clustering, cluster


@dataclass(frozen=True)
class Sandwich:
    """``root @ root.T`` is b's covariance if the errors are independent, with the stated scales.

    ``level_errors`` are the levels' standard errors under the same assumption, given b.
    ``scores`` has each row's score for its index.
    """

    root: Floats
    ways: tuple[Clustering, ...]
    level_errors: Floats
    scores: Floats


def sandwich(
    regressors: Regressors,
    residuals: Floats,
    slopes: Floats,
    ways: Sequence[tuple[str, Ints, bool]],
) -> Sandwich:
    """The parts of b's covariance, from standardised residuals and slopes.

    Each way is a name, codes, and whether its clusters cut across the levels.
    """
    stretch = np.sqrt(1 + (residuals / HUBER_SCALE) ** 2)
    weights = slopes**2 / stretch**3
    mass, means, gram = regressors.absorbed(weights, PRIOR_PRECISION)
    root = np.linalg.inv(np.linalg.cholesky(gram + regressors.penalty)).T
    design, codes = regressors.design, regressors.codes
    own, centres, sizes = design.matrix @ root, means @ root, np.sqrt(weights)

    def basis(rows: Ints) -> Floats:
        block = own.take(rows if design.by_row else regressors.groups[rows], axis=0)
        block -= centres.take(codes[rows], axis=0)
        block *= sizes[rows, None]
        return np.asarray(block)

    def one_minus_leverage(clusters: Ints) -> Floats:
        pairs = pd.factorize(clusters.astype(np.int64) * regressors.levels + codes)[0]
        return np.asarray(1 - np.bincount(pairs, weights)[pairs] / mass[codes])

    residuals = residuals * np.sqrt(stretch)  # so that basis times residual is the loss's slope
    found = [
        cluster(name, clusters, basis, residuals, one_minus_leverage(clusters) if across else 1)
        for name, clusters, across in ways
        if root.size
    ]
    return Sandwich(root, tuple(found), 1 / np.sqrt(mass), residuals * sizes)
