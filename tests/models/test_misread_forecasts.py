"""Forecasts from inputs that once misled them. Prices are Black-Scholes at 20%, with 0.2% noise."""

import io
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bsbias
from bsbias import DynamicBSModel, ExponentialBSModel, PanelBSModel, RobustBSModel, pricing
from bsbias.exceptions import PredictionWarning

pytestmark = pytest.mark.filterwarnings("ignore::bsbias.exceptions.EstimationWarning")

NOISE = 0.35  # the largest error that noise alone gives, in options worth up to 60
DATES = pd.bdate_range("2024-01-02", periods=10)
MODELS = {
    "panel": PanelBSModel,
    "dynamic": lambda data, **more: DynamicBSModel(data, puts="keep", **more),
    "exponential": lambda data, **more: ExponentialBSModel(
        data, puts="keep", lag="contract", **more
    ),
}


@cache
def _chain(dividend_yield, moves, expiries):
    axes = [DATES, pd.to_datetime(expiries), np.arange(40, 161, 4.0), ["call", "put"]]
    data = pd.MultiIndex.from_product(axes, names=["time", "expiry", "strike", "kind"])
    data, rng = data.to_frame(index=False), np.random.default_rng(0)
    spots = pd.Series(100 * np.exp(rng.normal(0, moves, len(DATES)).cumsum()), DATES)
    data["spot"], years = data["time"].map(spots), (data["expiry"] - data["time"]).dt.days / 365
    terms = data["spot"], data["strike"], years, 0.05, 0.2
    data["price"] = pricing.black_scholes(*terms, kind=data["kind"], dividend_yield=dividend_yield)
    data["price"] *= 1 + 0.002 * rng.normal(size=len(data))
    return data[data["price"] > 0.01].assign(rate=0.05)


def days(dividend_yield=0.0, moves=0.0, expiries=("2024-06-21", "2024-09-20"), ahead=1):
    data = _chain(dividend_yield, moves, expiries)
    later = data["time"] >= DATES[-ahead]
    return data[~later].copy(), data[later].copy()


def largest_error(results, new, without=("price",)):
    errors = results.forecast(new.drop(columns=list(without))) - new["price"]
    assert errors.notna().all()
    return errors.abs().max()


def reloaded(results):
    results.save(file := io.StringIO())
    return bsbias.load(io.StringIO(file.getvalue()))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("option", ["forward", "rate"])
def test_an_implied_forward_is_carried_and_never_looks_ahead(model, option):
    past, new = days(0.05, moves=0.01)
    results = MODELS[model](past, **{option: "implied"}).fit()
    assert largest_error(results, new) < NOISE
    dearer = new.assign(price=new["price"] + (new["kind"] == "call"))
    expected = results.forecast(new.drop(columns="price"))
    for found in (results.forecast(dearer), reloaded(results).forecast(dearer, one_step=True)):
        assert_allclose(found, expected, atol=1e-9)


def test_quotes_that_were_read_beforehand_do_not_look_ahead():
    past, new = days(0.05)
    results = PanelBSModel(bsbias.read_quotes(past, forward="implied")).fit()
    dearer = bsbias.read_quotes(
        new.assign(price=new["price"] + (new["kind"] == "call")), forward="implied"
    )
    assert_allclose(results.forecast(dearer), results.forecast(new), atol=1e-9)
    assert largest_error(results, new) < NOISE


def test_a_new_expiry_takes_the_yield_of_the_others():
    past, new = days(0.05, expiries=("2024-06-21", "2024-09-20", "2024-12-20"))
    results = PanelBSModel(past[past["expiry"] < "2024-12-01"], forward="implied").fit()
    assert largest_error(results, new) < 1.5 * NOISE


def test_appended_quotes_hand_on_their_implied_forward():
    (past, _), (_, later) = days(ahead=2), days(0.05, ahead=2)
    today, tomorrow = (day for _, day in later.groupby("time"))
    results = PanelBSModel(past, forward="implied").fit()
    appended = reloaded(results.append(today))
    assert (
        appended.predict(tomorrow.drop(columns="price")) - tomorrow["price"]
    ).abs().max() < NOISE
    assert_allclose(
        appended.forecast(tomorrow), results.forecast(later, one_step=True)[tomorrow.index]
    )


class Parity:
    """A user's model, which would give the price away if it were handed the day's forward."""

    def fit(self, data):
        pass

    def predict(self, new):
        return new["forward"]


