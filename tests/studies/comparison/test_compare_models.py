import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bsbias
from bsbias import exceptions, pricing
from bsbias.cli import main

QUICK = ["black_scholes", "ad_hoc"]
MEASURES = ["in_sample", "held_out", "next", "hedging"]


def quotes(days=3, **options):
    return bsbias.simulate_chain(days=days, expiries=3, skew=0.8, **options)


def years(rows):
    return (rows["expiry"] - rows["time"]).dt.days / 365


def terms(rows):
    return rows["spot"], rows["strike"], years(rows), rows["rate"]


def of(race, measure, model):
    return race.rows(measure).query("model == @model")


@pytest.fixture(scope="module")
def chain():
    return bsbias.simulate_chain(days=12, model="heston", spread=0.04, volatility_noise=0.01)


@pytest.fixture(scope="module")
def race(chain):
    return bsbias.compare_models(chain, ["black_scholes", "merton", "heston", "flexible"])


def test_hestons_market_keeps_heston_and_drops_the_others(race):
    assert "heston" in race.confidence_set("held_out")
    assert not {"black_scholes", "merton"} & set(race.confidence_set("held_out"))
    assert race.errors().columns.tolist() == [*MEASURES, "failures"]
    # The quotes' own errors are 1% of a volatility near 0.25.
    assert race.errors().loc["heston", "held_out"] == pytest.approx(0.0027, rel=0.25)
    assert race.summary().notes[0] == race.verdict
    assert race.confidence_set()[0] in race.verdict.partition("(")[0]


def test_exact_black_scholes_prices_leave_black_scholes_in_the_set():
    exact = bsbias.simulate_chain(days=10, expiries=2, volatility_noise=0, price_noise=0)
    race = bsbias.compare_models(exact, QUICK)
    assert "black_scholes" in race.confidence_set("in_sample")
    assert race.errors()["held_out"].max() < 1e-5


def test_every_table_follows_from_the_rows_which_are_the_same_for_all(race):
    rows = race.rows().query("scored and model in @race.fits").assign(square=lambda t: t.error**2)
    expected = rows.pivot_table("square", "model", "measure") ** 0.5
    assert_allclose(race.errors()[MEASURES], expected.loc[list(race.fits), MEASURES])
    assert (rows.groupby(["measure", rows.index]).size() == 4).all()
    assert rows.groupby("measure").size().div(4).to_dict() == race.nobs.to_dict()
    keys = ["moneyness", "maturity", "model"]
    sizes = rows.query("measure == 'next'").set_index(keys)["error"].abs()
    by_cell = race.errors("cell", statistic="mae")["next"].dropna()
    assert by_cell.to_dict() == pytest.approx(sizes.groupby(keys, observed=True).mean().to_dict())
    daily = np.log(race.errors("time")["held_out"].unstack())
    pair = race.pairwise().loc["heston", "merton"]
    assert pair["ratio"] == pytest.approx(np.exp((daily["heston"] - daily["merton"]).mean()), 1e-4)
    assert pair["lower"] < pair["ratio"] < pair["upper"] < 1


@pytest.mark.parametrize("pricer", ["black_scholes", "american"])
def test_fits_and_forecasts_are_those_of_the_surface_model(pricer):
    data = quotes(2).sample(frac=1, random_state=0)
    first, options = data["time"] == data["time"].min(), {"loss": "relative", "pricer": pricer}
    race = bsbias.compare_models(data, ["ad_hoc"], **options)
    alone = bsbias.SurfaceModel(data[first], family="ad_hoc", **options).fit()
    assert_frame_equal(race.fits["ad_hoc"].params.iloc[:1], alone.params)
    ahead = of(race, "next", "ad_hoc")
    expected = 1 - alone.predict(data[~first]) / data["price"]
    assert_allclose(ahead["error"], expected[ahead.index], atol=1e-6)
    inside = of(race, "in_sample", "ad_hoc")
    assert_allclose(inside["predicted"], race.fits["ad_hoc"].fittedvalues[inside.index], 1e-6)


