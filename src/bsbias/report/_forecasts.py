"""What forecasts best: the models against the better of two simple rules."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes

from bsbias._plots._comparison import plot_by_time
from bsbias.data.sample._panel import arrange
from bsbias.data.sample._series import time_blocks
from bsbias.exceptions import InsufficientDataError
from bsbias.inference.long_run._estimates import holm
from bsbias.report._analysis import Analysis
from bsbias.report._exhibit import CLEAR_GAIN, Exhibit, against_rule, as_text, capital, gain
from bsbias.report._section import Section, thin_dates
from bsbias.studies.forecasting._backtest import backtest
from bsbias.studies.forecasting._losses import BENCHMARK, RULES, Backtest

_NAMES = {
    "carry": "carry",
    "last_price": "the last price",
    "black_scholes": "Black-Scholes",
    "panel": "the panel model",
    "dynamic": "the dynamic model",
    "robust": "the robust model",
    "exponential": "the exponential model",
}
_CARRY = (
    "Carry keeps each contract's last implied volatility, and any amount by which its last price "
    "lay under the no-arbitrage floor."
)
_MOST_FALLBACK = 0.5
_MODELS, _SRIPLUNGS = ["black_scholes", "dynamic", "panel"], ["robust", "exponential"]


def _label(name: str) -> str:
    return capital(_NAMES[name].removeprefix("the "))


def _backtest(analysis: Analysis) -> Backtest:
    chain = analysis.chain
    if analysis.quotes.time is None or analysis.quotes.time.min() == analysis.quotes.time.max():
        raise InsufficientDataError("One snapshot has no later quotes to forecast.")
    rows = arrange(
        analysis.quotes,
        lag="contract",
        cells="days",
        puts=chain.puts,
        expiry_time=chain.expiry_time,
    )
    models = _MODELS + _SRIPLUNGS * analysis.suits_sriplung
    return backtest(rows, models=models, progress=analysis.progress, **analysis.pricer.options)


def _losses(test: Backtest) -> pd.DataFrame:
    """From the least squared error to the greatest."""
    return test.losses().drop(BENCHMARK, errors="ignore").sort_values("sse", kind="stable")


def _contenders(losses: pd.DataFrame) -> pd.DataFrame:
    """The models whose forecasts are mostly their own."""
    return losses[losses["fallback"] <= _MOST_FALLBACK].drop(list(RULES), errors="ignore")


def forecast_exhibit(test: Backtest, horizon: str) -> Exhibit:
    losses, rule = _losses(test), _NAMES[test.rule]
    models = losses.index.drop(list(RULES), errors="ignore")
    tests = test.diebold_mariano(test.rule).loc[models]
    tests["adjusted"] = holm(tests["robust_pvalue"].to_numpy())  # the best is picked from so many
    tests = tests.reindex(losses.index)
    text = against_rule(losses["fair_ratio"], tests["adjusted"], tests["typical_ratio"] < 1)
    text.insert(0, "Error, in money", as_text(losses["rmse"]))
    text.insert(1, "In volatility points", as_text(losses["vol_rmse"], ".2f"))
    count, ratios = f"{len(test.forecasts):,} next quotes", _contenders(losses)["fair_ratio"]
    findings = [f"On {count}, no model beat {rule}, the better simple rule."]
    if ratios.min() < CLEAR_GAIN:
        best = ratios.idxmin()
        findings = [
            f"{capital(_NAMES[best])} has the least error on {count}.",
            gain(text.loc[best], f"{rule}, the better simple rule"),
        ]
    findings += [_CARRY] * (test.rule == "carry")
    notes = [
        f"Errors are root mean squares over {count}; those in volatility points leave out strikes "
        f"far from the money. The rule is {rule}. The p-values test for a difference from it "
        f"{horizon}, with Holm's adjustment.",
        _CARRY,
        *(
            f"{capital(_NAMES[name])} could not price {share:.1%} of the quotes, which take their "
            "last implied volatility." + " So it is not counted." * (share > _MOST_FALLBACK)
            for name, share in losses.loc[models, "fallback"].items()
            if share
        ),
        *(
            f"{capital(_NAMES[name])} could not be fitted."
            for name in test.fallbacks
            if name not in test.models
        ),
    ]
    text = text.rename(_label).rename_axis("Forecast")
    return Exhibit(
        "Errors in forecasting each contract's next quote", [text], notes, findings=findings
    )


def _plot(test: Backtest, ax: Axes) -> None:
    """The best model beside the better rule."""
    table = test.forecasts.reset_index(drop=True)
    names = [*_contenders(_losses(test)).index[:1], test.rule]
    blocks = time_blocks(table["time"].to_numpy())[0]
    errors = (table[names].sub(table["price"], axis=0) ** 2).groupby(blocks).mean() ** 0.5
    errors.index = pd.DatetimeIndex(table["time"].groupby(blocks).min())
    plot_by_time(errors.rename(columns=_label), "Forecast errors", "money", ax)
    thin_dates(ax)


def forecast_section(analysis: Analysis) -> Section:
    section = Section(
        "What forecasts best?",
        "Over the later half of the sample, each contract's next quote is forecast from earlier "
        "quotes and the new price of the underlying. The simple rules are the last price and "
        "carry. The panel and dynamic models correct carry, and Black-Scholes uses one volatility "
        "for all." + " An implied forward or rate is that of the period before." * analysis.implied,
    )
    if test := section.attempt(lambda: _backtest(analysis), asked=True):
        if test.forecasts["time"].nunique() > 1:
            section.draw(lambda ax: _plot(test, ax), "Forecast errors through time", height=3.4)
        section.show(lambda: forecast_exhibit(test, analysis.horizon))
    return section
