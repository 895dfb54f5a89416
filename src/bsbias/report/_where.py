"""The section on where Black-Scholes is wrong: the last smile, and the whole sample's tables."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bsbias._plots._style import finish, look
from bsbias._plots._surface import plot_smile
from bsbias.models.panel._results import estimates_of
from bsbias.models.panel._summary import grave_problems
from bsbias.models.surface._results import record_of
from bsbias.models.surface.periods._chain import Status
from bsbias.models.surface.periods._period import Period
from bsbias.models.surface.results._diagnostics import when
from bsbias.models.surface.results._smiles import smile_and_quotes
from bsbias.report._analysis import Analysis
from bsbias.report._mispricing import Mispricing
from bsbias.report._section import Section
from bsbias.report._sriplung import Sriplung

_USUAL_MATURITY, _DAY = 30 / 365, 1 / 365


def _expiries(period: Period) -> pd.Series:
    """The fitted quotes by maturity in years, less the last day's if there are others."""
    counts = pd.Series(period.chain.maturity[period.status == Status.FITTED]).value_counts()
    return (counts[counts.index >= _DAY] if counts.index.max() >= _DAY else counts).sort_index()


def _shown_maturity(period: Period) -> float:
    """One that has many quotes, and is near a month."""
    counts = _expiries(period)
    return float((counts / (1 + np.log(counts.index / _USUAL_MATURITY) ** 2)).idxmax())


def _add_black_scholes(period: Period, ax: Axes) -> None:
    """The flat line through the money of the smile that is shown."""
    level = 100 * period.volatility(np.ones(1), np.array([_shown_maturity(period)]))[0]
    ax.axhline(level, color=look(2)["color"], lw=1.1, ls="--", label="Black-Scholes")
    ax.legend(frameon=False, fontsize="small")


def _plot_smile(period: Period, ax: Axes) -> None:
    plot_smile(*smile_and_quotes(period, _shown_maturity(period)), ax)
    _add_black_scholes(period, ax)


def _plot_term(period: Period, ax: Axes) -> None:
    years = _expiries(period).index.to_numpy()
    levels = 100 * period.volatility(np.ones(len(years)), years)
    ax.plot(365 * years, levels, "k.-", lw=1.1, label="Surface, at each expiry")
    _add_black_scholes(period, ax)
    finish(ax, f"At the money, {when(period)}", "Days to expiry", "Implied volatility (% a year)")


def where_section(analysis: Analysis, sriplung: Sriplung) -> Section:
    method = "The tables cover the whole sample, by"
    if sriplung.leads:
        method = (
            "These are call trades over a short time, so the first tables are of Sriplung's "
            "model, whose volatilities are constant over time. The others come from"
        )
    section = Section(
        "Where is Black-Scholes wrong?",
        "Black-Scholes gives every strike and maturity the same volatility. The figures show what "
        f"the market gave them in the last period. {method} a panel model that gives each period "
        "its own level of volatility, and does not count a rise or fall of that as mispricing.",
    )
    if last := section.attempt(lambda: record_of(analysis.surface()).period_at()):
        section.draw(partial(_plot_smile, last), "The last smile, and its quotes")
        if len(_expiries(last)) > 1:
            section.draw(partial(_plot_term, last), "The last term structure")
    if sriplung.leads:
        section.show(sriplung.errors)
        section.show(sriplung.cells)
    if panel := section.attempt(lambda: Mispricing(analysis.panel(), analysis.horizon), asked=True):
        section.show(panel.by_strike)
        section.show(panel.by_maturity)
        section.remarks += grave_problems(estimates_of(analysis.panel()))
        title = "The panel model cell by cell, with standard errors and in percent of the price"
        section.fold(title, analysis.panel().table)
    return section