def test_hidden_prices_reach_their_predictions_neither_by_twins_nor_by_forwards():
    data = quotes(1)
    before = of(bsbias.compare_models(data, ["flexible"], loss="price"), "held_out", "flexible")
    strikes = pd.MultiIndex.from_frame(data[["expiry", "strike"]])
    hidden = strikes.isin(strikes[before.index])
    assert hidden.mean() == pytest.approx(1 / 3, abs=0.05)
    data.loc[hidden, "price"] *= np.where(data["kind"][hidden] == "call", 1.03, 0.99)
    after = of(bsbias.compare_models(data, ["flexible"], loss="price"), "held_out", "flexible")
    both = before.index.intersection(after.index)
    assert len(both) > 10
    assert after["predicted"][both].equals(before["predicted"][both])
    assert (after["error"][both] != before["error"][both]).all()


@pytest.mark.parametrize("options", [{}, {"forward": "implied"}, {"span": "1D"}])
def test_no_forecast_or_hedge_changes_with_later_prices(options):
    data = quotes(6)
    cut, rng = data["time"].unique()[4], np.random.default_rng(0)
    later = data["time"] >= cut
    altered = data.assign(price=data["price"] * np.exp(later * rng.normal(0, 0.01, len(data))))
    old, new = (bsbias.compare_models(d, QUICK, **options).rows() for d in (data, altered))
    for measure, column in (("next", "predicted"), ("hedging", "delta")):
        both = pd.concat(
            [
                rows[(rows["measure"] == measure) & (rows["time"] <= cut)]
                .set_index(["model", "time"], append=True)[column]
                .dropna()
                for rows in (old, new)
            ],
            axis=1,
            join="inner",
        )
        assert (both.index.get_level_values("time") == cut).sum() > 60
        assert_allclose(both.iloc[:, 0], both.iloc[:, 1], rtol=1e-12)
    assert not old["error"].equals(new["error"])


def test_a_hedge_matches_a_ledger_kept_by_hand():
    data = quotes(2, volatility_noise=0, price_noise=0).assign(dividend_yield=0.03)
    volatility = 0.25 - 0.2 * np.log(data["strike"] / 100)
    own = {"kind": data["kind"], "dividend_yield": 0.03}
    data["price"] = pricing.black_scholes(*terms(data), volatility, **own)
    data["delta"] = pricing.greeks(*terms(data), volatility, **own).delta
    race = bsbias.compare_models(data, QUICK)
    found = of(race, "hedging", "implied_delta")
    columns = ["price", "spot", "delta", "rate"]
    opening = data.groupby(["expiry", "strike", "kind"])[columns].shift().loc[found.index]
    closing, growth = data.loc[found.index], np.exp(opening["rate"] / 365)
    share = closing["spot"] * np.exp(0.03 / 365) - opening["spot"] * growth
    expected = closing["price"] - opening["price"] * growth - opening["delta"] * share
    assert_allclose(found["delta"], opening["delta"], atol=1e-6)
    assert_allclose(found["error"], expected, atol=1e-6)
    assert_allclose(of(race, "hedging", "hull_white")["delta"], found["delta"])
    kept = of(race, "next", "last_volatility").dropna(subset="error")
    assert_allclose(kept["predicted"], volatility[kept.index], atol=1e-6)


def test_an_american_hedge_has_the_delta_of_the_american_price():
    data = quotes(2).assign(rate=0.08).query("kind == 'put' and strike < 104")
    data["price"] = pricing.american(*terms(data), 0.25, kind="put")
    race = bsbias.compare_models(data, ["black_scholes"], pricer="american")
    found = of(race, "hedging", "black_scholes")
    first = data[data["time"] == data["time"].min()]
    opening = found[["expiry", "strike"]].merge(first)
    spot, *rest = terms(opening)
    down, up = (pricing.american(spot + step, *rest, 0.25, kind="put") for step in (-0.1, 0.1))
    european = pricing.greeks(spot, *rest, 0.25, kind="put").delta
    assert_allclose(found["delta"], (up - down) / 0.2, atol=1e-3)
    assert np.abs(found["delta"].to_numpy() - european).max() > 0.01


def test_fitted_and_surface_deltas_get_most_of_the_true_gain(race, chain):
    deltas = race.rows("hedging").pivot(columns="model", values="delta")
    before = chain.index.to_series().groupby([chain[c] for c in ("expiry", "strike", "kind")])
    opening, truth = chain.loc[before.shift()[deltas.index]], chain.attrs["params"]

    def price(step):
        v0 = opening["variance"] + truth["rho"] * truth["sigma"] * step
        spot, *rest = terms(opening)
        return pricing.heston(spot * (1 + step), *rest, kind=opening["kind"], **truth | {"v0": v0})

    true = np.asarray((price(1e-4) - price(-1e-4)) / (2e-4 * opening["spot"]))
    # A hedge's excess variance over the best one's is in proportion to its squared distance.
    excess = (deltas.sub(true, axis=0) ** 2).sum()
    assert excess["heston"] < 0.1 * excess["implied_delta"]
    assert excess["flexible"] < 0.2 * excess["implied_delta"]


