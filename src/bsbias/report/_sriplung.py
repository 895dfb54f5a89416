"""Sriplung's analysis, as sections of the report."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from bsbias._summary import Summary, Table, format_pvalue
from bsbias.data.sample._panel import Panel
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.sriplung.robust._model import RobustBSModel
from bsbias.models.sriplung.robust._results import RobustBSResults
from bsbias.report._sample import dates_of
from bsbias.report._section import LEVEL, Section, once, p_words
from bsbias.studies.constant_volatility._results import ConstantVolatilityTests
from bsbias.studies.constant_volatility._test import constant_volatility_test
from bsbias.studies.specifications._comparison import compare_specifications
from bsbias.studies.specifications._conventional import conventional_approaches

_DATES_TO_CLUSTER = 15


def volatility_finding(tests: ConstantVolatilityTests) -> str:
    """Is volatility constant? The three robust p-values share one 5% level, by Bonferroni."""
    done = {across: test for across, test in tests.items() if not test.reason}
    if not done:
        return f"The data cannot say. {tests['cell'].reason}"
    rejected = {a: test for a, test in done.items() if test.robust_pvalue < LEVEL / len(done)}
    if not rejected:
        least = min(test.robust_pvalue for test in done.values())
        return (
            f"The data does not show otherwise: the smallest robust p-value is "
            f"{format_pvalue(least)}, in {len(done)} tests that share a 5% level."
        )
    sentences = ["No."]
    for across in [name for name in rejected if name != "cell"] or ["cell"]:
        values = rejected[across].groups["volatility"]
        sentences.append(
            f"By {across} it runs from {values.min():.1%} ({values.idxmin()}) to "
            f"{values.max():.1%} ({values.idxmax()}), with robust "
            f"{p_words(rejected[across].robust_pvalue)}."
        )
    return " ".join(sentences)


def _cell_summary(results: RobustBSResults) -> Summary:
    tables = [
        Table(results.mispricing(), "Mispricing"),
        Table(results.cell_effects(), "Coefficients"),
    ]
    return Summary("Each cell's mispricing and coefficients", tables=tables)


class Sriplung:
    """His tests and his robust model on one sample. Each runs once, when first asked for."""

    def __init__(self, panel: Callable[[], Panel], pricer: Pricer, stationary: bool) -> None:
        self.panel, self._pricer, self._stationary = panel, pricer.options, stationary
        self.tests = once(lambda: constant_volatility_test(panel(), **self._pricer))
        self.comparison = once(
            lambda: compare_specifications(panel(), stationary=stationary, **self._pricer)
        )
        self.fit = once(self._fit)

    def _fit(self) -> RobustBSResults:
        start = self.comparison().results["full"]
        clustered = len(dates_of(self.panel())) >= _DATES_TO_CLUSTER
        model = RobustBSModel(self.panel(), stationary=self._stationary, **self._pricer)
        return model.fit(start_params=start, cov_type="cluster" if clustered else "HAC")

    def _rows(self) -> str:
        quotes = self.panel().quotes
        kinds = "calls" if quotes.is_put is None else "calls and puts"
        return f"From here on the sample is {len(quotes):,} {kinds}."

    def volatility(self) -> Section:
        section = Section(
            "Sriplung's tests",
            "Sriplung (1993) had one month of one stock's trades. His tests ask whether one "
            "volatility, the same at all times, prices every option. A small robust p-value says "
            "that it does not.",
        )
        section.say(lambda: f"{self._rows()} Does it? {volatility_finding(self.tests())}")
        section.add(lambda: self.tests().summary())
        for across in ("moneyness", "maturity", "cell"):
            section.add(partial(lambda name: self.tests()[name].summary(), across), folded=True)
        return section

    def model(self) -> Section:
        section = Section(
            "Sriplung's model",
            "His robust model fits each cell a volatility that is constant over time, and "
            "autocorrelated (AR) errors. It then measures how far the market still lies from the "
            "formula at that cell's own volatility, so its mispricing leaves out the smile.",
        )
        section.say(lambda: self.fit().mispricing().attrs.get("note", ""))
        section.draw(lambda ax: self.fit().plot_mispricing(ax), "His mispricing by cell")
        section.draw(lambda ax: self.fit().plot_volatility(ax), "His volatility by cell")
        section.add(lambda: _cell_summary(self.fit()), folded=True)
        section.add(lambda: self.fit().summary(), folded=True)
        section.add(lambda: self.comparison().summary(), folded=True)
        section.add(lambda: conventional_approaches(self.fit()).summary(), folded=True)
        return section

    def residuals(self) -> Section:
        errors = Section(
            "His residuals",
            "Black-Scholes' errors beside the robust model's, on one scale. A mean that strays "
            "from zero is a bias that remains.",
        )
        for against in ("moneyness", "maturity"):
            plot = partial(lambda name, ax: self.fit().plot_residuals(name, ax), against)
            errors.draw(plot, f"Black-Scholes errors by {against}", f"Residuals by {against}")
        errors.draw(lambda ax: self.fit().plot_fit(ax), "Actual against fitted prices")
        errors.draw(lambda ax: self.fit().plot_autocorrelation(ax), "Autocorrelation by lag")
        return errors
