"""Sriplung's analysis: his robust model, and the studies that go with it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bsbias._tables._block import decimals
from bsbias.data.sample._panel import Panel, arrange
from bsbias.inference.long_run._estimates import holm
from bsbias.models.base._baseline import at_the_money_volatility
from bsbias.models.base._results import fit_of
from bsbias.models.sriplung.robust._assumptions import ADVICE
from bsbias.models.sriplung.robust._model import RobustBSModel
from bsbias.models.sriplung.robust._results import RobustBSResults, cancelled
from bsbias.report._analysis import Analysis
from bsbias.report._classes import maturity_words, strike_words
from bsbias.report._exhibit import LEVEL, Exhibit, as_text, capital
from bsbias.report._section import Section, once
from bsbias.studies.constant_volatility._test import constant_volatility_test
from bsbias.studies.forecasting._holdout import Holdout, holdout
from bsbias.studies.specifications._comparison import (
    SpecificationComparison,
    compare_specifications,
)
from bsbias.studies.specifications._conventional import conventional_approaches

_DATES_TO_CLUSTER = 15


def _fit(analysis: Analysis, comparison: SpecificationComparison) -> RobustBSResults:
    model = RobustBSModel(
        analysis.classic(), stationary=analysis.stationary, **analysis.pricer.options
    )
    clustered = len(analysis.dates) >= _DATES_TO_CLUSTER
    start = comparison.results["full"]
    return model.fit(start_params=start, cov_type="cluster" if clustered else "HAC")


def _error_exhibit(results: RobustBSResults, analysis: Analysis) -> Exhibit:
    """How much closer to the trades his model comes than one volatility does."""
    panel, pricer, fit = analysis.classic(), analysis.pricer, fit_of(results)
    level = at_the_money_volatility(panel, pricer)
    plain = panel.quotes.price - pricer.price(panel.quotes, np.full(len(panel), level))
    errors = {
        f"One volatility, {level:.1%}": plain,
        "Sriplung's model, without the error before": fit.errors,
        "Sriplung's model": fit.unweighted_innovations,
    }
    text = as_text(pd.Series({name: (own**2).mean() ** 0.5 for name, own in errors.items()}))
    finding = (
        f"At one volatility, {level:.1%}, the formula misses these trades by {text.iloc[0]} in "
        "money. Sriplung's model, which allows for each trade's cell and the error before it, "
        f"misses by {text.iloc[-1]}."
    )
    note = (
        "Figures are root mean squares over the trades that the model was fitted to. The one "
        "volatility is that which fits best at the money."
    )
    table = text.rename_axis("Model").to_frame("Error, in money")
    return Exhibit("Errors of fit", [table], [note], findings=[finding])


def cell_exhibit(results: RobustBSResults, panel: Panel) -> Exhibit:
    """Each cell's volatility, and the mispricing that remains at it."""
    table = results.mispricing()
    doubt, adjusted = table.attrs.get("note"), holm(table["robust_pvalue"].to_numpy())
    clear = ((adjusted < LEVEL) & ~cancelled(table)).to_numpy()
    volatility = 100 * results.cell_effects()["volatility"].where(table["rows"] > 0)
    money = table["mispricing"]
    percent, amount = (
        as_text(volatility, ".1f"),
        as_text(money, f"+z.{decimals(money.abs().max())}f"),
    )
    strikes, maturities = strike_words(panel), maturity_words(panel)
    places = [f"strikes {row}, expiring in {column}" for row in strikes for column in maturities]
    count = f"{clear.sum()} of {money.count()} cells"
    finding = "At each cell's own volatility, it finds no clear mispricing."
    if doubt:
        finding = "But its assumptions fail here, so its mispricing by cell is not to be trusted."
    elif clear.any():
        most = money.abs().where(clear).argmax()
        finding = (
            f"At each cell's own volatility, it finds clear mispricing in {count}. The largest of "
            f"those is {amount.iloc[most]} in money, for {places[most]}."
        )

    def grid(title: str, text: pd.Series) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(
            [[title], map(capital, strikes)], names=[None, "Strikes"]
        )
        cells = text.to_numpy().reshape(panel.grid.shape)
        return pd.DataFrame(cells, index, list(map(capital, maturities)))[::-1]

    blocks = [
        grid("Volatility, %", percent),
        grid("Mispricing", amount.mask(clear, "✓ " + amount)),
    ]
    notes = [
        "Mispricing is the market's price less the formula's at the cell's own volatility, in "
        f"money. ✓ marks where it is clear, by the robust test with Holm's adjustment: {count}.",
        (doubt or "").partition(ADVICE)[0].strip(),
    ]
    return Exhibit("Sriplung's robust model, cell by cell", blocks, notes, findings=[finding])


def _holdout(panel: Panel, stationary: bool) -> Holdout:
    rows = panel.quotes.take(np.argsort(panel.quotes.position))
    by_cell = arrange(rows, cells=panel.grid, puts=panel.puts, expiry_time=panel.expiry_time)
    return holdout(by_cell, stationary=stationary)


class Sriplung:
    """His specifications and his model, each fitted when first asked for."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._panel = analysis, analysis.classic
        options: dict[str, Any] = {"stationary": analysis.stationary, **analysis.pricer.options}
        self._comparison = once(lambda: compare_specifications(self._panel(), **options))
        self._fit = once(lambda: _fit(analysis, self._comparison()))

    @property
    def leads(self) -> bool:
        """Whether the data suits his model, and it can be fitted."""
        with suppress(Exception):  # his own section gives the reason
            return self._analysis.suits_sriplung and self._fit() is not None
        return False

    def errors(self) -> Exhibit:
        return _error_exhibit(self._fit(), self._analysis)

    def cells(self) -> Exhibit:
        return cell_exhibit(self._fit(), self._panel())

    def section(self) -> Section:
        """Where he leads, his tables are in the first section."""
        analysis = self._analysis
        section = Section(
            "Sriplung's model",
            "Sriplung (1993) had one month of one stock's call trades. His robust model fits each "
            "cell a volatility that is constant over time, and autocorrelated errors. It then "
            "measures how far the market still lies from the formula at that cell's own "
            "volatility, so its mispricing leaves out the smile.",
            folded=not analysis.suits_sriplung,
        )
        if not (results := section.attempt(self._fit)):
            return section
        panel = self._panel()
        kinds = "calls" if panel.quotes.is_put is None else "calls and puts"
        section.remarks.append(f"It is fitted to {len(panel):,} {kinds}.")
        if section.folded:
            section.show(self.cells)
        section.draw(
            partial(results.plot_residuals, "moneyness"),
            "Black-Scholes' errors by moneyness",
            "His model's residuals by moneyness",
        )
        details: dict[str, Callable[[], Any]] = {
            "His model's estimates": lambda: results,
            "His simpler specifications": self._comparison,
            "His tests of one volatility for all options at all times": partial(
                constant_volatility_test, panel, **analysis.pricer.options
            ),
            "The conventional approaches": partial(conventional_approaches, results),
            "His hold-out experiment": partial(_holdout, panel, analysis.stationary),
        }
        for title, study in details.items():
            section.fold(title, partial(lambda make: make().summary(), study))
        return section
