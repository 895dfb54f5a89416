import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bsbias.pricing import (
    black_scholes,
    corrected_black_scholes,
    estimation_bias,
    estimation_bias_extremes,
    estimation_bias_zeros,
)

CHAUDHURY = 50, 1, 0.015, 0.025**0.5


def test_check_values():
    assert np.round(estimation_bias_zeros(*CHAUDHURY), 2).tolist() == [42.03, 57.72]
    assert np.round(estimation_bias_zeros(*CHAUDHURY, df=14), 2).tolist() == [42.17, 57.53]
    assert estimation_bias(50, *CHAUDHURY, df=14).round(6) == -0.054716
    for rule, spots in {
        "money": [37.60, 49.46, 65.07],
        "per_spot": [37.29, 49.05, 64.53],
        "small_variance": [36.99, 48.64, 63.97],
    }.items():
        assert np.round(estimation_bias_extremes(*CHAUDHURY, rule=rule), 2).tolist() == spots


@pytest.mark.parametrize("df", [1, 5, 60, 2000])
@pytest.mark.parametrize("spot", [35, 50, 70])
def test_the_exact_bias_matches_adaptive_quadrature(spot, df):
    law = stats.chi(df, scale=CHAUDHURY[3] / df**0.5)
    mean = law.expect(lambda v: black_scholes(spot, *CHAUDHURY[:3], v), ub=law.isf(1e-15))
    expected = mean - black_scholes(spot, *CHAUDHURY)
    assert_allclose(estimation_bias(spot, *CHAUDHURY, df=df), expected, atol=1e-8)


def test_the_second_order_bias_is_the_large_sample_limit():
    spots = np.array([35, 50, 70])
    second = estimation_bias(spots, *CHAUDHURY, df=10_000, method="second_order")
    assert_allclose(second, estimation_bias(spots, *CHAUDHURY, df=10_000), rtol=1e-3)


def test_the_extremes_are_where_the_bias_turns():
    option = 50, 3, 0.04, 0.5
    spots = np.outer(estimation_bias_extremes(*option), [0.9999, 1, 1.0001])
    bias = estimation_bias(spots, *option, df=20, method="second_order")
    assert np.abs(bias).argmax(axis=1).tolist() == [1, 1, 1]


def test_the_exact_zeros_are_zeros_for_any_sample_size():
    option, df = (50, 2, 0.04, np.array([[0.01], [0.4], [2]])), np.array([1, 14, 500])
    for spots in estimation_bias_zeros(*option, df=df):
        assert_allclose(estimation_bias(spots, *option, df=df), 0, atol=1e-10)


@pytest.mark.parametrize("method", ["exact", "second_order"])
def test_the_correction_removes_most_of_the_bias(method):
    spots = np.array([[38], [50], [65]])
    variances = 0.025 * stats.chi2.ppf((np.arange(4000) + 0.5) / 4000, 30) / 30
    prices = corrected_black_scholes(spots, *CHAUDHURY[:3], variances**0.5, df=30, method=method)
    left = prices.mean(axis=1, keepdims=True) - black_scholes(spots, *CHAUDHURY)
    assert (np.abs(left) < 0.15 * np.abs(estimation_bias(spots, *CHAUDHURY, df=30))).all()


@pytest.mark.parametrize("method", ["exact", "second_order"])
def test_limits_and_missing_values(method):
    bias = estimation_bias(
        50, 45, [0, 1, 1, np.nan], 0, [0.2, 0, 0.2, 0.2], df=[9, 9, np.nan, 9], method=method
    )
    assert_allclose(bias, [0, 0, np.nan, np.nan])
    with pytest.raises(ValueError, match="df must be at least 1"):
        estimation_bias(50, *CHAUDHURY, df=0, method=method)
