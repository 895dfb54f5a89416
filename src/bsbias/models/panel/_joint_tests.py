"""The panel's tests of constant volatility, by a weighted Bonferroni bound.

A few weeks of periods cannot tell the covariance of thirty effects, which a Wald test needs. So
each contrast has its own t-test and a share of the level. Most of the level goes to the usual
shapes of mispricing, each of which pools all cells, and the rest to the cells one by one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bsbias._options._sample import Across
from bsbias._summary import Summary, format_pvalue
from bsbias._typing import Floats, Ints
from bsbias.exceptions import SpecificationError
from bsbias.inference._hypothesis import HypothesisTest
from bsbias.inference.long_run._estimates import TOO_SHORT
from bsbias.models.panel._answers import CellEstimates, Contrasts

TESTS: dict[Across, str] = {
    "cell": "no mispricing",
    "moneyness": "no smile",
    "maturity": "no term structure",
}
_NULLS = {
    "cell": "every effect is zero",
    "moneyness": "no smile: volatility is the same at every moneyness",
    "maturity": "no term structure: volatility is the same at every maturity",
}
_TERMS = {"moneyness": {"m", "moneyness", "strike"}, "maturity": {"T", "maturity"}}
SKEW, CURVATURE, TERM_SLOPE = "the skew", "the curvature", "the term slope"
# Shares of the level, beside a share of 1 for all the single contrasts together.
_SHARES = {SKEW: 4.0, CURVATURE: 1.0, TERM_SLOPE: 1.5}
_ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class LargestT(HypothesisTest):
    """A joint test by the most significant of ``df_num`` contrasts, named ``largest``.

    Its statistic is that contrast's t-ratio squared, on ``df_denom`` degrees of freedom.
    """

    largest: str = ""
    adjusted: float = np.nan

    @property
    def pvalue(self) -> float:
        """Bonferroni's bound: the smallest of the contrasts' p-values over its share."""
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


def _classes(cells: CellEstimates, across: Across) -> tuple[Ints, Ints]:
    """Each cell's class, and a code for the cells that differ from it only in that."""
    moneyness, maturity = np.divmod(cells.cells, cells.grid.shape[1])
    varied, held = (moneyness, maturity) if across == "moneyness" else (maturity, moneyness)
    sets = cells.spec.groups[cells.cells] * cells.grid.size + held
    return varied, np.unique(sets, return_inverse=True)[1]


def _differences(cells: CellEstimates, across: Across) -> dict[str, Floats]:
    """Each cell less one that it can be compared with: the at-the-money one, or the largest."""
    at_the_money = _classes(cells, "moneyness")[0] == cells.spec.effects.reference
    merit = pd.Series(cells.rows * np.where(np.isnan(cells.effects.se), 1e-18, 1.0))
    merit *= np.where(at_the_money, cells.rows.sum(), 1)
    bases = merit.groupby(_classes(cells, across)[1]).transform("idxmax").to_numpy(int)
    return {
        f"{cells.names[own]} less {cells.names[base]}": cells.matrix[own] - cells.matrix[base]
        for own, base in enumerate(bases)
    }


def shapes(cells: CellEstimates, across: Across) -> dict[str, Floats]:
    """The slopes of the effects on their classes, by weighted least squares within each set."""
    if across == "cell":
        return shapes(cells, "moneyness") | shapes(cells, "maturity")
    varied, sets = _classes(cells, across)
    weights = cells.fit.information[cells.cells] * ~np.isnan(cells.effects.se)
    places = {TERM_SLOPE: varied}
    if across == "moneyness":
        places = {SKEW: varied, CURVATURE: (varied - cells.spec.effects.reference) ** 2}
    found = {}
    earlier: Floats = np.zeros(len(sets))
    for name, place in places.items():
        means = np.bincount(sets, weights * place) / (np.bincount(sets, weights) + 1e-300)
        own = (place - means[sets]).astype(float)
        own -= earlier * (weights * earlier @ own) / (weights @ earlier**2 + 1e-300)
        if weights @ own**2 > _ROUNDING * weights.sum():
            found[name], earlier = weights * own @ cells.matrix / (weights @ own**2), own
    return found


def _hypothesis(cells: CellEstimates, across: Across) -> dict[str, Floats]:
    names = cells.fit.estimate.names
    if cells.spec.effects.design.by_row:
        # Cells differ in m within a class, so only a formula's terms tell smile from term.
        return {
            name: row
            for name, row in zip(names, np.eye(len(names)), strict=True)
            if across == "cell" or _TERMS[across].intersection(name.split("_"))
        }
    if across == "cell":
        return shapes(cells, across) | dict(zip(cells.names, cells.matrix, strict=True))
    return shapes(cells, across) | _differences(cells, across)


def _distinct(contrasts: dict[str, Floats]) -> dict[str, Floats]:
    """Without those that are zero, or a multiple of an earlier one."""
    kept: dict[bytes, tuple[str, Floats]] = {}
    for name, row in contrasts.items():
        if (own := np.where(np.abs(row) > _ROUNDING, row, 0.0)).any():
            key = (own / own[own != 0][0]).round(7) + 0.0
            kept.setdefault(key.tobytes(), (name, own))
    return dict(kept.values())


def joint_test(cells: CellEstimates, across: Across) -> LargestT | None:
    """The test, or None if there is nothing to test."""
    contrasts = _distinct(_hypothesis(cells, across))
    if not contrasts:
        return None
    pooled = len(_SHARES.keys() & contrasts)
    found = Contrasts.of(cells.fit.estimate, np.array(list(contrasts.values())), pooled)
    tested = np.isfinite(found.pvalue)
    if not tested.any():
        return None
    shares = np.array([_SHARES.get(name, 0.0) for name in contrasts])
    shares[shares == 0] = 1 / max(np.sum(tested & (shares == 0)), 1)
    bounds = found.pvalue * shares[tested].sum() / shares
    best = int(np.nanargmin(bounds))
    notes = [TOO_SHORT] * bool(found.doubtful[best])
    if not tested.all():
        notes.append(f"Contrasts with no standard error are left out: {np.sum(~tested)}.")
    return LargestT(
        "Constant volatility, with its level free to move over time",
        _NULLS[across],
        float(found.tvalue[best] ** 2),
        int(tested.sum()),
        float(found.df[best]),
        (f"Standard errors: {cells.fit.estimate.cov_description}.", *notes),
        largest=list(contrasts)[best],
        adjusted=min(float(bounds[best]), 1.0),
    )


def required_test(cells: CellEstimates, across: Across) -> LargestT:
    """As `joint_test`, but raises where there is none."""
    test = joint_test(cells, across)
    if test is None:
        raise SpecificationError(
            f"There is nothing to test across {across}: the effects do not differ that way, or "
            "no two such classes are quoted together on enough contracts. See the notes in "
            "mispricing(), and choose other cells= or effects=."
        )
    return test
