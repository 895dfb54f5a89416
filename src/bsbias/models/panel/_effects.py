"""The effects on log volatility, measured against the at-the-money rows.

Whatever is the same for all rows of a period could as well be part of its level. Among such
equivalent effects, those chosen are nearest to zero over the at-the-money rows. For cells, that is
a mean of zero over those rows, in each connected group.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.estimation._absorbed import Regressors
from bsbias.estimation._problem import Design
from bsbias.exceptions import SpecificationError
from bsbias.models.terms._effects import columns_needed, make_effect

_NAME = "delta"
_CLASSES = ("cell", "additive", "moneyness", "maturity")
_ROUNDING = 1e-10
_MOST_ELEMENTS = 3e8


def columns_for(structure: str) -> list[str]:
    """The data's columns that the option names. Raises if it is not valid."""
    if not isinstance(structure, str) or not ("~" in structure or structure in _CLASSES):
        raise SpecificationError(
            f"effects={structure!r} is not known. Choose one of {', '.join(map(repr, _CLASSES))}, "
            'or a formula such as "~ m + I(m**2) + T".'
        )
    return columns_needed("effects", structure)


class Effects:
    """The design of the parameters, and one of full rank for the solver.

    The parameters are ``expand`` times the solver's. The columns of ``open`` span the changes to
    them that neither the data nor the at-the-money rule decides. ``absorbed`` names the terms that
    are left out because the levels hold them.
    """

    def __init__(self, structure: str, panel: Panel, periods: Ints) -> None:
        self._grid, self._effect = panel.grid, make_effect(_NAME, structure, panel)
        matrix, by_row = self._effect.matrix(panel.quotes, panel.cells)[0], self._effect.by_row
        if (periods.max() + 1) * matrix.shape[1] > _MOST_ELEMENTS:
            raise SpecificationError(
                f"{periods.max() + 1:,} periods by {matrix.shape[1]:,} effects would not fit in "
                'memory. Pool the periods, as span="5min" does, or use fewer effects.'
            )
        raw = Regressors(Design(_NAME, (), matrix, by_row), panel.cells.astype(np.intp), periods)
        keys = np.array(panel.grid.moneyness_keys)
        self.reference = int(np.abs(keys - panel.grid.atm_key).argmin())
        reference = panel.cells // panel.grid.shape[1] == self.reference
        normalise, free, unknown = _directions(raw, reference)
        kept = np.asarray(normalise.any(axis=0) | (structure == "cell"))
        self.absorbed = list(compress(self._effect.parameters, ~kept))
        self.names = list(compress(self._effect.parameters, kept))
        self._columns = normalise[:, kept]
        self.expand, self.open = (normalise @ free)[kept], (normalise @ unknown)[kept]
        self.design = Design(_NAME, tuple(self.names), matrix @ self._columns, by_row)
        solved = replace(raw.design, matrix=matrix @ (normalise @ free))
        self.regressors = replace(raw, design=solved)

    def on(self, quotes: Quotes) -> tuple[Floats, Bools]:
        """The design of any rows, and which of them the fit has an effect for. The rest are 0."""
        matrix, covered = self._effect.matrix(quotes, self._grid.classify(quotes))
        matrix = matrix @ self._columns
        if not self._effect.by_row:
            matrix = matrix[self._grid.stand_ins(quotes)]
        return matrix * covered[:, None], covered


def _directions(raw: Regressors, reference: Bools) -> tuple[Floats, Floats, Floats]:
    """The projection that normalises, and bases of what the data does and does not determine."""
    ones = np.ones(len(reference))
    whole = raw.gram(ones)
    sizes = np.sqrt(np.diag(whole))
    sizes = np.where(sizes > 0, sizes, 1.0)
    scale = np.outer(sizes, sizes)
    # A spline basis can hold a constant already, and the intercept is then not needed.
    used, whole = np.eye(len(sizes)), whole / scale
    if raw.design.by_row and len(sizes) > 1 and (raw.design.matrix[:, 0] == 1).all():
        explained = whole[0, 1:] @ np.linalg.lstsq(whole[1:, 1:], whole[0, 1:])[0]
        used = used[:, int(explained > 1 - _ROUNDING) :]
    shares, axes = np.linalg.eigh(used.T @ (raw.absorbed(ones)[2] / scale) @ used)
    axes = used @ axes
    free, held = axes[:, shares > _ROUNDING], axes[:, shares <= _ROUNDING]
    near = raw.gram(reference * ones) / scale
    shares, turn = np.linalg.eigh(held.T @ near @ held)
    ruled, unknown = held @ turn[:, shares > _ROUNDING], held @ turn[:, shares <= _ROUNDING]
    normalise = used @ used.T
    normalise -= ruled / shares[shares > _ROUNDING] @ ruled.T @ near @ normalise
    normalise[np.abs(normalise) < 10 * _ROUNDING] = 0
    unknown[np.abs(unknown) < 10 * _ROUNDING] = 0
    return normalise * sizes / sizes[:, None], free / sizes[:, None], unknown / sizes[:, None]