@pytest.mark.parametrize("response", [0.0, -0.25])
def test_hull_white_learns_how_volatility_answers_the_spot(response):
    rng, days = np.random.default_rng(1), pd.bdate_range("2024-01-02", periods=40)
    returns = rng.normal(0, 0.25 / 16, len(days)).cumsum()
    data = pd.DataFrame({"time": days, "spot": 100 * np.exp(returns), "rate": 0.0, "kind": "call"})
    data["volatility"] = 0.25 + response * returns + rng.normal(0, 0.002, len(days)).cumsum()
    data = data.merge(pd.Series([105.0, 115.0], name="strike"), "cross")
    data["expiry"] = pd.Timestamp("2024-09-20")
    data["price"] = pricing.black_scholes(*terms(data), data["volatility"])
    race = bsbias.compare_models(data, ["black_scholes"])
    deltas = race.rows("hedging").pivot(columns="model", values="delta").tail(10)
    vega = pricing.greeks(*terms(data), data["volatility"]).vega / data["spot"]
    learnt = (deltas["hull_white"] - deltas["implied_delta"]) / vega[deltas.index]
    assert learnt.mean() == pytest.approx(response, abs=0.06)


def flat(spot, strike, maturity, rate, level):
    return pricing.black_scholes(spot, strike, maturity, rate, level)


def test_variants_and_a_users_family_have_their_own_names_and_settings():
    models = {
        "plain": "black_scholes",
        "mine": {"family": flat, "parameters": {"level": (0.2, 0.01, 2)}},
        "held": {"family": "black_scholes", "fixed": {"volatility": 0.4}},
        "by price": {"family": "black_scholes", "loss": "price"},
    }
    race = bsbias.compare_models(quotes(2), models)
    errors = race.errors()
    assert_allclose(errors.loc["mine"], errors.loc["plain"], rtol=0.02)
    assert_allclose(of(race, "next", "held")["predicted"], 0.4)
    assert errors["in_sample"]["by price"] > errors["in_sample"]["plain"]
    assert "held is black_scholes, with volatility fixed at 0.4." in race.summary().notes


@pytest.mark.parametrize(("within", "failures", "scored"), [(0.1, 1, True), (100, 4, False)])
def test_failures_are_counted_and_never_filled(within, failures, scored):
    def fragile(spot, strike, maturity, rate, level):
        if abs(365 * maturity.max() - 73) < within:
            raise RuntimeError("too long")
        return flat(spot, strike, maturity, rate, level)

    data = quotes(4)
    assert 365 * years(data).max() == pytest.approx(73)
    models = ["ad_hoc", {"family": fragile, "parameters": {"level": (0.2, 0.01, 2)}}]
    with pytest.warns(exceptions.EstimationWarning, match=f"{failures} of 4 periods.*too long"):
        race = bsbias.compare_models(data, models)
    assert race.errors()["failures"].tolist() == [0, failures]
    assert race.errors().loc["fragile", MEASURES].notna().tolist() == [scored] * 4
    assert scored or race.confidence_set() == ["ad_hoc"]
    first = of(race, "in_sample", "ad_hoc").query("time == time.min()")
    assert (first["scored"] != scored).all()
    assert "too long" in str(race.summary())
    assert "fragile" in race.table().as_latex()
    plt.close(race.plot())


def test_one_period_gives_what_it_can():
    data = quotes(1)
    snapshot = data.assign(maturity=years(data)).drop(columns=["time", "expiry"])
    for sample in (data, snapshot):
        race = bsbias.compare_models(sample, QUICK)
        assert race.errors().notna().all().tolist() == [True, True, False, False, True]
        assert race.confidence_set("in_sample") == ["ad_hoc"]
        assert "this one period" in race.verdict
        assert "next needs two periods" in " ".join(race.summary().notes)
        with pytest.raises(exceptions.InsufficientDataError, match="two periods"):
            race.confidence_set("next")
    lone = bsbias.compare_models(data.iloc[[10]], QUICK)
    assert lone.nobs.tolist() == [1, 0, 0, 0]
    assert "too few quotes" in str(lone.summary())