@pytest.mark.parametrize("stated", ["spot", "forward", None])
@pytest.mark.parametrize("option", ["forward", "rate"])
def test_a_backtest_of_implied_terms_never_looks_ahead(option, stated):
    data = pd.concat(days(0.05, moves=0.01)).query("80 <= strike <= 120 and time > @DATES[4]")
    data = data.rename(columns={"spot": stated or "unused"})
    last = (data["time"] == DATES[-1]) & (data["kind"] == "call")
    models = [*MODELS, "robust", "surface", "black_scholes", Parity()]
    before, after = (
        bsbias.backtest(rows, models=models, puts="keep", steps=1, **{option: "implied"})
        for rows in (data, data.assign(price=data["price"] + last))
    )
    columns = before.forecasts.columns[4:]
    assert_allclose(after.forecasts[columns], before.forecasts[columns], atol=1e-8)
    if stated == "spot":
        assert before.losses().loc[[*MODELS, "carry"], "rmse"].max() < 0.1


@pytest.mark.filterwarnings("ignore:.rho. is above 1")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("strike", "kind", "factor"),
    [(100, "call", 10), (100, "put", 0.1), (72, "put", 10), (160, "put", 0.1)],
)
def test_a_typing_error_is_not_carried(model, strike, kind, factor):
    past, new = days()
    row = past.query("strike == @strike and kind == @kind").index[-1]
    mistake = abs(factor - 1) * past.loc[row, "price"]
    past.loc[row, "price"] *= factor
    results = MODELS[model](past).fit()
    if model == "panel":
        assert largest_error(results, new) < NOISE
    else:  # least squares is pulled by the bad quote, but the contract is not
        errors = (results.forecast(new) - new["price"]).abs()
        assert errors[(new["strike"] == strike) & (new["kind"] == kind)].max() < 0.1 * mistake


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.DataWarning")
@pytest.mark.parametrize("model", ["panel", "dynamic"])
def test_typing_errors_at_neighbouring_strikes_are_not_carried(model):
    past, new = days()
    past.loc[past.query("time == @DATES[-2] and 96 <= strike <= 104").index[::2], "price"] *= 10
    assert largest_error(MODELS[model](past).fit(), new.query("96 <= strike <= 104")) < NOISE


@pytest.mark.parametrize("model", ["panel", "dynamic"])
def test_a_very_wide_quote_is_not_carried(model):
    past, new = days()
    past = past.assign(bid=past["price"] * 0.99, ask=past["price"] * 1.01)
    row = past.query("strike == 100 and kind == 'call'").index[-1]
    past.loc[row, ["price", "ask"]] += [1.0, 2.0]
    results = MODELS[model](past).fit()
    assert largest_error(results, new.query("strike == 100")) < 0.1
    assert reloaded(results).forecast(new).equals(results.forecast(new))


def test_a_typing_error_among_scattered_trades_is_not_carried(example):
    data, keys = example[:1500].copy(), ["expiry", "strike"]
    cheap = data[data["price"].between(2, 6) & (data.groupby(keys).cumcount() > 5)]
    row = cheap.index[cheap.duplicated(keys, keep="last")][-20]
    after = data[(data[keys] == data.loc[row, keys]).all(axis=1)].loc[row:].index[1]
    data.loc[row, "price"] *= 10
    found = bsbias.backtest(data, models=["panel", "dynamic"], steps=1).forecasts.loc[after]
    assert found["carry"] > 5 * found["price"]
    assert_allclose(found[["panel", "dynamic"]].astype(float), found["price"], atol=0.6)


def test_the_robust_model_says_that_it_carries_a_bad_quote():
    past, new = days()
    past.loc[past.query("strike == 100 and kind == 'call'").index[-1], "price"] *= 10
    results = RobustBSModel(past, lag="contract", ar="constant").fit()
    with pytest.warns(PredictionWarning) as caught:
        results.forecast(new.query("kind == 'call'"))
    assert any("mistyped" in str(warning.message) for warning in caught)


def halved(data):
    return data.assign(**{name: data[name] / 2 for name in ("price", "spot", "strike")})


