"""What the robust tests point to, in words, after Lauterbach and Schultz's Table I."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias.inference._dependence import LEVEL

_MONEYNESS = {
    None: "The days are too few, or too alike, to test the slope on moneyness.",
    0: "Implied volatility shows no clear relation to moneyness.",
    -1: "Implied volatility falls as the share rises. That points to an equity variance "
    "inversely related to equity value, as under CEV or leverage.",
    1: "Implied volatility rises with the share. That points to the value of early "
    "exercise, or to an equity variance that rises with equity value.",
}


def _signs(values: pd.Series, pvalues: pd.Series) -> dict[str, int]:
    """The sign of each value that is significant, and 0 for the others that have a test."""
    signs = np.sign(values).where(pvalues < LEVEL, 0)
    return {name: int(sign) for name, sign in signs[pvalues.notna()].items()}


def interpret(responses: pd.DataFrame, by_side: pd.DataFrame) -> list[str]:
    """The moneyness first, then whatever else the signs show."""
    signs = _signs(responses.estimate, responses.robust_pvalue)
    moneyness, rate = signs.get("moneyness"), signs.get("rate")
    findings = [_MONEYNESS[moneyness]]
    if signs.get("staleness") == -1:
        findings.append(
            "Warrant prices lag the share's, or the two are not recorded at the same time: "
            "implied volatility moves against the share, and comes back on the next day. That "
            "alone raises the paper's slope on yesterday's moneyness, so read no cause into it."
        )
    sides = _signs(by_side.lasting, by_side.robust_pvalue)
    if sides.get("out of the money") == -1 and sides.get("in the money") == 1:
        findings.append(
            "The slope is negative out of the money and positive in it, as when volatility is "
            "stochastic and unrelated to equity value."
        )
    if rate and moneyness == -rate:
        cause = "a chance that the warrants are extended" if rate > 0 else "early exercise"
        findings.append(
            f"The slope on the rate has the other sign. That fits {cause}, but a variance that "
            "depends on equity value gives it too: at a given moneyness, a higher rate means a "
            "lower share price."
        )
    elif rate:
        findings.append(
            f"Implied volatility {'rises' if rate > 0 else 'falls'} with the rate, as it can when "
            "the rate's variance depends on its level."
        )
    elif rate == 0:
        findings.append("Implied volatility shows no clear relation to the rate.")
    return findings


def better_forecast(forecast_tests: pd.DataFrame) -> str:
    """Which model's errors are clearly smaller, in money and in percent."""
    tests = forecast_tests.xs("all", level="rows")
    if tests.quarters.iloc[0] < 2:
        return "Comparing forecasts needs two quarters that each follow one with estimates."
    signs = _signs(tests.difference, tests.robust_pvalue)
    wins = [
        f"{model} forecasts better in {' and in '.join(measures)}."
        for model, sign in (("CEV", 1), ("Black-Scholes", -1))
        if (measures := [measure for measure in signs if signs[measure] == sign])
    ]
    return " ".join(wins) or "Neither model forecasts clearly better."
