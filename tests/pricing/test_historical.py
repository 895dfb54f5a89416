import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bsbias.pricing import historical_volatility, normality

pytestmark = pytest.mark.filterwarnings("error")
ESTIMATORS = ["close", "exponential", "parkinson", "garman_klass"]


@pytest.fixture(scope="module")
def bars():
    """Daily bars of a simulated share with a volatility of 0.3."""
    steps = np.random.default_rng(5).normal(0, 0.3 / np.sqrt(252 * 2000), 1000 * 2000)
    path = 50 * np.exp(steps.cumsum()).reshape(1000, 2000)
    columns = {"open": path[:, 0], "high": path.max(1), "low": path.min(1), "close": path[:, -1]}
    return pd.DataFrame(columns, index=pd.bdate_range("2020-01-01", periods=1000))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_estimator_recovers_the_volatility(bars, estimator):
    assert historical_volatility(**bars, estimator=estimator, decay=0.999) == pytest.approx(
        0.3, rel=0.05
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_window_is_the_whole_sample_estimate_of_its_rows(bars, estimator):
    rolling = historical_volatility(**bars, estimator=estimator, window=20)
    rows = 21 if estimator in ("close", "exponential") else 20
    assert rolling.index.equals(bars.index)
    assert rolling.isna().sum() == rows - 1
    last = historical_volatility(**bars.iloc[-rows:], estimator=estimator)
    assert_allclose(rolling.iloc[-1], last)


def test_estimators_on_returns_match_pandas(bars):
    simple = historical_volatility(bars.close, returns="simple", periods_per_year=52.2)
    assert_allclose(simple, bars.close.pct_change().std() * 52.2**0.5)
    smoothed = (np.log(bars.close).diff() ** 2).ewm(alpha=0.1).mean().iloc[-1]
    ours = historical_volatility(bars.close, estimator="exponential", decay=0.9)
    assert_allclose(ours, np.sqrt(252 * smoothed))


def test_range_estimators_by_hand():
    bar = {"open": [100] * 2, "high": [104] * 2, "low": [98] * 2, "close": [103] * 2}
    # log(104/98) = 0.0594234 and log(103/100) = 0.0295588
    for estimator, expected in {"parkinson": 0.0356874, "garman_klass": 0.0377897}.items():
        found = historical_volatility(**bar, estimator=estimator, periods_per_year=1)
        assert found == pytest.approx(expected, abs=2e-7)


def test_a_gap_spoils_only_the_windows_that_hold_it(bars):
    close = bars.close.mask(np.arange(1000) == 500)
    assert historical_volatility(close, window=20).isna().sum() == 20 + 21
    with pytest.warns(UserWarning, match="Left out 2 of 999 periods"):
        assert historical_volatility(close) == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize("ratio", [2, 1.5, 7, 0.1])
def test_an_unadjusted_split_is_noticed(bars, ratio):
    close = bars.close / np.where(bars.index >= "2021-03-01", ratio, 1)
    with pytest.warns(UserWarning, match="2021-03-01.* looks like an unadjusted split") as caught:
        historical_volatility(close)
    assert caught[0].filename == __file__


def test_a_crash_is_not_called_a_split(bars):
    close = bars.close * np.where(bars.index >= "2021-03-01", 0.78, 1)
    assert historical_volatility(close) > historical_volatility(bars.close)


def test_ibms_split_is_noticed(market):
    ibm = pd.read_csv(market / "side" / "ibm_daily.csv", index_col="date", parse_dates=True)
    with pytest.warns(UserWarning, match="1999-05-27.*split. If"):
        historical_volatility(ibm["close"], window=63)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "parkinson"}, "needs high="),
        ({"estimator": "parkinson", "high": [1, 1, 1], "low": [2, 2, 2]}, "below low"),
        ({"estimator": "range"}, "not known"),
        ({"window": 9}, "whole number from 2"),
        ({"close": [1, 0, 2]}, "close must be positive"),
        ({"close": [1, 1.01]}, "needs 2 periods"),
        ({"close": pd.Series(1.0, pd.date_range("2020", periods=3)[::-1])}, "oldest to newest"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        historical_volatility(**{"close": [1, 1.01, 1.02]} | options)


def test_normality_has_hassans_bands(bars):
    close = bars.close.iloc[:252]
    check, returns = normality(close), np.diff(np.log(close))
    assert check.nobs == 251
    assert np.round(check.skewness_band, 3).tolist() == [-0.303, 0.303]
    assert np.round(check.kurtosis_band, 3).tolist() == [2.394, 3.606]
    assert_allclose(check.skewness, stats.skew(returns))
    assert_allclose(check.kurtosis, stats.kurtosis(returns, fisher=False))
