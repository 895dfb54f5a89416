"""Each cell's estimate and standard error, and the joint tests on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtr, stdtrit

from bsbias._options._sample import Across
from bsbias._summary import Summary, format_pvalue
from bsbias._typing import Bools, Floats, Ints
from bsbias.exceptions import SpecificationError
from bsbias.inference._estimate import Estimate
from bsbias.inference._hypothesis import HypothesisTest
from bsbias.models.panel._fitting import volatility_at
from bsbias.models.panel._periods import distinct_by_cell
from bsbias.models.panel._specification import PanelFit

# A standard error of log volatility beyond which the regression is too far from linear for one.
LARGEST_STANDARD_ERROR = 0.4
NULLS = {
    "cell": "every effect is zero",
    "moneyness": "no smile: volatility is the same at every moneyness",
    "maturity": "no term structure: volatility is the same at every maturity",
}
_TERMS = {"moneyness": {"m", "moneyness", "strike"}, "maturity": {"T", "maturity"}}


@dataclass(frozen=True, repr=False)
class LargestT(HypothesisTest):
    """A joint test by the most significant of ``df_num`` contrasts, named ``largest``.

    Its statistic is that contrast's t-ratio squared, on ``df_denom`` degrees of freedom. Its
    p-value has Bonferroni's correction, which needs no covariance between the contrasts: a few
    blocks of time could not tell one.
    """

    largest: str = ""
    adjusted: float = np.nan

    @property
    def pvalue(self) -> float:
        """Bonferroni's bound: the smallest p-value times the number of contrasts."""
        return self.adjusted

    def summary(self) -> Summary:
        """The test as a table."""
        facts = {
            "Contrasts": self.df_num,
            "P-value": format_pvalue(self.pvalue),
            "Its |t|": self.statistic**0.5,
            "Most significant": self.largest,
            "Null": self.null,
        }
        return Summary(self.name, facts=facts, notes=self.notes)


def holm(pvalues: Floats) -> Floats:
    """Holm's adjustment for testing all those that are not missing."""
    known = np.flatnonzero(np.isfinite(pvalues))
    order, adjusted = known[np.argsort(pvalues[known])], np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


@dataclass(frozen=True)
class Contrasts:
    """Combinations of the parameters. ``se`` is missing where there is no honest one."""

    value: Floats
    se: Floats
    df: Floats
    imprecise: Bools

    @classmethod
    def of(cls, estimate: Estimate, matrix: Floats) -> Contrasts:
        known = estimate.identified(matrix)
        classical = np.linalg.norm(matrix @ estimate.root, axis=1)
        imprecise = known & (classical > LARGEST_STANDARD_ERROR)
        se = np.where(imprecise, np.nan, estimate.standard_errors(matrix))
        value = np.where(known & ~imprecise, matrix @ estimate.params, np.nan)
        return cls(value, se, np.where(se > 0, estimate.degrees(matrix), np.nan), imprecise)

    @property
    def tvalue(self) -> Floats:
        return self.value / np.where(self.se > 0, self.se, np.nan)

    @property
    def pvalue(self) -> Floats:
        return np.asarray(2 * stdtr(self.df, -np.abs(self.tvalue)))

    def margin(self, alpha: float) -> Floats:
        return np.where(self.se == 0, 0.0, self.se * stdtrit(self.df, 1 - alpha / 2))


