import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models.surface.markets import RATE, black_scholes, heston, noisy, options, quoted, years
from numpy.testing import assert_allclose

import bsbias
from bsbias import SurfaceModel, pricing
from bsbias.exceptions import EstimationWarning, InsufficientDataError, SpecificationError

FAMILIES = ["flexible", "black_scholes", "ad_hoc", "ssvi"]


def volatility(rows, price):
    terms = rows["spot"], rows["strike"], years(rows), RATE
    return pricing.implied_volatility(price, *terms, kind=rows["kind"])


def out_of_the_money(rows):
    return rows[(rows["strike"] < 100) == (rows["kind"] == "put")]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("loss", ["volatility", "price", "relative"])
def test_every_family_finds_a_flat_volatility(family, loss):
    surface = SurfaceModel(quoted(options(), black_scholes), family=family, loss=loss).fit()
    between = options(days=[45, 120], strikes=[91, 99, 107])
    assert_allclose(surface.marks(between)["volatility"], 0.2, atol=3e-4)
    assert surface.problems == []


def test_the_flexible_surface_fills_in_a_heston_market():
    surface = SurfaceModel(quoted(options())).fit()
    listed = out_of_the_money(options(strikes=range(85, 110, 2)))
    assert_allclose(
        surface.marks(listed)["volatility"], volatility(listed, heston(listed)), atol=2e-4
    )
    other = out_of_the_money(options(days=[20, 60, 130, 220], strikes=[92, 96, 100, 104]))
    assert_allclose(surface.marks(other)["volatility"], volatility(other, heston(other)), atol=4e-3)


def test_the_ad_hoc_family_is_the_regression_and_is_flat_outside_its_data():
    rows = out_of_the_money(options())
    k, maturity = np.log(rows["strike"] / 100) - RATE * years(rows), years(rows)
    terms = np.column_stack([k**0, k, k**2, maturity, maturity**2, k * maturity])
    truth = [0.25, -0.2, 0.6, -0.1, 0.1, 0.1]
    surface = SurfaceModel(
        quoted(rows, black_scholes, volatility=terms @ truth), family="ad_hoc"
    ).fit()
    assert_allclose(surface.params.iloc[0], truth, atol=1e-3)
    far = surface.marks(options(days=[1, 3000], strikes=[40, 400]))
    assert far["volatility"][far["vega"] > 1e-20].between(0.15, 0.5).all()


def test_ssvi_recovers_its_own_parameters():
    rows = options()
    theta, rho, eta, gamma = 0.04 * years(rows), -0.5, 1.0, 0.4
    k = np.log(rows["strike"] / 100) - RATE * years(rows)
    k = k * eta / (theta**gamma * (1 + theta) ** (1 - gamma))
    variance = theta / 2 * (1 + rho * k + np.sqrt((k + rho) ** 2 + 1 - rho**2)) / years(rows)
    chain = quoted(rows, black_scholes, volatility=np.sqrt(variance))
    params = SurfaceModel(chain, family="ssvi").fit().params.iloc[0]
    assert_allclose(params, [rho, eta * 1.5, gamma, 0.2, 0.2, 0.2], atol=1e-3)


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.BSBiasWarning")
@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["flexible", "ssvi"]))
def test_random_quotes_give_no_arbitrage(seed, family):
    rng = np.random.default_rng(seed)
    days = np.unique(rng.integers(1, 700, rng.integers(1, 6)))
    rows = options(days, np.unique(rng.uniform(60, 150, rng.integers(2, 25)).round()))
    wild = rng.uniform(0.1, 0.9) * rng.lognormal(0, rng.choice([0.01, 0.1, 0.6]), len(rows))
    surface = SurfaceModel(quoted(rows, black_scholes, volatility=wild), family=family).fit()
    period = next(iter(surface._record))
    x = np.linspace(0.5, 2, 601)
    maturities = np.union1d(days, np.geomspace(0.2, 1500, 40)) / 365
    grid = [each.ravel() for each in np.meshgrid(x, maturities)]
    calls = period.time_value(*grid).reshape(-1, len(x)) + np.maximum(1 - x, 0)
    slopes = np.diff(calls) / np.diff(x)
    assert np.diff(calls, 2).min() > -1e-13
    assert np.diff(calls, axis=0).min() > -1e-13
    assert -1 - 1e-10 <= slopes.min() <= slopes.max() <= 1e-10


