"""The long-run tests, against dense algebra and on simulated series whose truth is known."""

import numpy as np
import pytest
from null_studies import autoregression
from pytest import approx
from scipy import stats

from bsbias.inference._dependence import Dependence, LinearRegression
from bsbias.inference.long_run._drift import DriftModel
from bsbias.inference.long_run._estimates import TOO_SHORT, Estimates
from bsbias.inference.long_run._means import compare_losses, long_run_mean


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def found(estimates):
    return np.mean(estimates.pvalue < 0.05)


@pytest.mark.parametrize(("periods", "rho"), [(20, 0.9), (80, 0.95), (250, 0.98), (1000, 0.5)])
def test_a_drift_about_zero_is_no_lasting_mean(rng, periods, rho):
    assert found(long_run_mean(autoregression(rng, (periods, 1000), rho))) < 0.07


def test_real_means_are_found(rng):
    assert found(long_run_mean(5 + autoregression(rng, (80, 500), 0.95))) > 0.85
    assert found(long_run_mean(4 / 250**0.5 + rng.standard_normal((250, 1000)))) > 0.85


def test_the_margins_are_the_quantiles_of_the_mixture(rng):
    series, weights = autoregression(rng, 40, 0.8), np.full(40, 1 / 40)
    model, estimate = DriftModel.of(weights), long_run_mean(series)
    averages = model.cosines @ (weights * (series - series.mean()))
    scales = np.array([np.sqrt(np.mean((each @ averages) ** 2)) for each in model.whiteners])
    chances = np.exp(model.log_weights) * scales**-24.0
    for alpha in (0.05, 0.001):
        beyond = 2 * stats.t.sf(estimate.margin(alpha) / scales, 24)
        assert beyond @ chances / chances.sum() == approx(alpha, rel=0.01)


def test_under_white_noise_the_last_candidate_is_students_test(rng):
    series, model = rng.standard_normal(15), DriftModel.of(np.full(15, 1 / 15))
    averages = model.whiteners[-1] @ model.cosines @ (series - series.mean()) / 15
    assert np.sqrt(np.mean(averages**2)) == approx(stats.sem(series))


def test_only_a_slow_drift_is_called_too_slow_for_its_sample(rng):
    slow, quick = (long_run_mean(autoregression(rng, (60, 200), rho)) for rho in (0.99, 0.3))
    assert slow.too_short.mean() > 0.6
    assert quick.too_short.mean() < 0.02
    assert slow.notes == [TOO_SHORT]


def test_gaps_weights_and_series_that_allow_no_test(rng):
    table, weights = rng.normal(size=(30, 4)), rng.uniform(1, 2, 30)
    table[::3, 0], table[1:, 1], table[:, 2], table[:, 3] = np.nan, np.nan, np.nan, 0.1
    means, known = long_run_mean(table, weights), ~np.isnan(table[:, 0])
    assert means.value[0] == approx(np.average(table[known, 0], weights=weights[known]))
    assert np.isnan(means.se).tolist() == [False, True, True, False]
    assert means.pvalue[3] == 0
    assert means.joint_pvalue == 0


def test_a_further_error_adds_its_margin_in_squares():
    start = Estimates(np.ones(1), np.full(1, 2.0), np.full(1, 3.0), np.zeros(1, bool))
    expected = np.hypot(2 * stats.t.isf(0.025, 3), 3 * stats.t.isf(0.025, 40))
    assert start.plus(9.0, 40).margin() == approx(expected)
    assert start.plus(0.0, 1).df == approx(3, rel=1e-4)


def test_a_far_worse_forecast_is_found_in_ten_turbulent_periods(rng):
    size = np.exp(1.5 * rng.standard_normal((10, 200)))
    first, second = size * rng.chisquare(30, (2, 10, 200))
    assert found(compare_losses(10 * first, second)) > 0.95
    assert found(compare_losses(first, second)) < 0.05
    assert compare_losses(first[:, 0], first[:, 0]).pvalue == 1


def test_a_forecast_that_usually_wins_but_loses_in_total_is_not_called_better(rng):
    benchmark = np.ones(100)
    losses = np.append(0.5 + 0.01 * rng.random(99), 500)
    assert compare_losses(losses, benchmark).pvalue > 0.3


@pytest.mark.parametrize("regressor", ["persistent", "step"])
def test_a_slow_regressor_finds_nothing_in_a_drift_and_finds_a_real_effect(rng, regressor):
    parts = []
    for errors in autoregression(rng, (60, 150), 0.95).T:
        x = autoregression(rng, 60, 0.95) if regressor == "persistent" else np.arange(60) > 35
        design = np.column_stack([np.ones(60), x])
        fit = LinearRegression(errors, design, Dependence(np.arange(60)))
        parts.append(fit.estimates(np.array([[0.0, 1.0]])))
    slopes = Estimates.joined(parts)
    assert found(slopes) < 0.08
    assert found(slopes.less(4 * slopes.value.std())) > 0.8


def test_collinear_regressors_matter_together(rng):
    design = rng.normal(size=(200, 1)) + 0.02 * rng.normal(size=(200, 2))
    fit = LinearRegression(design[:, 0] + rng.normal(size=200), design, Dependence(np.arange(200)))
    assert fit.estimates().joint_pvalue > 0.05
    assert fit.joint_test(np.eye(2)).joint_pvalue < 0.01
    assert np.sqrt(np.diag(fit.cov_params())) == approx(fit.estimates().se)
