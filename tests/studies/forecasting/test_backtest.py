from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import bsbias
from bsbias import pricing
from bsbias.cli import main
from bsbias.exceptions import InsufficientDataError, SpecificationError
from bsbias.models.surface._model import SurfaceModel


@pytest.fixture(scope="module")
def test(_example):
    return bsbias.backtest(_example, steps=2)


@pytest.mark.parametrize("window", ["expanding", "rolling"])
def test_no_model_looks_ahead(example, window):
    example["time"] = example["time"].dt.floor("h")
    moment = example["time"].iloc[2900]
    changed = example.assign(price=example["price"] * np.where(example["time"] >= moment, 1.2, 1))
    before, after = (bsbias.backtest(data, window=window, steps=3) for data in (example, changed))
    known = before.forecasts["time"] <= moment
    assert len(before.models) == 9
    columns = before.forecasts.columns[4:]
    assert_allclose(after.forecasts.loc[known, columns], before.forecasts.loc[known, columns])
    assert not np.allclose(after.forecasts["last_iv"], before.forecasts["last_iv"])


@pytest.mark.parametrize(("window", "first"), [("expanding", 0), ("rolling", 925)])
def test_a_step_is_an_ordinary_fit_and_forecast(example, window, first):
    found = bsbias.backtest(example, models=["exponential"], steps=2, window=window).forecasts
    fit = bsbias.ExponentialBSModel(example[first:2775], lag="contract", cells="days").fit()
    rows = found.index[found.index >= 2775]
    assert_allclose(
        found.loc[rows, "exponential"], fit.forecast(example[2775:], one_step=True)[rows]
    )


def test_losses_overall_and_by_cell(test):
    table, row = test.forecasts, test.losses().loc["surface"]
    errors = table["price"] - table["surface"]
    assert (row["rmse"], row["mae"]) == approx((np.sqrt((errors**2).mean()), errors.abs().mean()))
    inside = table["price"].between(table["surface_lower"], table["surface_upper"])
    assert row["coverage"] == approx(inside.mean())
    assert test.losses("cell").loc["surface", "sse"].sum() == approx(row["sse"])


def test_diebold_mariano_pools_by_date(test):
    table = test.forecasts
    losses = table[["dynamic", "last_iv"]].sub(table["price"], axis=0) ** 2
    daily = (losses["dynamic"] - losses["last_iv"]).groupby(table["time"].dt.date).mean().to_numpy()
    n, centred = len(daily), daily - daily.mean()
    long_run = centred @ centred + 2 * sum((1 - k / 3) * centred[k:] @ centred[:-k] for k in (1, 2))
    statistic = daily.mean() / np.sqrt(long_run / n / (n - 1))
    row = test.diebold_mariano().loc["dynamic"]
    assert row.tolist()[:3] == approx(
        [daily.mean(), statistic, 2 * stats.t.sf(abs(statistic), n - 1)]
    )


def test_a_model_that_cannot_be_fitted_is_reported(example):
    summary = bsbias.backtest(example[:40], steps=1).summary()
    assert any(note.startswith("robust made no forecast. The model has") for note in summary.notes)


def test_progress_goes_to_stderr(example, capsys):
    bsbias.backtest(example, models=["surface"], progress=True)
    assert "backtest" in capsys.readouterr().err


def test_bad_requests(example):
    with pytest.raises(SpecificationError, match="split"):
        bsbias.backtest(example, split=80)
    with pytest.raises(InsufficientDataError, match="nothing to forecast"):
        bsbias.backtest(example.drop_duplicates(["expiry", "strike"]))


@pytest.mark.parametrize("dates", [2, 3])
def test_a_few_dates_give_sane_forecasts_of_the_same_rows(example, dates):
    example["time"] = example["time"].dt.normalize()
    data = example[example["time"] <= example["time"].unique()[dates - 1]]
    test = bsbias.backtest(data)
    assert test.forecasts[test.models].notna().all(axis=None)
    assert test.losses()["rmse"].max() < 2
    assert "last_iv could not" not in str(test.summary())


def two_days(kind, prices, spots):
    """One contract on two days, beside an ordinary one."""
    times = pd.to_datetime(["2024-01-02", "2024-01-03"] * 2)
    columns = {"time": times, "spot": spots * 2, "strike": [100, 100, 110, 110], "rate": 0.0}
    data = pd.DataFrame(columns | {"price": [*prices, 9, 9], "kind": [kind, kind, "call", "call"]})
    data["expiry"] = pd.Timestamp("2024-07-02")
    return bsbias.backtest(data, models=["carry", "last_price"], puts="keep")


