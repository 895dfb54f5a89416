"""Where Black-Scholes is wrong: by strike and by maturity, in this sample and in the long run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from bsbias._options._sample import Across
from bsbias.exceptions import InsufficientDataError
from bsbias.inference.long_run._estimates import TOO_SHORT
from bsbias.models.panel._answers import CellEstimates, Contrasts
from bsbias.models.panel._covariance import covariance_state
from bsbias.models.panel._joint_tests import joint_test
from bsbias.models.panel._results import PanelResults, estimates_of
from bsbias.models.panel._specification import PanelFit
from bsbias.report._classes import maturity_words, strike_words
from bsbias.report._exhibit import LEVEL, Exhibit, as_text, capital, p_text, p_words

_NOUNS: dict[Across, str] = {"moneyness": "strike", "maturity": "maturity"}
_VOLATILITY = "Volatility, % a year"
_ALL, _MARGIN = "All maturities", "95% margin"


@dataclass(frozen=True)
class Questions:
    """The p-values of no difference by ``noun``: in this sample, and over the ``horizon``."""

    noun: str
    horizon: str
    in_sample: float
    lasting: float
    too_short: bool = False

    @property
    def found(self) -> bool:
        return self.in_sample < LEVEL or self.lasting < LEVEL

    @property
    def _pvalues(self) -> dict[str, float]:
        pvalues = {"in this sample": self.in_sample, self.horizon: self.lasting}
        return {where: value for where, value in pvalues.items() if np.isfinite(value)}

    def block(self, column: str) -> pd.DataFrame:
        rows = {f"p-value, {where}": p_text(value) for where, value in self._pvalues.items()}
        return pd.DataFrame({column: rows}, dtype=object)

    @property
    def notes(self) -> list[str]:
        meaning = f"The p-values test that volatility does not differ by {self.noun}."
        if len(self._pvalues) > 1:
            meaning += " The second allows for differences that drift, and so asks what lasts."
        return [meaning * bool(self._pvalues), TOO_SHORT * self.too_short]

    @property
    def sentence(self) -> str:
        said = {where: f"{where} ({p_words(p_text(p))})" for where, p in self._pvalues.items()}
        if not said:
            return f"There are too few options to test for a difference by {self.noun}."
        if not self.found:
            return f"No difference by {self.noun} is clear {' or '.join(said.values())}."
        clear = [words for where, words in said.items() if self._pvalues[where] < LEVEL]
        others = "".join(
            f", but not clear {words}" for words in said.values() if words not in clear
        )
        return f"The difference by {self.noun} is clear {' and '.join(clear)}{others}."


def _shape(low: list[bool], high: list[bool]) -> str:
    """Each list says, for the classes on that side that stand out, whether they are dear."""
    if any(low) and any(high):
        return "There is a smile: strikes away from the money are dear on both sides."
    if any(low):
        return (
            f"There is a downside skew: low strikes are dear{' and high ones cheap' * bool(high)}."
        )
    if any(high):
        return f"There is an upside skew: high strikes are dear{' and low ones cheap' * bool(low)}."
    which = "Strikes on both sides" if low and high else "Low strikes" if low else "High strikes"
    return f"{which} are cheap beside those at the money."


class Mispricing:
    """The panel model's fit, with the standard errors of both questions."""

    def __init__(self, results: PanelResults, horizon: str) -> None:
        if not results.converged:
            raise InsufficientDataError("The panel model did not converge.")
        self._lasting, self._horizon = estimates_of(results), horizon
        fit, spec = self._lasting.fit, self._lasting.spec
        state = covariance_state("in_sample", {}, fit.panel.quotes, len(spec.periods))
        self._own = own = CellEstimates(
            cast(PanelFit, spec.restore(fit.estimate, {**fit.state, **state}))
        )
        self._panel, self._level = fit.panel, results.volatility.mean()
        self._reference = spec.effects.reference
        strike, maturity = np.divmod(own.cells, own.grid.shape[1])
        cells = own.table(LEVEL).reset_index(drop=True)
        cells = cells.assign(strike=strike, maturity=maturity, group=spec.groups[own.cells])
        self._cells = cells.dropna(subset="se")
        self._centre = self._cells[self._cells["strike"] == self._reference]
        self._at_the_money = own.grid.moneyness_keys[self._reference] == own.grid.atm_key

    def questions(self, across: Across) -> Questions:
        own = joint_test(self._own, across)
        lasting = joint_test(self._lasting, across) if len(self._own.spec.periods) > 1 else None
        first, second = (np.nan if test is None else test.pvalue for test in (own, lasting))
        too_short = lasting is not None and TOO_SHORT in lasting.notes
        return Questions(_NOUNS[across], self._horizon, first, second, too_short)

    def _gaps(self) -> pd.DataFrame:
        """By class of strike, from the lowest: points above the money at each maturity, and all."""
        wings = self._cells[self._cells["strike"] != self._reference].reset_index()
        keys, matrix, rows = ["group", "maturity"], self._own.matrix, {}
        wings = wings.merge(self._centre.reset_index(), on=keys, suffixes=("", "_base"))
        wings["points"] = -100 * wings["volatility"]
        wings["points"] *= np.expm1(wings["effect_base"] - wings["effect"])
        labels = [capital(words) for words in maturity_words(self._panel)]
        for code, own in wings.groupby("strike"):
            weights = own["rows"].to_numpy() / own["rows"].sum()
            contrast = weights @ (matrix[own["index"]] - matrix[own["index_base"]])
            found, points = Contrasts.of(self._own.fit.estimate, contrast[None]), own["points"]
            mean = weights @ points
            slope = mean / found.value[0] if found.value[0] else 100 * weights @ own["volatility"]
            by_maturity = {labels[k]: gap for k, gap in zip(own["maturity"], points, strict=True)}
            rows[code] = {_ALL: mean, _MARGIN: abs(slope) * found.margin(LEVEL)[0], **by_maturity}
        table = pd.DataFrame.from_dict(rows, "index", columns=[_ALL, _MARGIN, *labels])
        return table.astype(float).dropna(axis="columns", how="all").sort_index(ascending=False)

    def by_strike(self) -> Exhibit:
        gaps, questions, words = (
            self._gaps(),
            self.questions("moneyness"),
            strike_words(self._panel),
        )
        if gaps.empty:
            raise InsufficientDataError("Too few strikes share a maturity to measure a smile.")
        gaps = gaps.reindex(columns=list(dict.fromkeys([_ALL, _MARGIN, *gaps])))
        digits = 1 if gaps[_ALL].abs().min() >= 0.1 else 2
        text = gaps.apply(as_text, style=f"+z.{digits}f")
        text[_MARGIN] = as_text(gaps[_MARGIN], f".{digits + 1}f")
        base = "at-the-money options" if self._at_the_money else f"strikes {words[self._reference]}"
        clear = gaps.index[gaps[_ALL].abs() > gaps[_MARGIN]]
        findings = [questions.sentence]
        if questions.found and len(clear):
            dear = gaps.loc[clear, _ALL] > 0
            low, high = dear[clear > self._reference], dear[clear < self._reference]
            sizes = [
                f"{text.loc[code, _ALL][1:]}{' points' * bool(code == clear[0])} "
                f"{'higher' if dear[code] else 'lower'} for strikes {words[code]}"
                for code in clear
            ]
            findings[:0] = [
                _shape(low.tolist(), high.tolist()),
                f"Against {base} of the same maturity, implied volatility is {'; '.join(sizes)}.",
            ]
        elif not questions.found and gaps[_MARGIN].notna().any():
            widest = text.loc[gaps[_MARGIN].idxmax(), _MARGIN]
            findings.append(f"A gap of up to {widest} volatility points could be missed.")
        text.index = pd.Index([capital(words[code]) for code in text.index], name="Strikes")
        notes = [
            "Black-Scholes says that every figure is zero; above zero, the market is dearer. Calls "
            "and puts of one strike are pooled. The margin is that of all maturities, in this "
            "sample.",
            *questions.notes,
        ]
        caption = f"Volatility points above {base} of the same maturity"
        return Exhibit(caption, [text, questions.block(_ALL)], notes, findings=findings)

    def by_maturity(self) -> Exhibit | None:
        """None where there is a single class of maturity."""
        if self._own.grid.shape[1] < 2 or self._centre.empty:
            return None
        group = self._centre.groupby("group")["rows"].sum().idxmax()
        cells, words = self._centre[self._centre["group"] == group], maturity_words(self._panel)
        labels = pd.Index([words[code] for code in cells["maturity"]], name="Expiring in")
        values = pd.Series(100 * self._level * np.exp(cells["effect"].to_numpy()), labels)
        text, questions = as_text(values, ".1f"), self.questions("maturity")
        findings, where = [questions.sentence], "At" if self._at_the_money else "Nearest"
        rows = self._own.matrix[cells.index[[values.argmax(), values.argmin()]]]
        gap = Contrasts.of(self._own.fit.estimate, rows[:1] - rows[1:])
        if questions.found and not gap.pvalue[0] < LEVEL:
            findings.append(f"It is not clear {where.lower()} the money alone.")
        elif questions.found:
            low, high = (
                f"{text[at]}% for options expiring in {at}"
                for at in (values.idxmin(), values.idxmax())
            )
            findings.insert(0, f"{where} the money, volatility runs from {low} to {high}.")
        notes = [
            "The figures are at the sample's mean level of volatility. The tests take in every "
            "class of strike.",
            *questions.notes,
        ]
        blocks = [text.rename(capital).to_frame(_VOLATILITY), questions.block(_VOLATILITY)]
        caption = f"Volatility {where.lower()} the money, by maturity"
        return Exhibit(caption, blocks, notes, findings=findings)
