import numpy as np
import pytest
import statsmodels.api as sm
from null_studies import autoregression
from numpy.testing import assert_allclose
from scipy import stats

from bsbias.inference._dependence import Dependence, LinearRegression, robust_mean


def means(series, **options):
    days = Dependence(np.arange(len(series)), **options)
    return [robust_mean(column, days) for column in series.T]


@pytest.mark.parametrize(("rho", "lasting"), [(0.0, False), (0.0, True), (0.9, True)])
def test_the_standard_error_of_a_long_mean_is_the_true_one(rho, lasting):
    rows = means(autoregression(np.random.default_rng(0), (3000, 20), rho), lasting=lasting)
    true = np.sqrt((1 + rho) / (1 - rho) / 3000)
    assert np.median([row["robust_se"] for row in rows]) == pytest.approx(1.1 * true, rel=0.2)
    row = rows[0]
    gap = abs(row["mean"]) / row["robust_se"]
    assert row["robust_pvalue"] == pytest.approx(2 * stats.t.sf(gap, row["robust_df"]))


def test_errors_that_outlast_a_short_sample_are_no_finding_and_a_clear_mean_is():
    rng = np.random.default_rng(0)
    null = means(autoregression(rng, (20, 200), 0.9))
    assert np.mean([abs(row["tvalue"]) > 2 for row in null]) > 0.5
    assert np.mean([row["robust_pvalue"] < 0.05 for row in null]) <= 0.08
    shifted = means(autoregression(rng, (60, 50), 0.0) + 0.7)
    assert np.mean([row["robust_pvalue"] < 0.05 for row in shifted]) > 0.85


def test_errors_that_stay_with_a_contract_count_once():
    rng = np.random.default_rng(0)
    own = rng.normal(size=12)
    values = (own + rng.normal(0, 0.1, (100, 12))).ravel()
    days, contracts = np.divmod(np.arange(1200), 12)
    row = robust_mean(values, Dependence(days, contracts=contracts))
    assert row["robust_se"] == pytest.approx(stats.sem(own), rel=0.1)
    assert row["robust_df"] == pytest.approx(11, abs=0.5)


def test_allowing_for_contracts_never_narrows_an_interval():
    rng = np.random.default_rng(0)
    days, contracts = np.divmod(np.arange(240), 12)
    for common in autoregression(rng, (20, 10), 0.95).T:
        values = common[days] + 2 * rng.normal(size=12)[contracts]
        rows = [robust_mean(values, Dependence(days, contracts=each)) for each in (None, contracts)]
        alone, both = (row["robust_se"] * stats.t.isf(0.025, row["robust_df"]) for row in rows)
        assert both >= alone


def test_a_slope_that_rests_on_one_moment_has_no_test():
    rng = np.random.default_rng(0)
    days = np.arange(200) // 10
    design = np.column_stack([np.ones(200), (days == 19) * rng.normal(size=200)])
    assert np.isnan(LinearRegression(rng.normal(size=200), design, Dependence(days)).test(1).pvalue)


def test_instruments_give_two_stage_least_squares():
    rng = np.random.default_rng(0)
    instruments = sm.add_constant(rng.normal(size=300))
    design = instruments + [0, 1] * rng.normal(size=(300, 1))
    response = 2 * instruments[:, 1] + rng.normal(size=300)
    fit = LinearRegression(response, design, Dependence(np.arange(300)), instruments)
    second = sm.OLS(response, sm.OLS(design, instruments).fit().fittedvalues).fit()
    assert_allclose(fit.params, second.params)
    assert_allclose(fit.bse, second.bse * np.sqrt(fit.resid @ fit.resid / second.ssr))
