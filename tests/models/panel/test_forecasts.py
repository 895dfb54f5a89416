"""The panel model as a forecaster: ahead, in a period with other quotes, and after ``append``."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from simulated_markets import MARKETS, market

import bsbias
from bsbias import PanelBSModel, pricing
from bsbias.exceptions import DataError, MissingColumnError, PredictionWarning

DATES = pd.bdate_range("2024-01-02", periods=30)
CHAIN = market(0, DATES, expiries=2, strike_step=0.04, discount=0.004)
OLD, NEW = CHAIN[CHAIN["time"] < DATES[20]], CHAIN[CHAIN["time"] >= DATES[20]]
DAYS = [day for _, day in NEW.groupby("time")]


@pytest.fixture(scope="module")
def results():
    return PanelBSModel(OLD).fit()


def table(results, new, **options):
    return results.get_prediction(new, **options).summary_frame()


def panel_of(data):
    test = bsbias.backtest(data, models=["panel"], puts="keep", split=0.2, steps=2)
    return test.forecasts.drop(columns="price")


def test_the_backtest_is_a_fit_and_its_one_step_forecasts(results):
    tested = panel_of(CHAIN).query("time >= @DATES[20]")
    found = table(results, NEW, one_step=True).loc[tested.index]
    columns = ["panel", "panel_lower", "panel_upper"]
    assert_allclose(found[["mean", "obs_ci_lower", "obs_ci_upper"]], tested[columns], atol=1e-9)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(day=st.integers(8, 29), seed=st.integers(0, 99), drop=st.booleans())
def test_later_quotes_change_no_earlier_forecast(day, seed, drop):
    rng, later = np.random.default_rng(seed), CHAIN["time"] >= DATES[day]
    changed = CHAIN.assign(price=CHAIN["price"] * np.exp(later * rng.normal(0, 0.1, len(CHAIN))))
    if drop:
        changed = changed[(changed["time"] <= DATES[day]) | (rng.random(len(CHAIN)) < 0.5)]
    before, after = (panel_of(data) for data in (CHAIN, changed))
    before, after = (rows[rows["time"] <= DATES[day]] for rows in (before, after))
    names = ["panel", "panel_lower", "panel_upper", "carry", "last_price"]
    assert_allclose(after[names], before[names], atol=1e-9)


def test_appending_day_by_day_equals_one_step_even_through_a_file(results, tmp_path):
    expected, current = table(results, NEW, one_step=True), results
    for number, day in enumerate(DAYS):
        found = table(current, day.drop(columns="price"))
        assert_allclose(found, expected.loc[day.index], atol=1e-9)
        current = current.append(day)
        if number % 4 == 0:
            current.save(tmp_path / "fit.json")
            current = bsbias.load(tmp_path / "fit.json")
    assert current.params.equals(results.params)
    assert_allclose(table(results, NEW, one_step=True), expected)


def test_appending_reads_no_old_row(results, monkeypatch):
    current = results.append(DAYS[0])
    monkeypatch.setattr(type(current._record.source), "sample", None)
    assert current.append(DAYS[1]).forecast(DAYS[2]).notna().all()


def test_append_refuses_the_past_a_repeat_and_no_prices(results):
    with pytest.raises(DataError, match="earlier than the latest"):
        results.append(OLD[:50])
    with pytest.raises(DataError, match="already have"):
        results.append(DAYS[0]).append(DAYS[0])
    with pytest.raises(DataError, match="price"):
        results.append(DAYS[0].drop(columns="price"))


def test_marks_use_the_periods_other_quotes_and_never_their_own(results):
    current, marked, ahead = results, [], []
    for day in DAYS:
        hidden = day.sample(frac=0.2, random_state=0)
        ahead.append(current.forecast(hidden) - hidden["price"])
        together = current.forecast(day.assign(price=day["price"].drop(hidden.index)))
        current = current.append(day.drop(hidden.index))
        marks = current.forecast(hidden.assign(price=hidden["price"] + 1))
        assert_allclose(marks, together[hidden.index], atol=1e-9)
        marked.append(marks - hidden["price"])
    assert (pd.concat(marked) ** 2).sum() < 0.5 * (pd.concat(ahead) ** 2).sum()


def test_a_new_expiry_and_far_strikes_get_forecasts_within_the_bounds():
    chain = bsbias.simulate_chain(days=15)
    last = chain.iloc[-1]
    strikes = last["spot"] * np.array([0.2, 0.7, 1.0, 1.4, 5.0])
    new = pd.DataFrame({"strike": np.tile(strikes, 2), "kind": np.repeat(["call", "put"], 5)})
    time = last["time"] + pd.Timedelta(days=1)
    new = new.assign(time=time, expiry=time + pd.Timedelta(days=365), **last[["spot", "rate"]])
    found = table(PanelBSModel(chain).fit(), new)
    terms = new["spot"], new["strike"], 1.0, new["rate"]
    floor, ceiling = (pricing.black_scholes(*terms, v, kind=new["kind"]) for v in (0.0, 50.0))
    assert (found["obs_ci_lower"] >= np.maximum(floor - 1e-3 * new["spot"], 0)).all()
    assert (found["obs_ci_upper"] <= np.maximum(ceiling, new["strike"]) + 1e-9).all()
    assert found["mean"].between(found["obs_ci_lower"], found["obs_ci_upper"]).all()
    volatility = pricing.implied_volatility(
        found["mean"][2], last["spot"], strikes[2], 1, terms[3][0]
    )
    assert volatility == pytest.approx(PanelBSModel(chain).fit().volatility.iloc[-1], rel=0.15)


def test_structural_prices_of_the_sample_are_its_fitted_values(results):
    assert_allclose(results.predict(OLD), results.fittedvalues, atol=1e-8)


@pytest.mark.parametrize(("name", "most"), [("stale bars", 0.9), ("random walk", 1.02)])
def test_it_beats_the_better_rule_or_falls_back_to_it(name, most):
    test = bsbias.backtest(MARKETS[name](7), models=["panel"], puts="keep")
    losses = test.losses().loc["panel"]
    assert losses["fair_ratio"] < most
    assert 0.92 < losses["coverage"] < 0.98


def test_american_puts_are_never_forecast_under_their_exercise_value():
    chain = CHAIN[CHAIN["time"] < DATES[8]].assign(rate=0.08)
    years = (chain["expiry"] - chain["time"]).dt.days / 365
    terms = chain["spot"], chain["strike"], years, 0.08, 0.25
    chain["price"] = pricing.american(*terms, kind=chain["kind"])
    test = bsbias.backtest(chain, models=["panel"], puts="keep", pricer="american")
    assert test.losses().loc["panel", "rmse"] < 0.02
    rows = chain.loc[test.forecasts.index].query("kind == 'put'")
    assert (test.forecasts["panel_lower"][rows.index] >= rows["strike"] - rows["spot"] - 1e-6).all()


def test_a_quote_that_the_fit_has_seen_is_no_forecast(results):
    with pytest.warns(PredictionWarning, match="not true forecasts"):
        results.forecast(OLD[-3:])


@pytest.mark.parametrize("model", [PanelBSModel, bsbias.ExponentialBSModel, bsbias.DynamicBSModel])
def test_a_row_is_read_alike_whatever_shares_its_batch(model):
    """Quotes at midnight, among others round the clock, look like dates when they come alone."""
    data = market(1, pd.date_range("2024-01-02", periods=16, freq="8h"), expiries=2)
    old, new = data[data["time"] < "2024-01-06"], data[data["time"] >= "2024-01-06"]
    with warnings.catch_warnings(action="ignore", category=bsbias.exceptions.BSBiasWarning):
        fit = model(old, puts="keep", cells="days", expiry_time="08:00").fit()
        midnight = new[new["time"] == "2024-01-06"]
        alone, together = (fit.forecast(rows, unseen="nan") for rows in (midnight, new))
    assert_allclose(alone, together[midnight.index])


def test_intervals_need_the_fits_weights(example):
    fit = bsbias.ExponentialBSModel(example[:3000].assign(w=2.0), weights="w").fit()
    with pytest.raises(MissingColumnError, match="weighted by the column 'w'"):
        fit.get_prediction(example[3000:])


def test_a_contract_last_quoted_long_ago_still_carries(results, monkeypatch):
    monkeypatch.setattr("bsbias.forecasting.filter._filter._RECENT", 5)
    asked = DAYS[0].iloc[[len(DAYS[0]) // 2]]
    keys = ["expiry", "strike", "kind"]
    own = (OLD[keys] == asked[keys].iloc[0]).all(axis=1)
    data = OLD[~own | (OLD["time"] < DATES[12])]
    carry = panel_of(pd.concat([data, asked])).loc[asked.index, "carry"]
    assert_allclose(PanelBSModel(data).fit().forecast(asked), carry)


def test_an_implied_forward_is_implied_again_from_the_new_quotes():
    fit = PanelBSModel(OLD, forward="implied").fit()
    stale = DAYS[0].assign(spot=DAYS[0]["spot"] * 1.02)
    assert (fit.append(stale).forecast(DAYS[1]) - DAYS[1]["price"]).abs().mean() < 0.15