class CellEstimates:
    """Each occupied cell's effect, or the reason that it has none."""

    def __init__(self, fit: PanelFit) -> None:
        self.fit, self.spec, self.grid = fit, fit.spec, fit.panel.grid
        self.cells = np.flatnonzero(fit.panel.counts)
        self.rows = fit.panel.counts[self.cells]
        self.matrix = self._cell_contrasts()
        self.periods = np.diff(self.spec.seen.indptr)[self.cells]
        self.effects = Contrasts.of(fit.estimate, self.matrix)

    @cached_property
    def _fitted(self) -> tuple[Floats, Floats, Floats]:
        """Each row's log volatility, its price, and how much that tells of the volatility."""
        index = self.fit.levels[self.spec.periods.codes] + self.fit.effects()
        price, slope = self.spec.prices.everywhere(index)
        return index, price, (slope * self.fit.state["scales"]) ** 2 + 1e-12

    def _average(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Means by cell. A formula is not trusted for rows that tell next to nothing of it."""
        panel = self.fit.panel
        if weights is None and not self.spec.effects.design.by_row:
            return panel.cell_means(values)[self.cells]
        if weights is None:
            told = self._fitted[2]
            weights = np.minimum(20 * told / panel.cell_means(told)[panel.cells], 1)
        gather = sparse.csc_array((weights, panel.cells, np.arange(len(weights) + 1)))
        return np.asarray((gather @ values)[self.cells].T / gather.sum(axis=1)[self.cells]).T

    def _cell_contrasts(self) -> Floats:
        design = self.spec.effects.design
        if design.by_row:
            return self._average(design.matrix)
        return np.where(np.abs(design.matrix) > 1e-9, design.matrix, 0.0)[self.cells]

    @cached_property
    def contracts(self) -> Ints:
        panel = self.fit.panel
        codes = np.asarray(2 * self.spec.strikes + panel.quotes.puts)
        return np.asarray(np.diff(distinct_by_cell(panel, codes).indptr)[self.cells])

    @cached_property
    def reasons(self) -> list[str]:
        """Why a cell has no test; empty if it has one."""
        estimate, found = self.fit.estimate, self.effects
        reference = self.grid.moneyness_names[self.spec.effects.reference]
        alone = {way.name: way.rests_on_one(self.matrix @ estimate.root) for way in estimate.spread}
        never = np.zeros(len(self.cells), dtype=bool)
        by_contract, by_time = alone.get("contract", never), alone.get("time", never)
        causes = {
            f"the {reference} reference: zero by definition": found.se == 0,
            f"never quoted beside an {reference} option": ~estimate.identified(self.matrix),
            "its prices hardly depend on volatility": found.imprecise,
            "rests on one contract": by_contract & (self.contracts == 1),
            "rests on one moment": by_time & (self.periods == 1),
            "rests on one strike": by_contract,
            "rests on one short stretch of time": by_time,
        }
        return list(np.select(list(causes.values()), list(causes), "").tolist())

    def table(self, alpha: float) -> pd.DataFrame:
        """The table of `PanelResults.mispricing`."""
        fit, panel, found = self.fit, self.fit.panel, self.effects
        levels = fit.levels[self.spec.periods.codes]
        index, price, _ = self._fitted
        known = np.where(np.isnan(found.value), np.nan, 1.0)
        volatility = known * self._average(volatility_at(index))
        money = known * panel.cell_means(price - self.spec.prices.everywhere(levels)[0])[self.cells]
        price = panel.cell_means(panel.quotes.own_price)[self.cells]
        columns = {
            "rows": self.rows,
            "contracts": self.contracts,
            "moments": self.periods,
            "effect": found.value,
            "se": found.se,
            "df": found.df,
            "lower": found.value - found.margin(alpha),
            "upper": found.value + found.margin(alpha),
            "pvalue": np.where(found.se == 0, 1.0, found.pvalue),
            "pvalue_adjusted": np.where(found.se == 0, 1.0, holm(found.pvalue)),
            "volatility": volatility,
            "vol_points": 100 * (volatility - self._average(volatility_at(levels))),
            "money": money,
            "percent": 100 * money / price,
            "note": self.reasons,
        }
        return pd.DataFrame(columns, index=self.grid.index[self.cells])

    def typical_strikes(self) -> Floats:
        """Each cell's strike over the spot, weighted as its rows count toward its effect."""
        quotes = self.fit.panel.quotes
        return self._average(quotes.strike / quotes.spot, self._fitted[2])

    def _differences(self, across: Across) -> tuple[Floats, list[str]]:
        """Each cell less one that it can be compared with: the at-the-money one, or the largest."""
        names = np.array(self.grid.cell_names)[self.cells]
        moneyness, maturity = np.divmod(self.cells, self.grid.shape[1])
        held = maturity if across == "moneyness" else moneyness
        sets = self.spec.groups[self.cells] * self.grid.size + held
        merit = pd.Series(self.rows * np.where(np.isnan(self.effects.se), 1e-18, 1.0))
        merit *= np.where(moneyness == self.spec.effects.reference, self.rows.sum(), 1)
        bases = merit.groupby(sets).transform("idxmax").to_numpy(int)
        labels = [f"{own} less {base}" for own, base in zip(names, names[bases], strict=True)]
        return self.matrix - self.matrix[bases], labels

    def _hypothesis(self, across: Across) -> tuple[Floats, list[str]]:
        names = self.fit.estimate.names
        if self.spec.effects.design.by_row:
            # Cells differ in m within a class, so only a formula's terms tell smile from term.
            own = [
                k
                for k, name in enumerate(names)
                if across == "cell" or _TERMS[across].intersection(name.split("_"))
            ]
            return np.eye(len(names))[own], [names[k] for k in own]
        if across == "cell":
            return self.matrix, [self.grid.cell_names[cell] for cell in self.cells]
        return self._differences(across)

    def test(self, across: Across) -> LargestT | None:
        """The joint test, or None if there is nothing to test."""
        matrix, labels = self._hypothesis(across)
        matrix = np.where(np.abs(matrix) > 1e-9, matrix, 0.0)
        distinct = np.sort(np.unique(matrix.round(9), axis=0, return_index=True)[1])
        distinct = distinct[matrix[distinct].any(axis=1)]
        if not len(distinct):
            return None
        found = Contrasts.of(self.fit.estimate, matrix[distinct])
        count = int(np.isfinite(found.pvalue).sum())
        if not count:
            return None
        best, notes = int(np.nanargmin(found.pvalue)), []
        if count < len(distinct):
            notes.append(f"Contrasts with no standard error are left out: {len(distinct) - count}.")
        return LargestT(
            "Constant volatility, with its level free to move over time",
            NULLS[across],
            float(found.tvalue[best] ** 2),
            count,
            float(found.df[best]),
            tuple(notes),
            largest=labels[distinct[best]],
            adjusted=min(float(found.pvalue[best]) * count, 1.0),
        )

    def required(self, across: Across) -> LargestT:
        test = self.test(across)
        if test is None:
            raise SpecificationError(
                f"There is nothing to test across {across}: the effects do not differ that way, or "
                "no two such classes are quoted together on enough contracts. See the notes in "
                "mispricing(), and choose other cells= or effects=."
            )
        return test
