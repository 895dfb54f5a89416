"""One measure's errors in all periods: which rows count, and the losses that are tested."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats, Ints
from bsbias.studies.comparison._tests import Pairs

Measure = Literal["in_sample", "held_out", "next", "hedging"]
Statistic = Literal["rmse", "mae", "mean"]

_LEAST_ANSWERED = 0.5  # of the rows: a model with less would take too many from the others
_MOST_RUNS = 100
_EXACT = 1e-5  # of the market's value: smaller errors are those of the arithmetic, and tie


@dataclass(frozen=True)
class Scores:
    """``place`` is each row's among the quotes, and ``period`` is common to all underlyings.

    ``answers`` has a column for each of the ``models``, and then for each rule. An error is
    (market − answer × exposure) / unit.
    """

    measure: str
    models: Sequence[str]
    place: Ints
    period: Ints
    wild: Bools
    market: Floats
    exposure: Floats
    unit: Floats
    answers: pd.DataFrame

    @cached_property
    def errors(self) -> pd.DataFrame:
        predicted = self.answers.mul(self.exposure, axis=0)
        return predicted.rsub(self.market, axis=0).div(self.unit, axis=0)

    @cached_property
    def ranked(self) -> list[str]:
        """The models that answered often enough to be scored."""
        answered = self.errors.notna().mean()
        return [name for name in self.models if answered[name] >= _LEAST_ANSWERED]

    @cached_property
    def scored(self) -> Bools:
        """The rows that all of those answered, less the wild ones."""
        answered = self.errors[self.ranked].notna().all(axis=1)
        return np.asarray(answered & ~self.wild & bool(self.ranked))

    def statistic(self, statistic: Statistic, groups: Any = None) -> pd.DataFrame:
        """Of each model's errors, in a row for each group of the scored rows, or in one."""
        errors = self.errors.loc[self.scored, self.ranked].reindex(columns=self.models)
        values = {"rmse": errors**2, "mae": errors.abs(), "mean": errors}[statistic]
        groups = np.zeros(len(values)) if groups is None else groups
        means = values.groupby(groups, observed=True, dropna=False).mean()
        return means**0.5 if statistic == "rmse" else means

    @property
    def periods(self) -> int:
        return len(np.unique(self.period[self.scored]))

    @property
    def across_strikes(self) -> bool:
        """Whether, for want of periods, the tests compare runs of neighbouring strikes."""
        return self.periods == 1 and self.measure in ("in_sample", "held_out")

    def losses(self, names: Sequence[str], rows: Bools) -> Floats:
        """Each period's sum of squared errors. One with none of the rows is a gap."""
        group = self.period[rows] - self.period[rows].min()
        if self.across_strikes:
            group = np.arange(len(group)) * min(len(group), _MOST_RUNS) // len(group)
        least = (_EXACT * self.market / self.unit)[rows] ** 2
        squares = np.maximum(self.errors[list(names)].to_numpy()[rows].T ** 2, least)
        sums = np.transpose([np.bincount(group, own) for own in squares])
        return np.where(np.bincount(group)[:, None] > 0, sums, np.nan)

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs.of(self.losses(self.ranked, self.scored))

    @cached_property
    def set_pvalues(self) -> pd.Series:
        """Of the ranked models, from the least error to the greatest."""
        order = self.statistic("rmse").iloc[0][self.ranked].sort_values(kind="stable").index
        return pd.Series(self.pairs.set_pvalues(), self.ranked)[order]

    def confidence_set(self, alpha: float) -> list[str]:
        return [str(name) for name, pvalue in self.set_pvalues.items() if pvalue >= alpha]
