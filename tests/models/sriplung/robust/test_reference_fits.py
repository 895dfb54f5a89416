"""Real prices against dense SciPy fits, which lie in reference/fits.json beside the market data."""

import json

import pandas as pd
import pytest
from pytest import approx

import bsbias

pytestmark = pytest.mark.filterwarnings("ignore::bsbias.exceptions.EstimationWarning")

AAPL, SPX, VXX = "aapl_2014-06-06.csv", "spx_2019.csv", "vxx_2016-12.csv"
SPECIFICATIONS = {
    "full": {},
    "constant_ar": {"ar": "constant"},
    "constant_variance": {"variance": "constant"},
    "no_ar": {"ar": None},
    "constant_variance_no_ar": {"variance": "constant", "ar": None},
    "full_lag_by_contract": {"lag": "contract"},
}


@pytest.fixture(scope="module", params=[AAPL, SPX, VXX])
def name(request):
    return request.param


@pytest.fixture(scope="module")
def data(market, name):
    return pd.read_csv(market / "tidy" / name)


@pytest.fixture(scope="module")
def reference(market, name):
    path = market.parent / "reference" / "fits.json"
    if not path.exists():
        pytest.skip("the market data has no reference fits beside it")
    return json.loads(path.read_text())[name]


def assert_matches(results, expected):
    assert (results.nobs, results.df_resid) == (expected["nobs"], expected["df_resid"])
    assert results.converged
    assert results.ssr == approx(expected["ssr"], rel=1e-6)
    for name, error in expected["bse"].items():
        assert results.params[name] == approx(expected["params"][name], abs=0.01 * error)
        assert results.bse[name] == approx(error, rel=1e-3)


@pytest.mark.parametrize("specification", SPECIFICATIONS)
def test_robust_model(data, reference, specification):
    results = bsbias.RobustBSModel(data, **SPECIFICATIONS[specification]).fit()
    assert_matches(results, reference["robust"][specification])


def test_comparison_reaches_the_same_minima(data, reference):
    for specification, results in bsbias.compare_specifications(data).results.items():
        assert_matches(results, reference["robust"][specification])


def test_constant_volatility(data, reference):
    for across, test in bsbias.constant_volatility_test(data).items():
        expected = reference["constant_volatility"][across]
        assert test.fvalue == approx(expected["fvalue"], rel=1e-5)
        assert (test.df_num, test.df_denom) == (expected["df_num"], expected["df_denom"])


def test_exponential_model_and_its_holdout(data, reference):
    results = bsbias.ExponentialBSModel(data).fit()
    assert_matches(results, reference["exponential"])
    assert results.knots == approx(reference["exponential"]["knots"], rel=1e-8)
    held = bsbias.holdout(data, last=5)
    assert {"n_held_out": held.nobs, **held.sse} == approx(reference["holdout"], rel=1e-3)


def test_dynamic_model_beats_the_last_implied_volatility(data, name):
    losses = bsbias.backtest(data, models=["dynamic"], split=0.8, steps=1).losses()
    assert losses.loc["dynamic", "sse_ratio"] <= (1.0 if name == SPX else 0.85)


def test_small_samples_converge(data):
    fits = [bsbias.RobustBSModel(data.sample(1500, random_state=seed)).fit() for seed in range(8)]
    assert all(results.converged for results in fits)


def test_order_and_units_change_nothing(data):
    expected = bsbias.RobustBSModel(data).fit().params[["sigma2", "rho"]]
    for unit in (100, 1e-6):
        other = data.sample(frac=1, random_state=0)
        other[["price", "spot", "strike"]] *= unit
        found = bsbias.RobustBSModel(other).fit().params
        assert found[expected.index].tolist() == approx(expected.tolist(), rel=1e-5)
