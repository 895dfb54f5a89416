"""The report's forecasts: which is best, in a sentence, and the section behind that."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bsbias.data.sample._panel import Panel, arrange
from bsbias.models.pricers._protocol import Pricer
from bsbias.report._section import LEVEL, Section, answer, once, p_words
from bsbias.studies.forecasting._backtest import backtest
from bsbias.studies.forecasting._holdout import Holdout, holdout
from bsbias.studies.forecasting._losses import RULES, Backtest

_FORECASTERS = {
    "carry": "repricing each contract at its last implied volatility",
    "last_price": "repeating each contract's last price",
    "last_iv": "the last implied volatility with no allowance for the floor",
    "panel": "the panel model",
    "black_scholes": "Black-Scholes at one volatility",
    "surface": "the quadratic volatility surface",
    "robust": "the robust model",
    "exponential": "the exponential model",
    "dynamic": "the dynamic model",
    "structural": "the exponential model without its AR term",
    "with_ar": "the exponential model with its AR term",
}


def backtest_finding(test: Backtest) -> str:
    """Which forecast of the next quote is best?"""
    ratios = test.losses()["fair_ratio"].drop(list(RULES), errors="ignore").dropna()
    rival = f"{_FORECASTERS[test.rule]}, the better simple rule"
    if ratios.empty or ratios.min() >= 0.995:
        return f"On {len(test.forecasts):,} next quotes, no model beat {rival}."
    best = ratios.idxmin()
    statistic, pvalue = test.diebold_mariano(test.rule).loc[best, ["statistic", "robust_pvalue"]]
    pvalue = min(pvalue * len(ratios), 1.0)  # the best was picked from so many
    if statistic < 0 and pvalue < LEVEL:
        verdict = f"The gain is significant ({p_words(pvalue)})."
    else:
        verdict = "The gain could be chance" + (f" ({p_words(pvalue)})." if pvalue < 1 else ".")
    name = _FORECASTERS[best]
    return (
        f"{name[0].upper()}{name[1:]}. On {len(test.forecasts):,} next quotes its squared error "
        f"is {ratios[best]:.0%} of that of {rival}. {verdict}"
    )


def holdout_finding(test: Holdout) -> str:
    """The same question, where there are too few dates for a backtest."""
    return (
        f"There are too few repeated quotes for true forecasts. On the {test.nobs:,} rows held out "
        f"of the cells, {_FORECASTERS[test.sse.idxmin()]} has the lowest squared error."
    )


def _rearranged(panel: Panel, lag: Any, cells: Any) -> Panel:
    rows = panel.quotes.take(np.argsort(panel.quotes.position))
    return arrange(rows, lag=lag, cells=cells, puts=panel.puts, expiry_time=panel.expiry_time)


class Forecasts:
    """The backtest of the whole ``chain``, and Sriplung's hold-out on the rows of his analysis."""

    def __init__(
        self, chain: Panel, classic: Callable[[], Panel], pricer: Pricer, stationary: bool
    ) -> None:
        self.holdout = once(
            lambda: holdout(_rearranged(classic(), "cell", classic().grid), stationary=stationary)
        )
        self.backtest = once(
            lambda: backtest(
                _rearranged(chain, "contract", "days"), progress=False, **pricer.options
            )
        )

    def finding(self) -> str:
        return answer(
            lambda: backtest_finding(self.backtest()), lambda: holdout_finding(self.holdout())
        )

    def section(self) -> Section:
        forecasts = Section(
            "Forecasts",
            "The backtest forecasts each contract's next quote from earlier quotes and the spot. "
            "The simple rules are carry, at the contract's last implied volatility, and the last "
            "price. panel and dynamic correct carry; black_scholes uses one volatility, and "
            "surface a quadratic in moneyness and maturity. "
            "An implied forward is carried from the period before. "
            "The hold-out is Sriplung's experiment on the last five rows of each cell: the "
            "exponential model without (structural) and with its AR term.",
        )
        forecasts.draw(lambda ax: self.backtest().plot_losses(ax), "Forecast errors over time")
        forecasts.draw(lambda ax: self.holdout().plot_fit(ax), "Held-out against predicted prices")
        forecasts.add(lambda: self.backtest().summary())
        forecasts.add(lambda: self.holdout().summary())
        return forecasts