def test_underlyings_are_kept_apart_and_weigh_alike_whatever_their_price():
    one = quotes(3)
    dear = one.assign(underlying="B", **{c: 50 * one[c] for c in ("spot", "strike", "price")})
    both = pd.concat([one.assign(underlying="A"), dear])
    race = bsbias.compare_models(both, QUICK, cells=bsbias.Cells(by="delta"))
    apart = race.errors("underlying")
    assert_allclose(apart.loc["A"], apart.loc["B"], rtol=0.02)
    alone = bsbias.compare_models(one, QUICK).errors()
    assert_allclose(apart.loc["A"][MEASURES[:3]], alone[MEASURES[:3]])
    assert race.nobs["hedging"] == 2 * len(of(race, "hedging", "ad_hoc").query("underlying == 'A'"))


def test_a_wild_print_a_holiday_and_a_split_spoil_nothing_and_are_named():
    data = quotes(6)
    days, clean = data["time"].unique(), bsbias.compare_models(data, QUICK)
    row = of(clean, "in_sample", "ad_hoc").query("time == @days[1]").index[20]
    data.loc[row, "price"] += 12
    data.loc[data["time"] >= days[4], ["spot", "strike", "price"]] /= 2
    holiday = data[data["time"] == days[3]].assign(time=days[3] + pd.Timedelta("1D"))
    race = bsbias.compare_models(pd.concat([data, holiday], ignore_index=True), QUICK)
    assert not race.rows().loc[row, "scored"].any()
    assert (race.errors()[MEASURES] < 1.5 * clean.errors()[MEASURES]).all(axis=None)
    assert set(race.rows("hedging")["time"]) == set(days[[1, 2, 3, 5]])
    notes = " ".join(race.summary().notes)
    assert all(words in notes for words in ("not scored (1)", "period before: 1", "a split"))


def test_workers_change_nothing():
    import joblib

    with joblib.parallel_config("threading"):
        shared = bsbias.compare_models(quotes(), QUICK, n_jobs=2)
    assert_frame_equal(shared.rows(), bsbias.compare_models(quotes(), QUICK).rows())


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ("heston", "must list"),
        ([], "must list"),
        (["hesten"], "not known"),
        (["heston", {"family": "heston", "fixed": {"kappa": 2}}], "two models"),
        ({"hull_white": "heston"}, "a rule"),
        ([{"name": "x"}], "needs a family"),
        ([{"family": "heston", "fixd": {}}], "Did you mean fixed"),
        ([{"family": "heston", "fixed": {"nu": 1}}], "no parameter"),
        ({3: "heston"}, "must be text"),
    ],
)
def test_bad_models_are_refused_before_the_data_is_read(models, message):
    with pytest.raises(exceptions.SpecificationError, match=message):
        bsbias.compare_models("absent.csv", models)


def test_the_table_and_the_plots_show_the_errors(race):
    table = race.table(caption="Errors & more", label="tab:race")
    assert r"\label{tab:race}" in table.as_latex()
    shown = table.to_frame().droplevel(["panel", "statistic"])
    assert shown["Next period"]["Heston"] == pytest.approx(100 * race.errors()["next"]["heston"])
    assert shown["Hedging"]["Hull-White"] == race.hedges()["rmse"]["hull_white"]
    widths = [bar.get_width() for bar in race.plot().axes[1].patches]
    assert_allclose(widths, 100 * race.errors()["held_out"])
    assert [len(line.get_xdata()) for line in race.plot("next").axes[0].lines] == [11] * 4
    plt.close("all")


def test_the_command(tmp_path, capsys):
    quotes().to_csv(source := tmp_path / "chain.csv", index=False)
    command = ["compare", str(source), "--models", "ad_hoc,black_scholes:volatility=0.3:loss=price"]
    assert main([*command, "--json", "--rows", str(tmp_path / "rows.csv")]) == 0
    found, rows = json.loads(capsys.readouterr().out), pd.read_csv(tmp_path / "rows.csv")
    held = rows[rows["model"].str.startswith("black") & (rows["measure"] == "held_out")]
    assert found["errors"][1]["held_out"] == pytest.approx(
        np.sqrt(np.mean((held.market - 0.3) ** 2))
    )
    assert main([*command, "--label", "tab:a", "-o", str(tmp_path / "errors.tex")]) == 0
    assert r"\label{tab:a}" in (tmp_path / "errors.tex").read_text()