def test_carry_keeps_what_a_price_lacks_of_the_floor():
    test = two_days("call", [9.5, 11.4], [110, 112])
    row = test.forecasts.iloc[0]
    assert row[["last_iv", "carry", "last_price"]].tolist() == approx([12, 11.5, 9.5])
    put = two_days("put", [9.5, 0.1], [90, 99.8]).forecasts.iloc[0]
    assert put[["last_iv", "carry"]].tolist() == approx([0.2, 0])


def test_the_fair_ratio_the_interval_score_and_the_loss_in_volatility(test, example):
    table, losses = test.forecasts, test.losses()
    sse = table[test.models].sub(table["price"], axis=0).pow(2).sum()
    assert_allclose(losses["fair_ratio"], sse / min(sse["carry"], sse["last_price"]))
    assert test.rule == sse[["carry", "last_price"]].idxmin()
    price, lower, upper = table["price"], table["panel_lower"], table["panel_upper"]
    score = upper - lower + 40 * ((lower - price).clip(lower=0) + (price - upper).clip(lower=0))
    assert losses.loc["panel", "interval_score"] == approx(score.mean())
    assert (table.filter(like="_lower") >= 0).all(axis=None)

    data = pd.DataFrame({"time": pd.to_datetime(["2024-01-02", "2024-01-03"]), "rate": 0.0})
    data = data.assign(spot=100, strike=100, expiry=pd.Timestamp("2025-01-01"))
    data["price"] = pricing.black_scholes(100, 100, np.array([1, 364 / 365]), 0, [0.2, 0.23])
    assert bsbias.backtest(data, models=[]).losses().loc["last_iv", "vol_mae"] == approx(3)


def test_the_rules_judge_models_even_when_they_are_not_listed(example, test):
    alone = bsbias.backtest(example, models=["dynamic"], steps=2)
    assert alone.models == ["last_iv", "dynamic"]
    assert_allclose(alone.losses()["fair_ratio"], test.losses()["fair_ratio"][alone.models])
    assert f"tests against {test.rule}" in str(alone.summary())


def test_the_summary_names_the_winner_the_level_and_the_dates(test):
    summary, dates = test.summary(), test.forecasts["time"].dt.normalize().nunique()
    notes = " ".join(summary.notes)
    assert summary.facts["Lowest SSE"] == test.losses()["sse"].idxmin() != test.rule
    assert "those of 95% prediction intervals" in notes
    assert f"into {dates} dates" in notes
    assert dates < 15
    assert "So few blocks give little power" in notes


class LastPrice:
    """A user's forecaster, which repeats each contract's last price."""

    keys = ("expiry", "strike", "kind")

    def fit(self, data):
        self.last = {}
        self.append(data)

    def append(self, today):
        contracts = today[list(self.keys)].itertuples(index=False)
        self.last |= dict(zip(contracts, today["price"], strict=True))

    def forecast(self, new):
        assert {"price", "bid", "ask"}.isdisjoint(new.columns)
        assert new["time"].nunique() == 1
        return [self.last.get(key, np.nan) for key in new[list(self.keys)].itertuples(index=False)]


class Intrinsic:
    """One in statsmodels' form, whose Series comes back in another order."""

    def __init__(self, data):
        self.premium = data["price"].min()

    def fit(self):
        return self

    def predict(self, new):
        return (new["spot"] - new["strike"]).clip(lower=0)[::-1]


@pytest.mark.parametrize("window", ["expanding", "rolling"])
def test_a_users_forecasters_are_scored_like_ours(window):
    chain = bsbias.simulate_chain(days=8)
    chain = chain.assign(bid=chain["price"] * 0.99, ask=chain["price"] * 1.01)
    models = [LastPrice(), Intrinsic, "last_price"]
    test = bsbias.backtest(chain, models=models, puts="keep", steps=2, window=window)
    assert test.models == ["last_iv", "last_price", "LastPrice", "Intrinsic"]
    assert_allclose(test.forecasts["LastPrice"], test.forecasts["last_price"], atol=1e-12)
    rows = chain.loc[test.forecasts.index]
    assert_allclose(test.forecasts["Intrinsic"], np.maximum(rows["spot"] - rows["strike"], 0))
    assert "Intrinsic" in str(test.summary())


def test_our_models_come_by_name_by_class_or_configured(example):
    data, options = example[-600:], {"variance": "constant", "ar": "constant", "lag": "cell"}
    models = {
        "cev": "cev",
        "class": bsbias.CEVModel,
        "partial": partial(bsbias.RobustBSModel, **options),
        "instance": bsbias.RobustBSModel(data, cells="days", **options),
    }
    found = bsbias.backtest(data, models=models, steps=1).forecasts
    fits = {
        "cev": bsbias.CEVModel(data[:300], lag="contract", cells="days").fit(),
        "partial": bsbias.RobustBSModel(data[:300], cells="days", **options).fit(),
    }
    for (name, fit), same in zip(fits.items(), ["class", "instance"], strict=True):
        expected = fit.forecast(data[300:], one_step=True, unseen="nan")[found.index].dropna()
        assert_allclose(found.loc[expected.index, name], expected, rtol=1e-6)
        assert_allclose(found[same], found[name], rtol=1e-6)


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ([object()], "must have forecast"),
        (["robst"], "not known"),
        ([LastPrice(), LastPrice()], "Name them in a dictionary"),
        ({"carry": LastPrice()}, "is taken"),
        ([partial(bsbias.RobustBSModel, rate=0.01)], "give rate= to backtest itself"),
    ],
)
def test_models_that_cannot_be_scored(example, models, message):
    with pytest.raises(SpecificationError, match=message):
        bsbias.backtest(example[:300], models=models)