@pytest.mark.parametrize(("model", "most"), [("panel", NOISE), ("dynamic", 2 * NOISE)])
def test_contracts_are_not_followed_across_a_split(model, most):
    past, new = days()
    past["price"] *= 1 + 0.02 * (past["strike"] < 70)
    results = MODELS[model](past).fit()
    with pytest.warns(PredictionWarning, match="2024-01-15 is taken as a split"):
        assert largest_error(results, halved(new)) < most


def test_an_appended_split_is_remembered_and_a_crash_is_none():
    past, later = days(ahead=2)
    today, tomorrow = (halved(day) for _, day in later.groupby("time"))
    before = PanelBSModel(past).fit()
    with pytest.warns(PredictionWarning, match="split"):
        results = reloaded(before.append(today))
    with warnings.catch_warnings(action="error"):
        assert largest_error(results, tomorrow) < NOISE / 2
        before.forecast(later.drop(columns="price").assign(spot=79.0))
    with pytest.warns(PredictionWarning, match="split"):
        test = bsbias.backtest(pd.concat([past, today, tomorrow]), models=["panel"], puts="keep")
    assert DATES[-2] not in set(test.forecasts["time"])
    assert test.losses()["rmse"].max() < 0.1


def test_new_rows_without_their_kind_get_a_warning():
    past, new = days()
    with pytest.warns(PredictionWarning, match="all are priced as calls"):
        PanelBSModel(past).fit().forecast(new.drop(columns=["price", "kind"]))


def test_a_saved_fit_keeps_its_curve():
    past, new = days()
    results = PanelBSModel(past.drop(columns="rate"), rate={"3M": 0.05, "1Y": 0.05}).fit()
    assert largest_error(reloaded(results), new, ("price", "rate")) < NOISE


def test_quotes_beyond_a_spline_can_be_appended():
    past, later = days(ahead=2)
    today, tomorrow = (day for _, day in later.groupby("time"))
    results = PanelBSModel(past.query("70 <= strike <= 130"), effects="~ bs(m, 4)").fit()
    results = results.append(today)
    assert largest_error(results, tomorrow) < 1.5 * NOISE
    errors = results.predict(tomorrow, unseen="nan") - tomorrow["price"]
    assert errors[tomorrow["strike"].between(76, 124)].abs().max() < NOISE
    assert errors[tomorrow["strike"] < 68].isna().all()


@pytest.mark.parametrize("cut", [0, 30])
def test_appended_quotes_give_one_level_however_they_are_batched(cut):
    past, new = days()
    years = (new["expiry"] - new["time"]).dt.days / 365
    volatility = np.where(np.arange(len(new)) % 3, 0.31, 0.29)
    new["price"] = pricing.black_scholes(
        100, new["strike"], years, 0.05, volatility, kind=new["kind"]
    )
    results = PanelBSModel(pd.concat([past, new[:cut]])).fit()
    whole, parts = results.append(new[cut:]), reloaded(results.append(new[cut:90]))
    parts = parts.append(new[90:-2]).append(new[-2:])
    tomorrow = new.drop(columns="price").assign(time=DATES[-1] + pd.Timedelta(days=1))
    assert_allclose(parts.predict(tomorrow), whole.predict(tomorrow), rtol=1e-9)
    assert_allclose(parts.forecast(tomorrow), whole.forecast(tomorrow), rtol=1e-9)
    assert_allclose(parts.volatility, whole.volatility, rtol=1e-9)
    assert list(parts.volatility.index) == list(DATES)
    assert parts.volatility.iloc[-1] == pytest.approx(0.305, abs=0.01)


def test_the_warning_of_a_strange_spot_knows_appended_quotes():
    past, later = days(ahead=2)
    later[["price", "spot", "strike"]] *= 2.3
    today, tomorrow = (day for _, day in later.groupby("time"))
    with pytest.warns(PredictionWarning, match="spot is about"):
        results = PanelBSModel(past).fit().append(today)
    with warnings.catch_warnings(action="error"):
        reloaded(results).predict(tomorrow)


def test_predict_prices_a_month_that_the_fit_did_not_see():
    past, new = days(expiries=("2024-06-21", "2024-09-20", "2024-12-20"))
    results = PanelBSModel(past[past["expiry"] < "2024-12-01"], cells="month").fit()
    with pytest.warns(PredictionWarning, match="month that the fit did not see"):
        assert (results.predict(new) - new["price"]).abs().max() < 1.5 * NOISE
    assert results.predict(new, unseen="nan").isna().equals(new["expiry"] > "2024-12-01")
