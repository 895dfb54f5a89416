"""The panel model's analysis, repeated on simulated prices with no mispricing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bsbias._progress import progress_bar
from bsbias._summary import Summary, Table
from bsbias.estimation._absorbed import Point
from bsbias.inference.long_run._estimates import TOO_SHORT
from bsbias.models.panel._answers import CellEstimates
from bsbias.models.panel._fitting import Guess
from bsbias.models.panel._joint_tests import TESTS, joint_test
from bsbias.models.panel._process import ErrorProcess
from bsbias.models.panel._specification import PanelFit


@dataclass(frozen=True, repr=False)
class PlaceboResults:
    """How often the analysis found mispricing where there was none.

    Attributes
    ----------
    rates : Series
        The share of false findings: among ``cells`` with a p-value, and for each joint test.
    by_cell : Series
        The same for each cell.
    samples : int
    alpha : float
        The level of the tests, which the rates should not exceed by more than chance.
    too_short : bool
        Whether the fitted errors drift too slowly for any test on so few periods to keep its level.
    """

    rates: pd.Series
    by_cell: pd.Series
    samples: int
    alpha: float
    _process: dict[str, object]
    too_short: bool = False

    @property
    def rate(self) -> float:
        """The share of cells that were falsely found mispriced."""
        return float(self.rates["cells"])

    def summary(self) -> Summary:
        """The rates, and whether they are more than chance allows."""
        from scipy import stats

        limit = stats.binom.isf(0.01, self.samples, self.alpha) / self.samples
        high = list(self.rates.index[self.rates > limit])
        verdict = (
            f"Too many false findings on this grid for: {', '.join(high)}. Ask those for a "
            "smaller p-value, or use wider cells."
            if high
            else f"No rate is above {limit:.1%}, which a test of level {100 * self.alpha:g}% can "
            f"reach by chance in {self.samples:,} samples."
        )
        table = Table(self.rates.to_frame("false findings"), formats={"false findings": ".1%"})
        how = (
            "Prices were simulated on the sample's own contracts and times: the formula at the "
            "fitted levels, plus errors with the fitted sizes, tails and persistence."
        )
        notes = [*[TOO_SHORT] * self.too_short, verdict, how]
        facts = {"Samples": self.samples, "Level": f"{100 * self.alpha:g}%", **self._process}
        return Summary("Placebo", facts=facts, tables=[table], notes=notes)

    def __repr__(self) -> str:
        return str(self.summary())


def placebo(
    fit: PanelFit, samples: int, seed: int | None, alpha: float, progress: bool | None
) -> PlaceboResults:
    spec, process, rng = fit.spec, ErrorProcess(fit), np.random.default_rng(seed)
    truth = spec.prices.everywhere(fit.levels[spec.periods.codes])[0]
    start = Point(np.zeros(fit.estimate.rank), fit.levels)
    near = Guess(start, float(np.median(fit.levels)), fit.noise)
    cells, tests = [], []
    for _ in progress_bar(range(samples), "Placebo", progress, unit="sample"):
        answers = CellEstimates(spec.fit(200, fit.state, truth + process.draw(rng), near))
        cells.append(answers.effects.pvalue)
        tests.append([getattr(joint_test(answers, across), "pvalue", np.nan) for across in TESTS])

    def found(pvalues: pd.DataFrame) -> pd.DataFrame:
        return (pvalues < alpha).astype(float).where(pvalues.notna())

    by_cell = found(pd.DataFrame(cells, columns=fit.panel.grid.index[answers.cells]))
    rates = {"cells": by_cell.mean(axis=None)}
    rates |= found(pd.DataFrame(tests, columns=list(TESTS.values()))).mean().to_dict()
    facts: dict[str, object] = {
        "Contracts' rho": process.rho,
        "Cells' rho": process.cell_rho,
        "Share common to a cell": process.shared,
    }
    # Least squares understates a correlation by about (1 + 3 rho) / periods (Kendall 1954).
    life = len(spec.periods) * (1 - process.cell_rho) - (1 + 3 * process.cell_rho)
    too_short = bool(process.shared > 0.05 and life < 2)
    return PlaceboResults(pd.Series(rates), by_cell.mean(), samples, alpha, facts, too_short)
