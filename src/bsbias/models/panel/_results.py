"""The results of the panel model."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bsbias._options._sample import Across
from bsbias._summary import Summary
from bsbias._tables._table import JournalTable
from bsbias._typing import check_choice, check_count
from bsbias.exceptions import SpecificationError
from bsbias.inference._hypothesis import HypothesisTest
from bsbias.models.panel._answers import LARGEST_STANDARD_ERROR, CellEstimates
from bsbias.models.panel._joint_tests import required_test
from bsbias.models.panel._placebo import PlaceboResults, placebo
from bsbias.models.panel._specification import PanelFit
from bsbias.models.panel._summary import problems_of, summarise
from bsbias.models.panel._table import journal_table
from bsbias.models.panel.forecasting._results import ForecastingResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _check_alpha(alpha: float) -> None:
    if not (isinstance(alpha, float) and 0 < alpha < 1):
        raise SpecificationError(f"alpha must lie between 0 and 1, as 0.05 does; got {alpha!r}.")


class PanelResults(ForecastingResults):
    """What `PanelBSModel.fit` returns.

    ``params`` are the effects on log volatility. ``resid`` is in money, and ``wresid`` is that
    over each row's fitted standard deviation. ``cov_type`` names the question that the standard
    errors answer: "long_run", whether the mispricing lasts, or "in_sample", whether it was there.
    """

    _fit: PanelFit

    @cached_property
    def _answers(self) -> CellEstimates:
        return CellEstimates(self._fit)

    @property
    def problems(self) -> list[str]:
        """What is wrong with the fit, in plain words, and why any standard error is missing."""
        return list(problems_of(self._answers))

    @property
    def bse(self) -> pd.Series:
        """Standard errors, for the question of ``cov_type``. `problems` explains a missing one."""
        errors = super().bse
        if self._fit.spec.options["effects"] != "cell":
            return errors
        # A cell whose prices hardly depend on volatility has scores of zero, and would look exact.
        return errors.mask(np.linalg.norm(self._estimate.root, axis=1) > LARGEST_STANDARD_ERROR)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for each parameter being zero."""
        return super().pvalues.where(self.bse.notna())

    @property
    def fittedvalues(self) -> pd.Series:
        """The formula's price of each row used, at its period's level and its own effect."""
        return super().fittedvalues.clip(lower=0)  # only a put's parity can round below zero

    @property
    def volatility(self) -> pd.Series:
        """The level of volatility at each period, as a fraction a year.

        All of a period's options inform it, and it is scaled to the at-the-money ones. It is
        missing at a period whose prices hardly depend on it. It continues through any appended
        quotes.
        """
        return self._with_appended(self._sample_volatility)

    @property
    def _sample_volatility(self) -> pd.Series:
        fit = self._fit
        levels = np.where(fit.level_errors > LARGEST_STANDARD_ERROR, np.nan, np.exp(fit.levels))
        return pd.Series(levels, index=fit.spec.periods.index, name="volatility")

    @property
    def noise(self) -> pd.Series:
        """The variance function: the errors' standard deviations, by where they arise.

        Var(error) = (``volatility`` × σ × vega)² + (``price`` × S)² + (``spot`` × delta × S)².
        """
        return pd.Series(vars(self._fit.noise), name="noise")

    def mispricing(self, alpha: float = 0.05) -> pd.DataFrame:
        """How far each occupied cell's prices are from the formula's at the period's level.

        Parameters
        ----------
        alpha : float
            The intervals cover 1 - ``alpha``.

        Returns
        -------
        DataFrame
            Indexed by ``moneyness`` and ``maturity``. Classes are named for calls, so ``itm``
            holds the low strikes, with the out-of-the-money puts. A positive value means that the
            market is dearer. Unless ``effects="cell"``, the figures are those of the fitted
            structure, and ``unexplained`` shows how far each cell is from it.

            - ``rows``, ``contracts``, ``moments``: what the cell holds.
            - ``effect``, ``se``, ``df``, ``lower``, ``upper``: δ, the log of the cell's volatility
              over the level, with its standard error, degrees of freedom and interval. A
              formula's is averaged over the cell's rows, less those with almost no vega.
            - ``pvalue``, ``pvalue_adjusted``: for δ = 0, alone and by Holm's rule for all cells.
            - ``volatility``, ``vol_points``: the cell's mean fitted volatility, and how many
              percentage points that is above the level.
            - ``money``, ``percent``: the mean change that δ makes to a price, and that as a
              percentage of the cell's mean market price, with calls and puts pooled.
            - ``percent_calls``, ``percent_puts``: that percentage for each kind on its own. Prefer
              these, since the kind that is in the money swamps the other.
            - ``unexplained``: the cell's weighted mean residual, in log volatility.
            - ``too_short``: whether the sample is too short for this cell's drift.
            - ``note``: why a cell has no test, if it has none.
        """
        _check_alpha(alpha)
        return self._answers.table(alpha)

    def table(self, *, caption: str | None = None, label: str | None = None) -> JournalTable:
        """`mispricing` as grids of moneyness by maturity, for a paper.

        Parameters
        ----------
        caption, label : str, optional
            For the table's head, and for LaTeX to refer to it by.

        Returns
        -------
        JournalTable
            Its panels are the effects with their standard errors, then the same in volatility
            points, and in percent of the price of calls and of puts.
        """
        return journal_table(self._answers, caption, label)

    def test_constant_volatility(self, across: Across = "cell") -> HypothesisTest:
        """Test that all options have one volatility at each period, however it moves over time.

        The p-value is a weighted Bonferroni bound over the skew, the curvature, the term slope and
        the single cells. It answers the question that the fit's ``cov_type`` chose.

        Parameters
        ----------
        across : {"cell", "moneyness", "maturity"}
            The null: every effect is zero; no smile at any maturity; or no term structure at any
            moneyness. With a formula, the last two test its terms in moneyness and in maturity.

        Returns
        -------
        HypothesisTest
        """
        check_choice("across", across, Across)
        return required_test(self._answers, across)

    def placebo(
        self,
        samples: int = 100,
        *,
        seed: int | None = 0,
        alpha: float = 0.05,
        progress: bool | None = None,
    ) -> PlaceboResults:
        """Refit on simulated prices with no mispricing, and count the false findings.

        The prices are on the sample's own contracts, times and levels. Their errors have the
        fitted variance function and tails, last within a contract, and move together in a cell.
        Each refit has this fit's ``cov_type``.

        Parameters
        ----------
        samples : int
        seed : int or None
        alpha : float
            The level of the tests.
        progress : bool, optional
            Show a progress bar. By default, only on a terminal or in a notebook.

        Returns
        -------
        PlaceboResults
        """
        check_count("samples", samples, 1)
        _check_alpha(alpha)
        return placebo(self._fit, samples, seed, alpha, progress)

    def plot_volatility(self, ax: Axes | None = None) -> Figure:
        """Plot the level of volatility through time."""
        from bsbias._plots._panel import plot_level

        return plot_level(self.volatility, ax)

    def plot_smile(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot each maturity's volatility against the strike, with bands at level ``alpha``."""
        from bsbias._plots._panel import plot_smile

        table = self.mispricing(alpha).assign(strike=self._answers.typical_strikes())
        return plot_smile(self._fit.panel.grid.labelled(table.sort_index(level=1)), alpha, ax)

    def plot_mispricing(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot each cell's effect in volatility points, starred by its adjusted p-value."""
        from bsbias._plots._panel import plot_effects

        grid, free = self._fit.panel.grid, self._fit.spec.options["effects"] == "cell"
        table = grid.labelled(self.mispricing(alpha).reindex(grid.index))
        return plot_effects(table, alpha if free else None, ax)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The effects, the tests of constant volatility, and notes on reading them."""
        _check_alpha(alpha)
        coefficients = None
        if self._fit.spec.options["effects"] != "cell":
            limits = self.conf_int(alpha)
            columns = {"coef": self.params, "se": self.bse, "lower": limits[0], "upper": limits[1]}
            coefficients = pd.DataFrame(columns | {"pvalue": self.pvalues})
        return summarise(self._answers, self._sample_volatility, coefficients, alpha)


def estimates_of(results: PanelResults) -> CellEstimates:
    """The inside of the results."""
    return results._answers  # noqa: SLF001
