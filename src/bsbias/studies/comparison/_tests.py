"""Which models differ, from their losses by period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bsbias._typing import Floats, Ints
from bsbias.inference.long_run._estimates import Estimates
from bsbias.inference.long_run._means import compare_losses


@dataclass(frozen=True)
class Pairs:
    """The mean log ratio of the losses of each pair's ``first`` model to its ``second``'s."""

    count: int
    first: Ints
    second: Ints
    ratios: Estimates

    @classmethod
    def of(cls, losses: Floats) -> Pairs:
        """``losses`` has a row for each period, in time order, and a column for each model."""
        count = losses.shape[1]
        first, second = np.triu_indices(count, 1)
        if count < 2:
            return cls(count, first, second, Estimates.untested(np.zeros(0)))
        return cls(count, first, second, compare_losses(losses[:, first], losses[:, second]))

    @property
    def tested(self) -> bool:
        return bool(np.isfinite(self.ratios.pvalue).any())

    def set_pvalues(self) -> Floats:
        """For each model, the level above which it leaves the confidence set.

        This is the elimination of Hansen, Lunde and Nason (2011). Each test that the remaining
        models are equally good is Simes's (1986) over their pairs, since a block bootstrap
        rejects far too often when the losses drift.
        """
        pvalues = np.nan_to_num(self.ratios.pvalue, nan=1.0)
        loser = np.where(self.ratios.value > 0, self.first, self.second)
        found, left, level = np.ones(self.count), np.ones(self.count, dtype=bool), 0.0
        while len(pairs := np.flatnonzero(left[self.first] & left[self.second])):
            pairs = pairs[np.argsort(pvalues[pairs], kind="stable")]
            level = max(level, np.min(pvalues[pairs] * len(pairs) / np.arange(1, len(pairs) + 1)))
            found[loser[pairs[0]]], left[loser[pairs[0]]] = level, False
        return found
