"""Each cell's estimate and standard error."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bsbias._typing import Bools, Floats, Ints
from bsbias.inference._estimate import Estimate
from bsbias.inference.long_run._estimates import Estimates, holm
from bsbias.inference.long_run._scores import LongRunEstimate
from bsbias.models.panel._fitting import volatility_at
from bsbias.models.panel._periods import distinct_by_cell
from bsbias.models.panel._specification import PanelFit

# A standard error of log volatility beyond which the regression is too far from linear for one.
LARGEST_STANDARD_ERROR = 0.4


@dataclass(frozen=True)
class Contrasts(Estimates):
    """Combinations of the parameters. One that is ``imprecise`` has no value."""

    imprecise: Bools

    @classmethod
    def of(cls, estimate: Estimate, matrix: Floats, pooled: int = 0) -> Contrasts:
        """The first ``pooled`` rows are means over the maturities or over the strikes."""
        known = estimate.identified(matrix)
        classical = np.linalg.norm(matrix @ estimate.root, axis=1)
        imprecise = known & (classical > LARGEST_STANDARD_ERROR)
        value = np.where(known & ~imprecise, matrix @ estimate.params, np.nan)
        if isinstance(estimate, LongRunEstimate):
            found = estimate.long_run(matrix, pooled)
            se, df, too_short = found.se, found.df, found.too_short
        else:
            se, df = estimate.standard_errors(matrix), estimate.degrees(matrix)
            too_short = np.zeros(len(matrix), dtype=bool)
        se = np.where(imprecise, np.nan, se)
        return cls(value, se, np.where(se > 0, df, np.nan), too_short & (se > 0), imprecise)

    def margin(self, alpha: float = 0.05) -> Floats:
        return np.where(self.se == 0, 0.0, super().margin(alpha))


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
    def names(self) -> list[str]:
        """Each cell in words that are true of calls and puts alike."""
        grid, unit = self.grid, " days" * (self.grid.day_edges is not None)
        rows, columns = np.divmod(self.cells, grid.shape[1])
        pairs = zip(grid.moneyness_labels[rows], grid.maturity_labels[columns], strict=True)
        return [f"{grid.measure.short} {row} ({column}{unit})" for row, column in pairs]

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
        ways = np.array(estimate.lone_way(self.matrix), dtype=object)
        by_contract, by_time = (
            np.isin(ways, ["strike", "contract"]),
            np.isin(ways, ["period", "date"]),
        )
        causes = {
            f"the {reference} reference: zero by definition": found.se == 0,
            f"never quoted beside an {reference} option": ~estimate.identified(self.matrix),
            "its prices hardly depend on volatility": found.imprecise,
            "rests on one contract": by_contract & (self.contracts == 1),
            "rests on one moment": by_time & (self.periods == 1),
            "rests on one strike": by_contract,
            "rests on one short stretch of time": by_time,
            "rests on one cluster": np.isnan(found.se),
        }
        return list(np.select(list(causes.values()), list(causes), "").tolist())

    def table(self, alpha: float) -> pd.DataFrame:
        """The table of `PanelResults.mispricing`."""
        fit, panel, found = self.fit, self.fit.panel, self.effects
        quotes = panel.quotes
        levels = fit.levels[self.spec.periods.codes]
        index, price, _ = self._fitted
        known = np.where(np.isnan(found.value), np.nan, 1.0)
        volatility = known * self._average(volatility_at(index))
        gaps = price - self.spec.prices.everywhere(levels)[0]

        def percent(rows: Bools | float) -> Floats:
            gap, own = (panel.cell_means(x * rows)[self.cells] for x in (gaps, quotes.own_price))
            return np.asarray(known * 100 * gap / np.where(own > 0, own, np.nan))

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
            "money": known * panel.cell_means(gaps)[self.cells],
            "percent": percent(1.0),
            "note": self.reasons,
            "percent_calls": percent(~quotes.puts),
            "percent_puts": percent(quotes.puts),
            "unexplained": known * fit.unexplained[self.cells],
            "too_short": found.doubtful,
        }
        return pd.DataFrame(columns, index=self.grid.index[self.cells])

    def typical_strikes(self) -> Floats:
        """Each cell's strike over the spot, weighted as its rows count toward its effect."""
        quotes = self.fit.panel.quotes
        return self._average(quotes.strike / quotes.spot, self._fitted[2])
