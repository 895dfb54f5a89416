"""How a coefficient varies over the options: by class, by cell, or by a formula."""

from __future__ import annotations

from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._cells import Grid
from bsbias.data.sample._panel import Panel
from bsbias.exceptions import DataError, DataWarning, SpecificationError, _warn
from bsbias.models.terms._formula import Formula, formula_variables
from bsbias.models.terms._size import check_parameters

Structure = Literal["additive", "constant", "moneyness", "maturity", "cell"]
LARGEST_STATIONARY_RHO = 0.999
_CLASSES = ("moneyness_class", "maturity_class")
_DERIVED = ("m", "T", *_CLASSES)


def rho_limits(stationary: bool) -> dict[str, Any]:
    """The keywords of rho's `Design`."""
    return {"lower": -LARGEST_STATIONARY_RHO, "upper": LARGEST_STATIONARY_RHO} if stationary else {}


def columns_needed(option: str, structure: str | None) -> list[str]:
    """The data's columns that a structure names. Raises if it is not valid."""
    if isinstance(structure, str) and "~" in structure:
        return [name for name in formula_variables(structure) if name not in _DERIVED]
    choices = [*get_args(Structure), *([] if option == "variance" else [None])]
    if not isinstance(structure, str | None) or structure not in choices:
        raise SpecificationError(
            f"{option}={structure!r} is not known. Choose one of "
            f'{", ".join(map(repr, choices))}, or a formula such as "~ m + T".'
        )
    return []


class ClassEffect:
    """An overall level plus effects that sum to zero, or one value for each occupied cell."""

    by_row = False

    def __init__(self, name: str, structure: str, panel: Panel) -> None:
        self._structure = structure
        self._grid = grid = panel.grid
        self.covered = np.ones(grid.size, dtype=bool)
        if structure == "cell":
            self.covered = panel.counts > 0
            occupied = np.flatnonzero(self.covered)
            check_parameters(len(occupied), f"With a value for each cell, {name}")
            self.cell_matrix = np.equal.outer(np.arange(grid.size), occupied).astype(float)
            self.parameters = [f"{name}_{cell}" for cell in np.array(grid.cell_names)[self.covered]]
            return
        columns, self.parameters = [np.ones((grid.size, 1))], [name]
        moneyness, maturity = np.divmod(np.arange(grid.size), grid.shape[1])
        for across, codes, labels in (
            ("moneyness", moneyness, grid.moneyness_names),
            ("maturity", maturity, grid.maturity_names),
        ):
            if structure in (across, "additive"):
                count = len(labels) - 1
                columns.append(np.vstack([np.eye(count), -np.ones(count)])[codes])
                self.parameters += [f"{name}_{label}" for label in labels[:-1]]
        self.cell_matrix = np.hstack(columns)

    def matrix(self, quotes: Quotes, cells: Ints) -> tuple[Floats, Bools]:
        """The design by cell, and which rows it covers. A cell of -1 is an unseen class."""
        if cells.min() >= 0 or self._structure == "cell":
            return self.cell_matrix, (cells >= 0) & self.covered[cells]
        moneyness, maturity = self._grid.keys(quotes)
        covered = np.ones(len(cells), dtype=bool)
        if self._structure in ("moneyness", "additive"):
            covered &= np.isin(moneyness, self._grid.moneyness_keys)
        if self._structure in ("maturity", "additive"):
            covered &= np.isin(maturity, self._grid.maturity_keys)
        return self.cell_matrix, covered


class FormulaEffect:
    """A patsy formula in m, T, the two classes and the data's own columns."""

    by_row = True

    def __init__(self, name: str, text: str, panel: Panel) -> None:
        self._grid = panel.grid
        self._variables = formula_variables(text)
        if "kind" in self._variables and "put" in panel.quotes.sample.left_out:
            _warn(
                f"The formula {text!r} names kind, but the puts were left out, so every row is a "
                'call. Add puts="keep".',
                DataWarning,
            )
        self._formula = Formula(text, _frame(self._variables, panel.quotes, panel.grid))
        self.parameters = [f"{name}_{end}" if end else name for end in self._formula.suffixes()]
        matrix, covered = self.matrix(panel.quotes, panel.cells)
        if not covered.all():
            raise DataError(
                f"The formula {text!r} has no finite value in "
                f"{panel.quotes.label(int(covered.argmin()))}. Change it, or leave out such rows."
            )
        self.covered = panel.counts > 0
        self.cell_matrix = np.nan_to_num(np.column_stack([panel.cell_means(c) for c in matrix.T]))

    def matrix(self, quotes: Quotes, cells: Ints) -> tuple[Floats, Bools]:
        """The design by row, and which rows it covers."""
        return self._formula.matrix(_frame(self._variables, quotes, self._grid))


def make_effect(name: str, structure: str, panel: Panel) -> ClassEffect | FormulaEffect:
    """The effect for a structure that `columns_needed` has accepted."""
    return (FormulaEffect if "~" in structure else ClassEffect)(name, structure, panel)


def _frame(variables: list[str], quotes: Quotes, grid: Grid) -> pd.DataFrame:
    """What a formula sees, in the plain NumPy types that patsy accepts."""
    columns: dict[str, object] = {"m": quotes.moneyness, "T": quotes.maturity}
    if set(_CLASSES).intersection(variables):
        known = (grid.moneyness_keys, grid.maturity_keys)
        labels = (grid.moneyness_names, grid.maturity_names)
        for name, keys, seen, names in zip(_CLASSES, grid.keys(quotes), known, labels, strict=True):
            if name in variables:
                codes = pd.Index(seen).get_indexer(keys)
                columns[name] = pd.Categorical.from_codes(codes, names)
    for name in variables:
        if name not in _DERIVED:
            columns[name] = _plain(quotes.column(name))
    return pd.DataFrame(columns)


def _plain(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        used = column.cat.remove_unused_categories().cat
        levels = pd.Index(_plain(pd.Series(used.categories)))
        return pd.Series(pd.Categorical.from_codes(used.codes, levels))
    column = column.infer_objects()
    kind = {"b": bool, "i": np.int64, "u": np.int64, "f": float}.get(column.dtype.kind)
    values = column.to_numpy(kind) if kind else column.astype(str).to_numpy(object)
    return pd.Series(values, dtype=values.dtype)
