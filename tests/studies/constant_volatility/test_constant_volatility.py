import numpy as np
import pytest
from dense import DenseModel
from null_designs import chains
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import minimize_scalar

import bsbias
from bsbias import constant_volatility_test, pricing
from bsbias.exceptions import EstimationWarning
from bsbias.inference._hypothesis import nested_fvalue

KEYS = {"moneyness": ["row"], "maturity": ["month"], "cell": ["row", "month"]}


def formula(dense, variance):
    terms = (dense.spot, dense.data["strike"], dense.maturity, 0.04)
    return pricing.black_scholes(*terms, np.sqrt(variance))


@pytest.mark.parametrize("across", KEYS)
def test_agrees_with_the_two_steps_done_by_hand(example, across):
    dense = DenseModel(example)
    groups = dense.data.groupby(KEYS[across]).ngroup().to_numpy()

    def fit(weights):
        return minimize_scalar(
            lambda v: weights @ (dense.price - formula(dense, v)) ** 2, (0.1, 0.11)
        )

    counts = np.bincount(groups)
    fits = [fit(groups == code) for code in range(len(counts))]
    mse = np.array([one.fun for one in fits]) / (counts - 1)
    df_num, df_denom = len(counts) - 1, 3700 - len(counts)
    test = constant_volatility_test(example, across=across)
    assert_allclose(test.groups["sigma2"], [one.x for one in fits], rtol=1e-6)
    assert_allclose(test.groups["mse"], mse)
    assert (test.df_num, test.df_denom) == (df_num, df_denom)
    assert test.fvalue == approx((fit(1 / mse[groups]).fun - df_denom) / df_num)
    model = bsbias.BlackScholesModel(example, variance=across).fit()
    assert model.ssr == approx(test.groups["sse"].sum())


@pytest.mark.parametrize(
    ("sums", "printed"),
    [
        ((4702.725, 3711, 3707, 3707), 248.93),
        ((6265.197, 3711, 3690, 3690), 122.628),
        ((30.3526, 3684, 28.8726, 3676), 23.55),
    ],
)
def test_sriplungs_printed_statistics(sums, printed):
    """General Electric, in Sriplung (1993), chapter 5."""
    assert nested_fvalue(*sums) == approx(printed, abs=0.005)


def test_only_the_robust_pvalue_survives_dependent_errors():
    samples = (bsbias.simulate(volatility_shock=0.025, seed=seed) for seed in range(40))
    tests = [constant_volatility_test(data, across="cell") for data in samples]
    assert sum(test.pvalue < 0.05 for test in tests) >= 30
    assert sum(test.robust_pvalue < 0.05 for test in tests) <= 5
    assert "Believe the robust p-value" in str(tests[0].summary())


def test_the_robust_pvalue_finds_a_skew():
    samples = (bsbias.simulate(skew=0.1, seed=seed) for seed in range(10))
    assert all(
        constant_volatility_test(d, across="moneyness").robust_pvalue < 0.05 for d in samples
    )


def test_the_robust_pvalue_repeats_in_any_order_and_units():
    data = bsbias.simulate({"rho": 0.0})
    tests = constant_volatility_test(data)
    other = data.sample(frac=1, random_state=0)
    other[["price", "spot", "strike"]] *= 100
    assert_allclose(constant_volatility_test(other).table, tests.table, rtol=1e-6)
    assert (
        constant_volatility_test(data, seed=1)["cell"].robust_pvalue != tests["cell"].robust_pvalue
    )
    assert "Either p-value" in str(tests.summary())


def test_few_days_are_cut_into_blocks_and_it_says_so():
    assert "20 blocks of time" in str(constant_volatility_test(bsbias.simulate(days=2)).summary())


@pytest.fixture
def october(example):
    return example.index[example["expiry"].dt.month == 10]


def test_a_group_with_one_row(example, october):
    test = constant_volatility_test(example.drop(october[1:]), across="maturity")
    assert (test.df_num, test.sample.left_out) == (3, {"group with a single row": 1})
    assert "a single row are left out: oct2024" in test.summary().notes[2]


def test_a_group_with_no_residual_variance(example, october):
    dense = DenseModel(example)
    example.loc[october, "price"] = dense.data.assign(price=formula(dense, 0.1))["price"]
    test = constant_volatility_test(example, across="maturity")
    assert test.sample.left_out == {"group with no residual variance": len(october)}
    assert np.isfinite([test.fvalue, test.robust_pvalue]).all()


def test_a_group_whose_best_variance_is_zero(example):
    deep = example["spot"] / example["strike"] >= 1.1
    example.loc[deep, "price"] = example["spot"] - example["strike"] - 0.5
    test = constant_volatility_test(example, across="moneyness")
    assert np.isnan(test.groups.loc["itm", "sigma2_se"])
    assert np.isfinite([test.fvalue, test.robust_pvalue]).all()
    assert "best variance is zero" in " ".join(test.summary().notes)


def test_a_single_group(example, october):
    with pytest.warns(EstimationWarning, match="single group"):
        test = constant_volatility_test(example.loc[october], across="maturity")
    assert np.isnan([test.fvalue, test.pvalue, test.robust_pvalue]).all()
    assert test.reason in constant_volatility_test(example.loc[october]).summary().notes


def test_errors_that_follow_contracts_are_allowed_for_under_either_lag():
    samples = [bsbias.simulate({"rho": 0.9}, lag="contract", seed=seed) for seed in range(30)]
    tests = [constant_volatility_test(data, across="maturity") for data in samples]
    assert sum(test.robust_pvalue < 0.05 for test in tests) <= 4
    assert all("Believe the robust" in str(test.summary()) for test in tests)
    other = constant_volatility_test(samples[0], across="maturity", lag="contract")
    assert other.robust_pvalue == approx(tests[0].robust_pvalue, abs=2e-4)


def test_lasting_errors_in_volatility_on_daily_chains_are_no_finding():
    tests = [constant_volatility_test(chains(s, neighbours=0.7), across="cell") for s in range(30)]
    assert sum(test.robust_pvalue < 0.05 for test in tests) <= 4
    assert "clustered by strikes and by time" in " ".join(tests[0].summary().notes)
    skewed = bsbias.simulate_chain(days=22, skew=1)
    assert constant_volatility_test(skewed, across="moneyness").robust_pvalue < 0.01


def test_the_summarys_analysis_of_variance_adds_up_to_the_f_statistic(example):
    test = constant_volatility_test(example, across="moneyness")
    null, alternative, difference = (row for _, row in test.summary().tables[1].iterrows())
    assert null["df"] == len(example) - 1
    assert null["sse"] == approx(alternative["sse"] + difference["sse"])
    assert difference["mse"] / alternative["mse"] == approx(test.fvalue)


def test_the_three_tests_state_their_method_once(example):
    notes = constant_volatility_test(example).summary().notes
    assert sum("random signs" in note for note in notes) == 1