def test_a_huge_number_of_steps_is_one_for_each_period():
    test = bsbias.backtest(bsbias.simulate_chain(days=6), models=[], steps=10**15)
    assert test.summary().facts["Fits"] == 3


def test_the_quadratic_rival_stays_within_reason_outside_its_data():
    """Short options with a steep term structure and one bad quote, then a five-year put."""
    days, strikes = (a.ravel() for a in np.meshgrid([5, 10, 15], [95.0, 100, 105, 110]))
    time = pd.Timestamp("2024-01-02")
    old = pd.DataFrame(
        {"time": time, "expiry": time + pd.to_timedelta(days, "D"), "strike": strikes}
    )
    volatility = np.append(0.2 + 0.0004 * days[:-1] ** 2, 6.0)
    old["price"] = pricing.black_scholes(100, strikes, days / 365, 0, volatility, kind="put")
    far = pd.DataFrame({"time": pd.date_range(time, periods=3)[1:], "strike": 70.0, "price": 6.0})
    data = pd.concat([old, far.assign(expiry=pd.Timestamp("2029-01-02"))], ignore_index=True)
    data = data.assign(spot=100.0, rate=0.0, kind="put")
    found = bsbias.backtest(data, models=["surface"], puts="keep", steps=1).forecasts["surface"]
    limits = pricing.black_scholes(100, 70, 5, 0, np.array([0.2, 0.3]), kind="put")
    assert limits[0] < found.item() < limits[1]


def test_fallbacks_show_in_the_table():
    chain = bsbias.simulate_chain(days=8)
    early = chain["time"] < chain["time"].unique()[5]
    chain = chain[~(early & (chain["spot"] / chain["strike"]).between(0.96, 1.05))]
    test = bsbias.backtest(chain, models=["black_scholes"], steps=4)
    share = (test.forecasts["black_scholes"] == test.forecasts["last_iv"]).mean()
    assert 0.3 < share < 0.6
    assert test.losses()["fallback"].to_dict() == approx({"black_scholes": share, "last_iv": 0})
    line = next(row for row in str(test.summary()).splitlines() if "black_scholes" in row)
    assert f"{share:.1%}" in line


def test_a_forecast_ten_times_worse_in_each_of_ten_periods_is_found_worse():
    """The periods' losses differ a hundredfold, which hides that from a test of differences."""

    class Worse(LastPrice):
        def forecast(self, new):
            last = np.array(super().forecast(new))
            return last + (10**0.5 - 1) * (last - data.loc[new.index, "price"].to_numpy())

    data = bsbias.simulate_chain(days=11)
    data["price"] += 10.0 * (data["time"] == data["time"].unique()[6]) * (data["price"] < 50)
    test = bsbias.backtest(data, models=[Worse()], split=0.1, steps=1)
    row = test.diebold_mariano("last_price").loc["Worse"]
    assert row["loss_difference"] > 0
    assert row["robust_pvalue"] < 0.01 < row["pvalue"]


def test_a_surface_is_backtested_one_period_ahead():
    chain = bsbias.simulate_chain(days=4, skew=0.8)
    models = {"ad_hoc": "ad_hoc", "instance": SurfaceModel(chain, family="ad_hoc")}
    found = bsbias.backtest(chain, models=models, puts="keep", steps=1).forecasts
    last = found[found["time"] == chain["time"].max()]
    surface = SurfaceModel(chain[chain["time"] < chain["time"].max()], family="ad_hoc").fit()
    assert_allclose(last["ad_hoc"], surface.predict(chain.loc[last.index]), atol=1e-4)
    assert_allclose(found["instance"], found["ad_hoc"])


def test_the_predict_command_sends_surfaces_to_marks(tmp_path, capsys):
    chain, fit, new = bsbias.simulate_chain(days=1), tmp_path / "fit.json", tmp_path / "new.csv"
    SurfaceModel(chain, family="ad_hoc").fit().save(fit)
    chain.to_csv(new, index=False)
    assert main(["predict", str(fit), str(new)]) != 0
    assert "bsbias marks FIT FILE" in capsys.readouterr().err
