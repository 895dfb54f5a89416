"""All that a comparison holds, and the tables that its results and its summary share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bsbias._typing import check_choice
from bsbias.exceptions import InsufficientDataError
from bsbias.inference.long_run._estimates import holm
from bsbias.inference.long_run._means import compare_losses
from bsbias.models.surface.periods._period import FitSettings
from bsbias.models.surface.results._record import SurfaceRecord
from bsbias.studies.comparison._entrants import IMPLIED_DELTA, LAST_VOLATILITY
from bsbias.studies.comparison._sample import ComparedSample
from bsbias.studies.comparison._scores import Measure, Scores, Statistic

NEEDS = {
    "in_sample": "a model that can be fitted",
    "held_out": "a period with three strikes or more",
    "next": "two periods of one underlying",
    "hedging": "a contract that is quoted in two periods running",
}
PLAIN_RULE = {"next": LAST_VOLATILITY, "hedging": IMPLIED_DELTA}


@dataclass(frozen=True)
class ComparisonRecord:
    """``failures`` has a reason for each period in which a model failed.

    ``skipped`` counts the periods that no model is scored on, by reason.
    """

    shared: FitSettings
    sample: ComparedSample
    fits: Mapping[str, SurfaceRecord]
    scores: Mapping[str, Scores]
    failures: Mapping[str, Sequence[str]]
    skipped: Counter[str]

    @property
    def models(self) -> pd.Index:
        return pd.Index(list(self.fits), name="model")

    @property
    def measures(self) -> dict[str, Scores]:
        """Those that have a scored row."""
        return {name: scores for name, scores in self.scores.items() if scores.scored.any()}

    @property
    def periods(self) -> int:
        """Those that were scored, of all underlyings."""
        return len(next(iter(self.fits.values())).index) - self.skipped.total()

    @property
    def problems(self) -> list[str]:
        found = []
        for name, reasons in self.failures.items():
            if not reasons:
                continue
            lacking = [m for m, scores in self.scores.items() if name not in scores.ranked]
            effect = "The rows that it could not price are left out for every model"
            if lacking:
                effect = f"It priced under half the rows, and has no score, in {', '.join(lacking)}"
            found.append(
                f"{name} failed in {len(reasons):,} of {self.periods:,} periods (first: "
                f"{reasons[0].rstrip('.')}). {effect}."
            )
        return found

    def measured(self, measure: str) -> Scores:
        check_choice("measure", measure, Measure)
        if measure not in self.measures:
            raise InsufficientDataError(
                f"No row is scored on {measure!r}, which needs {NEEDS[measure]}. This comparison "
                f"has {', '.join(self.measures)}."
            )
        return self.scores[measure]

    def errors(self, statistic: Statistic = "rmse") -> pd.DataFrame:
        found = {name: each.statistic(statistic).iloc[0] for name, each in self.measures.items()}
        table = pd.DataFrame(found).reindex(index=self.models, columns=list(NEEDS))
        return table.assign(failures=[len(self.failures[name]) for name in self.models])

    def errors_by(self, keys: list[str], statistic: Statistic) -> pd.DataFrame:
        found, classes = {}, self.sample.terms[keys]
        if keys == ["time"]:  # that of the period's last quote
            classes = classes.groupby(self.sample.period).transform("max")
        for name, scores in self.measures.items():
            terms = classes.take(scores.place[scores.scored])
            table = scores.statistic(statistic, [terms[key].array for key in keys])
            found[name] = table.rename_axis(index=keys, columns="model").stack(future_stack=True)
        table = pd.concat(found, axis=1).reindex(columns=list(NEEDS))
        return table.sort_index(level=keys, sort_remaining=False, kind="stable")

    def against_rule(self, measure: str) -> pd.DataFrame:
        """Each model's and rule's error beside the plain rule's, on the rows that it has."""
        scores, rule = self.measured(measure), PLAIN_RULE[measure]
        rules = [name for name in scores.errors if name not in scores.models]
        rows = scores.scored & scores.errors[rule].notna().to_numpy()
        if not rows.any():
            raise InsufficientDataError(f"{rule} needs {NEEDS['hedging']}, and there is none.")
        names = [*scores.ranked, *rules]
        losses, plain = scores.losses(names, rows), names.index(rule)
        pvalues = compare_losses(losses, losses[:, plain]).pvalue
        pvalues[plain] = np.nan
        rmse = (scores.errors.loc[rows, names] ** 2).mean() ** 0.5
        ratio = rmse / rmse[rule]
        columns = {"rmse": rmse, "ratio": ratio, "gain": 1 - ratio**2}
        table = pd.DataFrame(columns | {"pvalue": pvalues, "holm_pvalue": holm(pvalues)}, names)
        table = table.reindex(pd.Index([*scores.models, *rules], name="model"))
        return table.assign(rows=int(rows.sum()))