@pytest.mark.parametrize("family", ["flexible", "ssvi"])
@pytest.mark.parametrize("row", [0, 7, 30, 31, -1])
@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_mistyped_quote_is_listed_and_bends_nothing(family, row, factor):
    chain = noisy(quoted(options()))
    label = out_of_the_money(chain).query("price > 0.1").index[row]
    spoilt = chain.copy()
    spoilt.loc[label, ["price", "bid", "ask"]] *= factor
    clean, surface = (SurfaceModel(each, family=family).fit() for each in (chain, spoilt))
    assert label in surface.faulty_quotes.index
    assert_allclose(surface.marks()["volatility"], clean.marks()["volatility"], atol=2e-3)


def test_clean_quotes_are_not_called_faulty():
    chains = [
        noisy(quoted(options(time=day)), seed)
        for seed, day in enumerate(["2024-01-02", "2024-01-03"])
    ]
    assert SurfaceModel(pd.concat(chains)).fit().faulty_quotes.empty


@pytest.mark.filterwarnings("ignore:Over 20%")
def test_stale_and_crossed_quotes_are_listed():
    first = noisy(quoted(options()))
    second = first.drop(columns=["price", "bid", "ask", "true"]).assign(
        time=pd.Timestamp("2024-01-03"), spot=102.0
    )
    second = noisy(second.assign(price=heston(second)), 1)
    stale = second.index[second["strike"].between(94, 106) & (second.index % 5 < 2)]
    second.loc[stale, ["price", "bid", "ask"]] = first.loc[stale, ["price", "bid", "ask"]]
    second.loc[60, ["bid", "ask"]] = second.loc[60, ["ask", "bid"]].to_numpy()
    for columns in (["true"], ["true", "price"]):
        surface = (
            SurfaceModel(first.drop(columns=columns)).fit().append(second.drop(columns=columns))
        )
        reasons = surface.faulty_quotes["reason"]
        assert reasons.to_dict() == {**dict.fromkeys(stale, "stale"), 60: "crossed"}
        assert_allclose(surface.predict(second.drop(index=60)), second["true"].drop(60), atol=0.02)


def test_wide_quotes_count_for_less():
    chain = noisy(quoted(options()))
    wide = chain.index % 4 < 2
    chain.loc[wide, "price"] += 0.15 * np.random.default_rng(1).uniform(0, 1, wide.sum())
    chain.loc[wide, "ask"] += 0.3

    def error(data):
        return (SurfaceModel(data).fit().predict(chain) - chain["true"]).abs().mean()

    assert error(chain) < error(chain.drop(columns=["bid", "ask"])) / 2


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.DataWarning")
def test_parity_corrects_the_forward_and_the_yield_is_carried():
    chain = quoted(options(), dividend_yield=0.04)
    chain = chain[(chain["kind"] == "call") | (chain["expiry"] != "2024-04-02")]
    surface = SurfaceModel(chain).fit()
    table = surface.forwards.droplevel("time")
    assert_allclose(table["forward"], 100 * np.exp((RATE - 0.04) * table["days"] / 365), rtol=2e-5)
    assert table["pairs"].gt(0).tolist() == [True, False, True]
    later = options(days=[60], strikes=[95, 105], time="2024-01-03", spot=103.0)
    assert_allclose(surface.marks(later)["forward"], 103 * np.exp(-0.01 * 60 / 365), rtol=2e-4)


