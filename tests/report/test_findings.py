"""The sentences that rest on one p-value, given results whose figures are known."""

from types import SimpleNamespace

import pandas as pd
import pytest

from bsbias.report._forecasts import forecast_exhibit


def said(ratio, typical, pvalue, fallback=0.0):
    ratios = pd.Series({"carry": 1.0, "last_iv": 0.5, "panel": ratio, "dynamic": 1.5})
    losses = pd.DataFrame(dict.fromkeys(["fair_ratio", "sse", "rmse", "vol_rmse"], ratios))
    tests = {"typical_ratio": [typical, 1.5], "robust_pvalue": [pvalue, 0.9]}
    test = SimpleNamespace(
        rule="carry",
        forecasts=range(1200),
        models=list(ratios.index),
        fallbacks=dict.fromkeys(ratios.index, 0),
        losses=lambda: losses.assign(fallback=fallback),
        diebold_mariano=lambda _: pd.DataFrame(tests, ["panel", "dynamic"]),
    )
    return " ".join(" ".join(forecast_exhibit(test, "in the long run").findings).split())


@pytest.mark.parametrize(
    ("typical", "pvalue", "verdict"),
    [
        (0.8, 0.01, "and the gain is clear (p = 0.020)."),
        (0.8, 0.03, "but the gain could be chance (p = 0.060)."),
        (1.2, 0.01, "but in a typical period it does worse (p = 0.020)."),
        (0.8, float("nan"), "but there is too little data to test the gain."),
    ],
)
def test_the_better_of_two_models_pays_for_having_been_picked(typical, pvalue, verdict):
    assert said(0.8, typical, pvalue).startswith(
        "The panel model has the least error on 1,200 next quotes. Its squared error is 80% of "
        f"that of carry, the better simple rule, {verdict} Carry keeps"
    )


def test_a_gain_that_rounds_to_nothing_is_no_win():
    assert "no model beat carry" in said(0.998, 0.99, 0.0001)


def test_a_model_that_priced_few_quotes_itself_does_not_win():
    assert "no model beat carry" in said(0.5, 0.5, 0.0001, fallback=0.9)
