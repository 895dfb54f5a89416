"""Tables and tests of coefficients that vary by cell."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bsbias._options._sample import Across
from bsbias._summary import Table
from bsbias._typing import Bools, Floats, check_choice
from bsbias.exceptions import SpecificationError
from bsbias.inference._hypothesis import HypothesisTest
from bsbias.inference._joint import independent_rows
from bsbias.models.base._cautions import remarks_on_puts
from bsbias.models.base._classical import ModelResults
from bsbias.models.base._volatility import with_volatility
from bsbias.models.sriplung.cellwise._specification import CellSpecification

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CellResults(ModelResults):
    """The results of a model whose coefficients vary by cell."""

    @property
    def _spec(self) -> CellSpecification:
        return cast(CellSpecification, self._fit.spec)

    def _cell_contrasts(self, name: str) -> tuple[Floats, Bools]:
        """What turns the parameters into a quantity in each cell, and the cells that have one."""
        effects = self._spec.effects
        if name not in effects:
            raise SpecificationError(
                f"The model has no effect {name!r}. Choose one of {', '.join(map(repr, effects))}."
            )
        contrasts = np.zeros((self._fit.panel.grid.size, len(self._estimate.names)))
        at = next(at for design, at in self._problem.terms if design.name == name)
        contrasts[:, at] = effects[name].cell_matrix
        return contrasts, effects[name].covered

    def cell_effects(self) -> pd.DataFrame:
        """Each cell's rows, and its variance, volatility, alpha, beta and rho with standard errors.

        Empty cells are included where the effects imply a value. A negative implied variance is
        missing. An effect that is a formula is averaged over the cell's rows.

        Returns
        -------
        DataFrame
            A row for each cell.
        """
        panel, estimate = self._fit.panel, self._estimate
        columns: dict[str, Any] = {"rows": panel.counts}
        for name in self._spec.effects:
            contrasts, covered = self._cell_contrasts(name)
            value = np.where(covered, contrasts @ estimate.params, np.nan)
            error = np.where(covered, estimate.standard_errors(contrasts), np.nan)
            plain = {name: value, f"{name}_se": error}
            columns |= with_volatility(value, error) if name == "sigma2" else plain
        return pd.DataFrame(columns, index=panel.grid.index)

    def plot_volatility(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot each occupied cell's fitted volatility, with intervals at level ``alpha``."""
        from bsbias._plots._cells import plot_volatility

        table = self._fit.panel.grid.labelled(self.cell_effects())
        critical = self._estimate.critical_values(alpha, self._cell_contrasts("sigma2")[0])
        return plot_volatility(table.assign(margin=critical * table["volatility_se"]), alpha, ax)

    def _members(self, name: str) -> Bools:
        """The cells that a cell's or a class's name stands for."""
        grid = self._fit.panel.grid
        for labels in (grid.cell_names, *map(grid.index.get_level_values, range(2))):
            if name in labels:
                return np.asarray(np.array(labels) == name)
        raise SpecificationError(
            f"There is no cell or class {name!r}. The cells are {', '.join(grid.cell_names)}."
        )

    def test_equal(
        self,
        effect: str,
        *,
        across: Across | None = None,
        between: Sequence[str | Sequence[str]] | None = None,
    ) -> HypothesisTest:
        """Wald test that an effect is the same in several cells, under the fit's covariance.

        Parameters
        ----------
        effect : {"sigma2", "alpha", "beta", "rho", "mispricing"}
        across : {"moneyness", "maturity", "cell"}
            Compare occupied cells across moneyness classes (at each maturity), across maturity
            classes (at each moneyness), or all at once.
        between : sequence of cells or classes
            Or compare these. A cell is written ``("atm", "mar2024")`` or ``"atm_mar2024"``. A
            class, such as ``"otm"``, stands for the average of its cells.

        Returns
        -------
        HypothesisTest
        """
        if (across is None) == (between is None):
            raise SpecificationError('Give one of across= and between=, as in across="maturity".')
        contrasts, covered = self._cell_contrasts(effect)
        panel = self._fit.panel
        if between is not None:
            names = [x if isinstance(x, str) else "_".join(map(str, x)) for x in between]
            members = [self._members(name) & covered for name in names]
            where = "in " + " and ".join(names)
            if len(names) < 2 or not all(cells.any() for cells in members):
                raise SpecificationError(f"between= needs two or more cells that have a {effect}.")
            contrasts = np.array([contrasts[cells].mean(axis=0) for cells in members])
            pairs = list(combinations(range(len(names)), 2))
        else:
            check_choice("across", across, Across)
            row, column = np.divmod(np.arange(panel.grid.size), panel.grid.shape[1])
            held = {"moneyness": column, "maturity": row, "cell": 0 * row}[str(across)]
            occupied = np.flatnonzero(panel.counts).tolist()
            pairs = [(a, b) for a, b in combinations(occupied, 2) if held[a] == held[b]]
            where = "in every cell" if across == "cell" else f"across {across} classes"

        first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
        differences = contrasts[first] - contrasts[second]
        errors = self._estimate.standard_errors(differences)
        testable = differences[errors > 1e-12 * np.nanmax(errors, initial=0)]
        if not len(testable):
            raise SpecificationError(
                f"There is nothing to test: the specification already makes {effect} equal "
                f"{where}, or the differences are not identified or rest on one cluster."
            )
        testable = testable[independent_rows(testable @ self._estimate.root)]
        notes = ["Differences that have no standard error are left out of the test."]
        notes *= bool(np.isnan(errors).any())
        null = f"{effect} is equal {where}"
        return self._wald_beside_robust(
            "Wald test", null, testable, np.zeros(len(testable)), *notes
        )

    def _class_variances(self) -> pd.DataFrame:
        """The variance overall and by class, each an average over the cells that have one."""
        grid, estimate = self._fit.panel.grid, self._estimate
        contrasts, covered = self._cell_contrasts("sigma2")
        row, column = np.divmod(np.arange(grid.size), grid.shape[1])
        members = {"all cells": covered}
        structure = self._spec.options["variance"]
        if structure not in ("constant", "maturity"):
            members |= {name: covered & (row == k) for k, name in enumerate(grid.moneyness_names)}
        if structure not in ("constant", "moneyness"):
            members |= {name: covered & (column == k) for k, name in enumerate(grid.maturity_names)}
        means = np.array([contrasts[cells].mean(axis=0) for cells in members.values()])
        columns = with_volatility(means @ estimate.params, estimate.standard_errors(means))
        return pd.DataFrame(columns, index=list(members))

    def _tables(self) -> list[Table]:
        return [Table(self._class_variances(), "Variance and volatility, averaged over cells")]

    def _remarks(self) -> list[str]:
        grid, remarks = self._fit.panel.grid, []
        structures = set(self._spec.structures.values())
        classes = {"moneyness": grid.moneyness_names, "maturity": grid.maturity_names}
        omitted = [
            names[-1]
            for across, names in classes.items()
            if len(names) > 1 and structures & {across, "additive"}
        ]
        if omitted:
            remarks.append(
                f"Class effects sum to zero, so the last ({', '.join(omitted)}) is minus the sum "
                "of the others. cell_effects() gives each cell's values."
            )
        remarks += self._spec.pricer.remarks(self._spec.means["S"])
        return remarks + remarks_on_puts(self._fit.panel.quotes)
