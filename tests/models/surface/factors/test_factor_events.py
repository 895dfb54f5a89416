import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bsbias.exceptions import DataWarning, InsufficientDataError, SpecificationError
from bsbias.models.surface.factors._abnormal import Placed, abnormal_changes

DAYS = pd.bdate_range("2024-01-02", periods=40)


def level(index, jump=None, seed=0):
    values = 0.2 + 0.002 * np.random.default_rng(seed).standard_normal(len(index)).cumsum()
    return pd.Series(values + 0.05 * (index >= jump if jump else 0), index)


@pytest.fixture(scope="module")
def jumped(flat_market):
    return flat_market(A=level(DAYS, "2024-01-29"))


def test_one_event_on_a_saturday(jumped):
    study = jumped.event_study("2024-01-27")
    changes = level(DAYS, "2024-01-29").diff()
    abnormal = changes["2024-01-29"] - changes.drop("2024-01-29").mean()
    assert study.params["level"] == approx(abnormal, abs=1e-5)
    assert study.pvalues["level"] < 0.001
    assert study.conf_int(study.pvalues["level"]).loc["level", 0] == approx(0, abs=1e-9)
    assert study.events["level_pvalue"].item() == approx(study.pvalues["level"])
    path = study.path("level")["abnormal"]
    assert path[[-3, -1, 0, 3]].tolist() == approx([0, 0, 0.05, 0.05], abs=0.012)
    assert study.plot("level").axes[0].lines[0].get_ydata()[:-1] == approx(100 * path.loc[:4])
    assert "***" in study.table().as_text()
    assert "skew" in study.summary().notes[0]


def test_an_event_after_the_close_falls_on_the_next_day(jumped):
    periods = jumped.event_study(["2024-01-10 14:00", "2024-01-17 16:30"]).events["period"]
    assert periods.dt.day.tolist() == [10, 18]


def test_events_that_cannot_be_studied_are_named(jumped):
    with pytest.warns(DataWarning, match="outside the sample: 2025-01-01"):
        study = jumped.event_study(["2024-01-27", "2024-01-28", "2025-01-01"])
    assert (study.nobs, study.left_out["in the period of another event"]) == (1, ["2024-01-28"])
    with pytest.raises(InsufficientDataError, match="run from 2024-01-02"):
        jumped.event_study("2023-01-01")
    with pytest.raises(SpecificationError, match="first and last period"):
        jumped.event_study("2024-01-29", window=(1, 0))


@pytest.fixture(scope="module")
def pair(flat_market):
    return flat_market(A=level(DAYS, "2024-01-29"), B=level(DAYS, "2024-02-07", 1))


@pytest.mark.parametrize(
    "dates",
    [
        {"A": "2024-01-29", "B": ["2024-02-07"]},
        pd.DataFrame({"underlying": ["B", "A"], "date": ["2024-02-07", "2024-01-29"]}),
        pd.Series({"A": "2024-01-29", "B": "2024-02-07"}),
        [("A", "2024-01-29"), ("B", "2024-02-07")],
    ],
)
def test_events_by_underlying(pair, dates):
    study = pair.event_study(dates)
    assert (study.nobs, study.params["level"]) == approx((2, 0.05), abs=0.005)
    assert study.pvalues["level"] < 0.01


def test_a_shared_shock_counts_once(flat_market):
    one, twins = flat_market(A=level(DAYS)), flat_market(A=level(DAYS), B=level(DAYS))
    found = [surface.event_study("2024-01-18").pvalues["level"] for surface in (one, twins)]
    assert found[0] == approx(found[1])


def test_intraday_periods(flat_market):
    hours = pd.DatetimeIndex(
        [day + pd.Timedelta(hours=h) for day in DAYS[:9] for h in (10, 12, 15)]
    )
    nights = 0.03 * (-1) ** np.arange(9).repeat(3)
    surface = flat_market(A=level(hours, "2024-01-04 11:00") + nights)
    assert surface.event_study("2024-01-04 11:00").pvalues["level"] < 0.05
    assert surface.event_study("2024-01-09 08:00").pvalues["level"] > 0.1
    assert surface.event_study("2024-01-04").events["period"].item() == hours[8]


@pytest.mark.parametrize("count", [1, 4])
def test_random_dates_are_seldom_found_under_clustered_volatility(count):
    rng, same, pvalues = np.random.default_rng(0), np.zeros(80, int), []
    for _ in range(250):
        values = np.cumsum(rng.standard_t(4, 80) * np.exp(rng.standard_normal(8)).repeat(10))
        events = np.sort(rng.choice(np.arange(1, 80), count, replace=False))
        placed = Placed(same, np.arange(80), same, events, (0, 0))
        pvalues.append(abnormal_changes(values, placed, 0, 0).pvalue)
    assert 0.02 <= np.mean(np.less(pvalues, 0.05)) <= 0.08


def test_a_short_sample_takes_out_no_mean_and_draws_no_line_without_a_band(flat_market):
    days = DAYS[:16]
    steps = np.where(np.arange(16) > 9, 0.02, -0.01) + np.random.default_rng(0).normal(0, 1e-3, 16)
    true = pd.Series(0.4 + steps.cumsum(), days)
    surface = flat_market(A=true)
    study = surface.event_study(days[4])
    path = study.path("level")
    fall = true.iloc[9] - true.iloc[3]
    assert np.isnan(path["margin"][5])
    assert path["abnormal"][5] == approx(fall, abs=1e-5)
    assert surface.event_study(days[4], window=(0, 5)).params["level"] == approx(fall, abs=1e-5)
    figure = study.plot("level")
    drawn = np.isfinite(figure.axes[0].lines[0].get_ydata())
    assert drawn.tolist() == path["margin"].notna().tolist()
    assert "too few" in figure.get_suptitle()
