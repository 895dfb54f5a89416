"""The robust model's mispricing, as a table and a plot."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bsbias._summary import Table
from bsbias._tables._block import Block
from bsbias._tables._table import JournalTable
from bsbias._typing import Bools, Floats
from bsbias.exceptions import EstimationWarning, SpecificationError, _warn
from bsbias.models.base._volatility import with_volatility
from bsbias.models.sriplung.cellwise._results import CellResults
from bsbias.models.sriplung.robust._assumptions import ADVICE, failed_assumptions, lasting_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# How the notes begin that the one on failed assumptions makes needless.
_SUPERSEDED = ("|rho| is 1 or more", "Durbin-Watson is far", "Standard errors assume independent")


def cancelled(mispricing: pd.DataFrame) -> pd.Series:
    """The cells whose own mean error undoes most of their mispricing."""
    return mispricing["mean_resid"] / mispricing["mispricing"] < -0.5


def _marks(mispricing: pd.DataFrame, alpha: float) -> pd.Series:
    """A star always stands for the robust test, as it does beside the parameters."""
    marks = (mispricing["pvalue"] < alpha).map({True: "+", False: ""})
    marks = marks.mask(mispricing["robust_pvalue"] < alpha, "*")
    return marks.mask(cancelled(mispricing) & (marks != ""), "?")


class RobustBSResults(CellResults):
    """The results of `RobustBSModel`."""

    @cached_property
    def _failed_assumptions(self) -> str | None:
        return failed_assumptions(self._fit)

    @property
    def problems(self) -> list[str]:
        """What is wrong with the fit, in plain words. Empty for a sound one.

        If the model's assumptions visibly fail on the sample, that comes first.
        """
        problems, failed = super().problems, self._failed_assumptions
        if failed is None:
            return problems
        return [failed, *(problem for problem in problems if not problem.startswith(_SUPERSEDED))]

    def _evident_problems(self) -> list[str]:
        # The other signs take several passes over the rows, which would slow every sound fit.
        return self.problems if lasting_errors(self._fit) else super().problems

    def _urgent_notes(self) -> int:
        return int(self._failed_assumptions is not None)

    @property
    def _has_mispricing(self) -> bool:
        return "alpha" in self._spec.effects or "beta" in self._spec.effects

    def _cell_contrasts(self, name: str) -> tuple[Floats, Bools]:
        if name != "mispricing":
            return super()._cell_contrasts(name)
        panel, problem = self._fit.panel, self._problem
        regressors = self._spec.regressors(panel.quotes)
        if not regressors:
            raise SpecificationError(
                "Mispricing is the sum of the moneyness and maturity effects, and this model has "
                "neither. Fit with moneyness_effect= or maturity_effect=."
            )
        contrasts = np.zeros((panel.grid.size, len(problem.names)))
        for design, at in problem.terms:
            if design.name in regressors:
                x = regressors[design.name]
                if design.by_row:
                    contrasts[:, at] = np.transpose(
                        [panel.cell_means(x * c) for c in design.matrix.T]
                    )
                else:
                    contrasts[:, at] = panel.cell_means(x)[:, None] * design.matrix
        return np.nan_to_num(contrasts), panel.counts > 0

    def mispricing(self) -> pd.DataFrame:
        """Each cell's mean of ``alpha (m - mean m) + beta (T - mean T)``, with its t-test.

        Positive means that the market price is above the formula's, taken at the cell's own
        variance. It is in the price's units, and missing for an empty cell.

        ``mean_resid`` is the cell's mean error. With rho near 1 the fit hardly sees a cell's
        level, so it need not be near zero. Distrust a mispricing that it cancels.
        ``robust_pvalue`` allows for errors that last and move together, as `robust_pvalues` does.

        Returns
        -------
        DataFrame
            A row for each cell.

        Warns
        -----
        EstimationWarning
            If the model's assumptions visibly fail: rho is near 1, fitted prices are negative, or
            volatility moves over time. The table's ``attrs["note"]`` then has the same words.
        """
        table = self._mispricing()
        if self._failed_assumptions:
            table.attrs["note"] = self._failed_assumptions
            _warn(self._failed_assumptions, EstimationWarning)
        return table

    def _mispricing(self) -> pd.DataFrame:
        panel = self._fit.panel
        contrasts, occupied = self._cell_contrasts("mispricing")
        table = self._combine(contrasts, panel.grid.index, "mispricing")
        table.loc[~occupied] = np.nan
        table.insert(0, "rows", panel.counts)
        robust = np.where(occupied, self._robust.zero_pvalues(contrasts), np.nan)
        return table.assign(mean_resid=panel.cell_means(self._fit.errors), robust_pvalue=robust)

    def table(self, *, caption: str | None = None, label: str | None = None) -> JournalTable:
        """`mispricing` and each cell's volatility, as grids for a paper.

        The standard errors and stars are those of ``cov_type="dependent"``, unless the fit was
        given another ``cov_type`` or its quotes are all of one time. The notes say which.

        Parameters
        ----------
        caption, label : str, optional
            For the table's head, and for LaTeX to refer to it by.

        Returns
        -------
        JournalTable
        """
        panel, estimate = self._fit.panel, self._estimate
        if estimate.cov_type == "nonrobust" and self._robust.spread:
            estimate = self._robust
        mispricing, occupied = self._cell_contrasts("mispricing")
        variances = self._cell_contrasts("sigma2")[0]
        found = pd.DataFrame(
            {
                "mispricing": mispricing @ estimate.params,
                "se": estimate.standard_errors(mispricing),
                "pvalue": estimate.zero_pvalues(mispricing),
                "mean_resid": panel.cell_means(self._fit.errors),
                **with_volatility(variances @ estimate.params, estimate.standard_errors(variances)),
            },
            panel.grid.index,
        )[occupied]
        doubts = cancelled(found).map({True: "?", False: ""})
        grids = {name: panel.grid.spread(values) for name, values in found.items()}
        blocks = [
            Block(
                grids["mispricing"],
                "Mispricing, in the units of the price",
                grids["se"],
                grids["pvalue"].mask(panel.grid.spread(doubts) == "?"),
                panel.grid.spread(doubts),
            ),
            Block(100 * grids["volatility"], "Volatility (% a year)", 100 * grids["volatility_se"]),
        ]
        notes = [
            *(problem.partition(ADVICE)[0].rstrip() for problem in self.problems),
            "Mispricing is the market price less the formula at the cell's own volatility, in "
            f"Sriplung's (1993) regression on {self.nobs:,} quotes.",
            panel.grid.note,
            f"Standard errors are in brackets; the covariance is {estimate.cov_description}. A "
            "figure without one rests on too few contracts or dates. Each test is of one cell.",
        ]
        if doubts.eq("?").any():
            notes.append("? marks a figure that the cell's mean error mostly cancels.")
        caption = caption or "Mispricing by moneyness and maturity"
        return JournalTable(blocks, caption=caption, label=label, notes=notes)

    def plot_mispricing(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot `mispricing` as a heat map, with a star where the robust test rejects at ``alpha``.

        A plus sign shows where only the fit's own test does. A question mark replaces either where
        the cell's mean error cancels over half the figure.
        """
        from bsbias._plots._cells import plot_mispricing

        self._estimate.critical_value(alpha)
        table = self.mispricing()
        table = self._fit.panel.grid.labelled(table.assign(mark=_marks(table, alpha)))
        return plot_mispricing(table, alpha, ax)

    def _tables(self) -> list[Table]:
        if not self._has_mispricing:
            return super()._tables()
        table = self._mispricing()
        values, marks = table["mispricing"].unstack(), _marks(table, 0.05).str.ljust(1).unstack()
        digits = int(np.clip(2 - np.log10(table["mispricing"].abs().max() + 1e-8) // 1, 0, 8))
        caption = "Mispricing: market less the formula at the cell's variance, in price units"
        return [
            *super()._tables(),
            Table(values, caption, dict.fromkeys(values, f"z.{digits}f"), marks),
        ]

    def _remarks(self) -> list[str]:
        if not self._has_mispricing:
            return super()._remarks()
        remark = (
            "* marks mispricing that the robust test finds significant at the 5% level, and + "
            "that which only the fit's covariance does."
        )
        if _marks(self._mispricing(), 0.05).eq("?").any():
            remark += " ? marks a significant figure that the cell's mean error mostly cancels."
        return [remark, *super()._remarks()]

    def _notes(self) -> list[str]:
        superseded = _SUPERSEDED if self._failed_assumptions else ()
        return [note for note in super()._notes() if not note.startswith(superseded)]