def test_a_lone_mistyped_pair_does_not_set_the_forward():
    chain = quoted(options(days=[60]), black_scholes).query("kind == 'call' or strike == 100")
    chain.loc[chain["kind"] == "put", "price"] *= 10
    surface = SurfaceModel(chain).fit()
    assert_allclose(surface.forwards["forward"], 100 * np.exp(RATE * 60 / 365))
    assert surface.faulty_quotes["kind"].tolist() == ["put"]


@pytest.mark.parametrize("kind", ["call", "put"])
def test_one_kind_alone(kind):
    chain = quoted(options()).query("kind == @kind")
    assert SurfaceModel(chain).fit().resid.abs().max() < 5e-3


@pytest.mark.parametrize("cash", [False, True])
def test_american_options(cash):
    paid = {"dividend": 2.0, "ex_dividend": 45 / 365} if cash else {"dividend_yield": 0.06}
    rows = options(days=[91, 365], strikes=range(80, 121, 4))
    chain = quoted(rows, black_scholes, formula=pricing.american, **paid)
    known = {"dividends": pd.DataFrame({"ex_date": ["2024-02-16"], "amount": 2.0})} if cash else {}
    chain = chain if cash else chain.assign(dividend_yield=0.05)
    marks = SurfaceModel(chain, pricer="american", **known).fit().marks()
    assert_allclose(marks["volatility"], 0.2, atol=5e-4)
    assert_allclose(marks["price"], chain["price"], atol=0.01)
    up, down = (
        black_scholes(chain.assign(spot=spot), formula=pricing.american, **paid)
        for spot in (100.5, 99.5)
    )
    assert_allclose(marks["delta"], up - down, atol=0.01)
    assert (marks["gamma"] >= 0).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("count", [1, 2, 4])
def test_few_quotes_get_a_simple_surface(family, count):
    chain = out_of_the_money(quoted(options(strikes=[96, 104]), black_scholes))[:count]
    surface = SurfaceModel(chain, family=family).fit()
    assert surface.periods["effective_parameters"].iloc[0] <= count + 1e-6
    assert_allclose(surface.marks(options(strikes=[100]))["volatility"], 0.2, atol=0.025)


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.DataWarning")
def test_a_period_that_cannot_be_fitted_stops_no_other():
    good = quoted(options(), black_scholes)
    bad = options([30], [60], "2024-01-03").query("kind == 'call'").assign(price=30.0)
    with pytest.warns(EstimationWarning, match="no surface for 2024-01-03.*no implied volatility"):
        surface = SurfaceModel(pd.concat([good, bad], ignore_index=True)).fit()
    assert surface.periods["note"].str.startswith("not fitted").tolist() == [False, True]
    assert surface.marks(bad)["surface_time"].iloc[0] == pd.Timestamp("2024-01-02")
    assert surface.marks()["price"].isna().sum() == 1
    assert "2024-01-03" in str(surface.summary())
    with pytest.raises(InsufficientDataError, match="no usable quote"):
        SurfaceModel(bad).fit()


def test_scattered_trades_are_pooled(example):
    trades = example[:400]
    surface = SurfaceModel(trades, family="black_scholes").fit()
    assert surface.periods["quotes"].median() >= 20
    assert surface.periods.index[-1] == trades["time"].max()
    daily = SurfaceModel(trades, family="black_scholes", span="1D").fit()
    assert len(daily.periods) == trades["time"].dt.date.nunique()


def test_parameters_are_fixed_and_flagged():
    chain = quoted(options(days=[91]))
    surface = SurfaceModel(chain, family="ssvi", fixed={"rho": -0.9}).fit()
    assert surface.params["rho"].iloc[0] == -0.9
    assert surface.param_flags.iloc[0][["rho", "forward_volatility_1"]].tolist() == ["fixed", ""]
    assert SurfaceModel(chain, family="ssvi").fit().param_flags["gamma"].iloc[0] != ""


