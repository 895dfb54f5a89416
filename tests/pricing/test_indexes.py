import inspect

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bsbias import pricing

VALUES = {
    "price": 9.0, "spot": 100.0, "forward": 100.0, "strike": 98.0, "maturity": 0.5, "rate": 0.03,
    "volatility": 0.3, "dividend": 1.0, "ex_dividend": 0.2, "coupon": 5.0, "next_coupon": 0.1,
    "psi": 0.5, "df": 20.0, "payment": 2.0, "option_return": 0.1, "shares": 9.0, "warrants": 1.0,
    "spread": 0.01, "kind": "put", "dividend_yield": 0.01, "v0": 0.04, "kappa": 2.0, "theta": 0.04,
    "sigma": 0.5, "rho": -0.7, "jump_intensity": 0.5, "jump_mean": -0.1, "jump_std": 0.1,
}  # fmt: skip
HISTORIES = {"historical_volatility", "normality"}


@pytest.mark.parametrize("name", sorted({n for n in pricing.__all__ if n.islower()} - HISTORIES))
def test_every_formula_refuses_series_with_different_indexes(name):
    formula = getattr(pricing, name)
    names = [key for key in inspect.signature(formula).parameters if key in VALUES]
    series = {key: pd.Series(VALUES[key], index=[5, 7]) for key in names}
    assert_array_equal(formula(**series), formula(**{k: v.to_numpy() for k, v in series.items()}))
    for key in names:
        with pytest.raises(ValueError, match="different indexes") as error:
            formula(**series | {key: series[key][::-1]})
        assert key in str(error.value)


def test_positional_arguments_tables_and_histories_are_checked_too():
    spot = pd.Series([100.0, 101.0, 99.0])
    with pytest.raises(ValueError, match=r"strike.reindex\(spot.index\)"):
        pricing.black_scholes(spot, spot[::-1], 1, 0, 0.2)
    with pytest.raises(ValueError, match="close and low have different"):
        pricing.historical_volatility(spot, estimator="parkinson", high=spot + 1, low=spot[::-1])
    times = pd.DataFrame({"first": 0.1, "second": 0.6}, index=[2, 1, 0])
    with pytest.raises(ValueError, match="spot and ex_dividend have different"):
        pricing.american(spot, 100, 1, 0.02, 0.2, dividend=1, ex_dividend=times)


def test_a_single_value_goes_with_every_row():
    prices = pricing.black_scholes(pd.Series([90, 110]), 100, 1, pd.Series({"today": 0.02}), 0.2)
    assert_array_equal(prices, pricing.black_scholes([90, 110], 100, 1, 0.02, 0.2))
