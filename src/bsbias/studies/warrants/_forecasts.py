"""Price each quarter from the one before, under Black-Scholes and under CEV, and compare."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bsbias._typing import Floats
from bsbias.inference._dependence import Dependence, independent_mean, robust_mean, tidy
from bsbias.pricing import cev
from bsbias.pricing._warrants import diluted_value

_MODELS = ["black_scholes", "cev"]
_BUMP = 1e-5


def forecast_prices(rows: pd.DataFrame, psi: float) -> pd.DataFrame:
    """Both models' prices, for the rows whose warrant has an estimate from the quarter before."""
    forecasts = rows[["contract", "time", "quarter", "maturity", "price"]].assign(
        black_scholes=_forecast(rows, rows.implied.to_numpy(), 1.0),
        cev=_forecast(rows, rows.implied_cev.to_numpy(), psi),
    )
    return forecasts.dropna(subset=_MODELS)


def _forecast(rows: pd.DataFrame, implied: Floats, psi: float) -> Floats:
    # The parameter carried forward is the volatility that equity would have at the strike. It is
    # σ₁ in other units, and unlike σ₁ it survives a split that the strike is adjusted for. So do
    # its weights, which are vegas per unit of strike.
    def call(equity: Floats, strike: Floats, years: Floats, rate: Floats, level: Floats) -> Floats:
        return cev(equity, strike, years, rate, level * (equity / strike) ** (psi - 1), psi=psi)

    equity, net_spot, scale, feedback, *terms = (
        rows[name].to_numpy()
        for name in ("equity", "net_spot", "scale", "feedback", "strike", "maturity", "rate")
    )
    strike, years, rate = terms
    level = implied * (equity / strike) ** (1 - psi)
    up, down = (call(equity, strike, years, rate, level * (1 + move)) for move in (_BUMP, -_BUMP))
    vega = (up - down) / (2 * _BUMP * level * strike)
    sums = pd.DataFrame({"weighted": vega * level, "weight": vega})
    sums = sums.groupby([rows.contract, rows.quarter + 1]).sum()
    carried = sums.weighted / sums.weight
    level = carried.reindex(pd.MultiIndex.from_frame(rows[["contract", "quarter"]])).to_numpy()
    return diluted_value(call, net_spot, scale, feedback, *terms, level)


def _errors(forecasts: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each model's absolute error, in money and in percent of the market price."""
    money = forecasts[_MODELS].sub(forecasts.price, axis=0).abs()
    money["difference"] = money.black_scholes - money.cev
    return {"money": money, "percent": 100 * money.div(forecasts.price, axis=0)}


def errors_by_quarter(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Mean absolute errors of each quarter."""
    money, percent = _errors(forecasts).values()
    groups = pd.concat([money, percent.add_suffix("_percent")], axis=1).groupby(forecasts.quarter)
    return groups.size().to_frame("nobs").join(groups.mean())


def compare_forecasts(forecasts: pd.DataFrame, edges: tuple[float, float] | None) -> pd.DataFrame:
    """Tests on the quarterly mean errors, for all rows, by month of the quarter and by maturity."""
    short, long = edges or forecasts.maturity.quantile([1 / 3, 2 / 3])
    month = (forecasts.time.dt.month - 1) % 3 + 1
    early, late = f"T < {short:.3g}", f"T > {long:.3g}"
    subsets = {"all": month > 0} | {f"month {number}": month == number for number in (1, 2, 3)}
    subsets |= {early: forecasts.maturity < short, late: forecasts.maturity > long}
    table = {}
    for measure, errors in _errors(forecasts).items():
        means = {
            name: errors[chosen].groupby(forecasts.quarter[chosen]).mean()
            for name, chosen in subsets.items()
        }
        means["month 3 - 1"] = (means["month 3"] - means["month 1"]).dropna()
        means["long - short"] = (means[late] - means[early]).dropna()
        for name, quarterly in means.items():
            if name == "all" or len(quarterly):
                table[measure, name] = _paired_tests(quarterly)
    return tidy(table, "error", "rows")


def _paired_tests(quarterly: pd.DataFrame) -> dict[str, Any]:
    test = independent_mean(quarterly.difference)
    testable = np.isfinite(test["tvalue"])
    quarters = Dependence(np.arange(len(quarterly)), lasting=False)
    robust = robust_mean(quarterly.difference.to_numpy(), quarters)
    return {
        "quarters": len(quarterly),
        **quarterly.mean(),
        "tvalue": test["tvalue"],
        "pvalue": test["pvalue"],
        "wilcoxon_pvalue": stats.wilcoxon(quarterly.difference).pvalue if testable else np.nan,
        "robust_pvalue": robust["robust_pvalue"],
    }