def test_standard_errors_match_the_spread_of_estimates():
    chain = bsbias.simulate_chain(days=60, expiries=1, volatility_noise=0, price_noise=2e-4)
    surface = SurfaceModel(chain, family="black_scholes").fit()
    errors = surface.params["volatility"] - chain.groupby("time")["level"].first()
    assert 0.6 < (errors / surface.bse["volatility"]).std() < 1.6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "svi"}, "flexible"),
        ({"loss": "vol"}, "volatility"),
        ({"pricer": "cev"}, "american"),
        ({"span": 5}, "5min"),
        ({"fixed": {"rho": 0}}, "no parameter"),
        ({"family": "ssvi", "fixed": {"rho": 2}}, "lies from"),
        ({"family": "ssvi", "fixed": ["rho"]}, "map names"),
        ({"familly": "ssvi"}, "Did you mean family"),
    ],
)
def test_bad_options_name_their_cure(arguments, message):
    with pytest.raises(SpecificationError, match=message):
        SurfaceModel(quoted(options(), black_scholes), **arguments)


def test_hidden_strikes_of_a_real_chain_are_inside_the_spread(market):
    chain = pd.read_csv(market / "chains" / "spx_2019.csv.gz", nrows=7000)
    hidden = chain.groupby(["time", "expiry"])["strike"].rank(method="dense") % 3 == 2
    marks = SurfaceModel(chain[~hidden]).fit().marks(chain[hidden])
    assert (marks["signal"][marks["delta"].abs().between(0.02, 0.5)] == "fair").mean() > 0.98


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.BSBiasWarning")
@pytest.mark.parametrize("level", ["spot", "forward"])
def test_a_stale_underlying_is_not_carried_to_the_next_day(level):
    past, new = (
        quoted(options(time=day), black_scholes, dividend_yield=RATE * (level == "forward"))
        for day in ("2024-01-02", "2024-01-03")
    )
    past, new = (each.rename(columns={"spot": level}) for each in (past.assign(spot=103.0), new))
    assert_allclose(SurfaceModel(past).fit().predict(new), new["price"], atol=0.02)


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.BSBiasWarning")
def test_a_mistyped_expiry_is_left_out_whole():
    chain = noisy(quoted(options(days=[30, 60, 91, 182])))
    wrong = chain["expiry"] == chain["expiry"].max()
    surface = SurfaceModel(chain.assign(expiry=chain["expiry"].mask(wrong, "2024-01-21"))).fit()
    assert surface.faulty_quotes.index.equals(chain.index[wrong])
    assert_allclose(surface.fittedvalues[~wrong], chain["true"][~wrong], atol=0.02)


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.BSBiasWarning")
def test_a_fifth_of_the_quotes_may_be_stale_with_no_period_before():
    chain = noisy(quoted(options()))
    stale = np.random.default_rng(0).random(len(chain)) < 0.2
    chain.loc[stale, ["price", "bid", "ask"]] += (heston(chain, 102.0) - chain["true"])[
        stale
    ].to_numpy()[:, None]
    assert_allclose(SurfaceModel(chain).fit().fittedvalues, chain["true"], atol=0.02)


def test_quotes_read_as_american_are_fitted_so():
    chain = quoted(options(days=[365]), black_scholes, formula=pricing.american)
    quotes = bsbias.read_quotes(chain, exercise="american")
    for chosen, style in (({}, "American"), ({"pricer": "black_scholes"}, "European")):
        surface = SurfaceModel(quotes, family="black_scholes", **chosen).fit()
        assert surface.summary().facts["Exercise"] == style


def test_appended_trades_rejoin_their_span(example):
    whole = SurfaceModel(example[:300], family="ad_hoc", span="1D").fit()
    parts = SurfaceModel(example[:298], family="ad_hoc", span="1D").fit().append(example[298:300])
    pd.testing.assert_frame_equal(parts.params, whole.params)
