"""The panel model's findings, in a trader's words.

A smile or a term structure is reported exactly where the panel's own joint test finds one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from bsbias._typing import Floats
from bsbias.inference.long_run._estimates import TOO_SHORT
from bsbias.models.base._results import fit_of
from bsbias.models.panel._answers import CellEstimates, Contrasts
from bsbias.models.panel._joint_tests import TESTS, joint_test
from bsbias.models.panel._results import PanelResults
from bsbias.models.panel._specification import PanelFit
from bsbias.report._section import LEVEL, p_words


@dataclass(frozen=True)
class _Wing:
    """A moneyness class against the at-the-money options of the same maturities."""

    key: int
    contrast: Floats
    points: float


def _percent(share: float) -> str:
    return f"{100 * share:.0f}" if share >= 0.02 else f"{100 * share:.1f}"


class Smile:
    """What the fit shows across strikes, across maturities and over time."""

    def __init__(self, results: PanelResults) -> None:
        self._results, self._answers = results, CellEstimates(cast(PanelFit, fit_of(results)))
        answers = self._answers
        self._table, self._grid = results.mispricing(), answers.grid
        self._moneyness, self._maturity = np.divmod(answers.cells, self._grid.shape[1])
        self._reference = answers.spec.effects.reference
        self._groups = answers.spec.groups[answers.cells]
        self._usable = self._table["se"].notna().to_numpy()
        self._centre = np.flatnonzero(self._usable & (self._moneyness == self._reference))
        wings = [wing for code in range(self._grid.shape[0]) if (wing := self._wing(code))]
        self._joint, smile, term = (joint_test(answers, across) for across in TESTS)
        self._tested = smile is not None, term is not None and bool(self._pairs())
        self._smiles = smile is not None and smile.pvalue < LEVEL
        self._doubts = [TOO_SHORT] * (smile is not None and TOO_SHORT in smile.notes)
        self.wings: list[_Wing] = []
        if wings and self._smiles:
            matrix = np.array([wing.contrast for wing in wings])
            pvalues = Contrasts.of(answers.fit.estimate, matrix).pvalue
            self.wings = [w for w, p in zip(wings, pvalues, strict=True) if p < LEVEL]
        self._slopes = term is not None and term.pvalue < LEVEL
        pairs = self._pairs() if self._slopes else []
        gaps = [answers.matrix[b] - answers.matrix[a] for a, b in pairs]
        pvalues = Contrasts.of(answers.fit.estimate, np.array(gaps)).pvalue if gaps else np.zeros(0)
        self.pairs = [x for x, p in zip(pairs, pvalues, strict=True) if p < LEVEL] or pairs

    def _pairs(self) -> list[tuple[int, int]]:
        """Each at-the-money cell with the largest one that it can be compared with."""
        by_size = sorted(self._centre.tolist(), key=lambda cell: self._answers.rows[cell])
        largest = {self._groups[cell]: cell for cell in by_size}
        return [(base, cell) for cell in by_size if (base := largest[self._groups[cell]]) != cell]

    def _wing(self, code: int) -> _Wing | None:
        centres = {(self._groups[k], self._maturity[k]): k for k in self._centre}
        own = np.flatnonzero(self._usable & (self._moneyness == code))
        own = own[[(self._groups[k], self._maturity[k]) in centres for k in own]]
        if code == self._reference or not len(own):
            return None
        bases = [centres[self._groups[k], self._maturity[k]] for k in own]
        rows, effect, volatility = self._table[["rows", "effect", "volatility"]].to_numpy().T
        weights, matrix = rows[own] / rows[own].sum(), self._answers.matrix
        points = -100 * volatility[own] * np.expm1(effect[bases] - effect[own])
        key = self._grid.moneyness_keys[code]
        return _Wing(key, weights @ (matrix[own] - matrix[bases]), float(weights @ points))

    @property
    def found(self) -> bool:
        """Whether either finding says that options differ in volatility."""
        return self._smiles or self._slopes or bool(self._joint and self._joint.pvalue < LEVEL)

    def _strikes(self, key: int) -> str:
        """Where a moneyness class's strikes lie. The edges are of S/K, so they run backward."""
        if self._grid.by != "ratio":
            label = self._grid.moneyness_labels[self._grid.moneyness_keys.index(key)]
            return f"with {self._grid.measure.short} {label}"
        edges = (0.0, *self._grid.moneyness_edges, np.inf)
        low, high = edges[key], edges[key + 1]
        if key > self._grid.atm_key:
            near, far, side = 1 - 1 / low, 1 - 1 / high, "below"
        else:
            near, far, side = 1 / high - 1, 1 / low - 1 if low else 1, "above"
        reach = f"over {_percent(near)}" if far == 1 else f"{_percent(near)}–{_percent(far)}"
        return f"{reach}% {side}"

    def _expiries(self, cell: int) -> str:
        key, edges = self._grid.maturity_keys[self._maturity[cell]], self._grid.day_edges
        if edges is None:
            return f"{np.datetime64(key, 'M').item():%B %Y} expiries"
        if key == len(edges):
            return f"options of over {edges[-1]:g} days"
        return f"options of {f'{edges[key - 1]:g}–' if key else 'up to '}{edges[key]:g} days"

    def _shape(self) -> str:
        atm = self._grid.moneyness_keys[self._reference]
        low, high = (
            [wing.points > 0 for wing in self.wings if (wing.key > atm) == side]
            for side in (True, False)
        )
        if any(low) and any(high):
            return "There is a smile: strikes well away from the money are dear on both sides."
        if any(low):
            cheap = " and high strikes cheap" if high else ""
            return f"There is a downside skew: low strikes are dear{cheap}."
        if any(high):
            cheap = " and low strikes cheap" if low else ""
            return f"There is an upside skew: high strikes are dear{cheap}."
        which = (
            "Strikes on both sides" if low and high else "Low strikes" if low else "High strikes"
        )
        return f"{which} are cheap beside those at the money."

    def across_strikes(self) -> str:
        """Where is the mispricing?"""
        if not self._results.converged:
            return "The data cannot say: the panel model did not converge."
        if self.wings:
            return f"{self._shape()} {self._sizes()}"
        if self._smiles:
            return "Volatility differs by strike, though no one class of strikes stands out alone."
        if self.pairs:
            return "Between maturities, as the next answer says. " + (
                "No class of strikes is clearly dearer than those at the money, or cheaper."
                if self._tested[0]
                else "There are too few strikes to test for a smile."
            )
        if self._joint is None:
            return "The data cannot say: no cell has enough contracts and periods for a test."
        if self.found:
            return (
                f"In {self._joint.largest} most clearly ({p_words(self._joint.pvalue)}), with no "
                "simple pattern by strike or by maturity."
            )
        widths = (self._table["upper"] - self._table["lower"])[self._table["se"] > 0]
        unclear = (
            "No pattern is clear once volatility may move over time. A typical cell's volatility "
            f"is measured to within {widths.median() / 2:.1%} of its size, and smaller gaps could "
            "be missed."
        )
        return " ".join([unclear, *self._doubts])

    def _sizes(self) -> str:
        atm = self._grid.moneyness_keys[self._reference]
        level = "forward" if self._answers.fit.panel.quotes.on_future else "spot"
        first, *rest = sorted(self.wings, key=lambda wing: (wing.key < atm, abs(wing.key - atm)))

        def gap(wing: _Wing, unit: str = "") -> str:
            digits = 1 if abs(wing.points) >= 0.1 else 2
            return f"{abs(wing.points):.{digits}f}{unit} {'higher' if wing.points > 0 else 'lower'}"

        first_words = self._strikes(first.key) + f" the {level}" * (self._grid.by == "ratio")
        parts = [
            f"strikes {first_words} trade " + gap(first, " volatility points"),
            *(f"those {self._strikes(wing.key)}, {gap(wing)}" for wing in rest),
        ]
        base = "at-the-money options" if atm == self._grid.atm_key else "those nearest the money"
        return f"Against {base} of the same maturity, {'; '.join(parts)}."

    def across_maturities(self) -> str:
        """Is volatility constant?"""
        if not self._results.converged or self._joint is None:
            return "The data cannot say."
        levels = self._results.volatility.dropna()
        sentences = ["No." if self.found else "Across options, the data does not show otherwise."]
        if self.pairs or (self.wings and self._tested[1]):
            effect = self._table["effect"].to_numpy()
            base = (self.pairs or self._pairs())[0][0]
            linked = self._centre[self._groups[self._centre] == self._groups[base]].tolist()
            low, *_, high = sorted(linked, key=lambda cell: effect[cell])
            sentences += [] if self.pairs else ["It differs by strike."]
            sentences.append(
                f"At the money it is about {levels.mean() * np.exp(effect[low]):.1%} for "
                f"{self._expiries(low)} and {levels.mean() * np.exp(effect[high]):.1%} for "
                f"{self._expiries(high)}"
                + ("." if self.pairs else ", a gap that this sample cannot tell from chance.")
            )
        if len(levels) > 1:
            dates = levels.index.normalize().nunique()
            style = "%H:%M" if dates == 1 else "%Y-%m-%d" + " %H:%M" * (dates < len(levels))
            sentences.append(
                f"Its fitted level ranged from {levels.min():.1%} ({levels.idxmin():{style}}) to "
                f"{levels.max():.1%} ({levels.idxmax():{style}}), which is not counted as "
                "mispricing."
            )
        elif len(levels):
            sentences.append(f"Its level is {levels.iloc[0]:.1%}.")
        return " ".join(sentences)
