"""The panel's two questions, its named covariances, and what it shows of them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from null_panel import chain as drifting
from pytest import approx

import bsbias
from bsbias import PanelBSModel, pricing, simulate_chain
from bsbias.exceptions import EstimationWarning, InsufficientDataError, SpecificationError
from bsbias.inference.long_run._estimates import TOO_SHORT

CHOICES = [
    ("long_run", None),
    ("in_sample", None),
    ("cluster", {"groups": "both"}),
    ("cluster", {"groups": "kind"}),
    ("driscoll_kraay", {"maxlags": 2}),
]


@pytest.fixture(scope="module")
def chain():
    return simulate_chain(days=20, expiries=2, strikes=25, skew=1.0)


def snapshot(seed, skew=0.0):
    """Strikes 10 apart at a spot of 226, so that only one is at the money."""
    strike = np.arange(150.0, 321, 10)
    own = 0.01 * np.random.default_rng(seed).normal(size=len(strike))
    volatility = 0.2 * np.exp(own + skew * np.log(226 / strike))
    price = pricing.black_scholes(226, strike, 1.2, 0.05, volatility)
    return pd.DataFrame({"strike": strike, "price": price, "spot": 226, "maturity": 1.2})


def test_a_skew_that_drifts_is_there_in_the_sample_but_does_not_last():
    models = [PanelBSModel(drifting(seed, 40, 0.95), effects="~ m") for seed in range(12)]
    lasting, present = (
        sum(model.fit(cov_type=kind).pvalues.item() < 0.05 for model in models)
        for kind in ("long_run", "in_sample")
    )
    assert lasting <= 1
    assert present >= 9
    assert sum(TOO_SHORT in model.fit().summary().notes for model in models) >= 4


def test_a_skew_with_no_drift_is_found_and_the_sample_is_long_enough():
    results = PanelBSModel(drifting(0, 120, 0.0, mean=1.0), cells="days").fit()
    assert results.test_constant_volatility("moneyness").pvalue < 0.01
    assert TOO_SHORT not in results.summary().notes


def test_driscoll_kraay_is_that_of_statsmodels(chain):
    results = PanelBSModel(chain, effects="~ m").fit(cov_type="Driscoll-Kraay")
    fit = results._fit
    periods, slope = fit.spec.periods.codes, pd.Series(fit.panel.quotes.moneyness)
    vega = fit.spec.prices.everywhere(fit.levels[periods] + fit.effects())[1] * fit.state["scales"]
    stretch = np.sqrt(1 + fit.innovations**2 / 9)
    weights = pd.Series(vega**2 / stretch**3)
    sums = pd.DataFrame({"x": weights * slope, "w": weights}).groupby(periods).transform("sum")
    scores = fit.innovations * vega / stretch
    peer = sm.WLS(scores / weights, slope - sums["x"] / sums["w"], weights).fit(
        cov_type="hac-groupsum", cov_kwds={"time": periods, "maxlags": 2, "use_correction": False}
    )
    assert results.bse.item() == approx(peer.bse.item(), rel=1e-3)


@pytest.mark.parametrize(("cov_type", "keywords"), CHOICES)
def test_the_choice_survives_saving(chain, tmp_path, cov_type, keywords):
    results = PanelBSModel(chain).fit(cov_type=cov_type, cov_kwds=keywords)
    results.save(tmp_path / "fit.json")
    loaded = bsbias.load(tmp_path / "fit.json")
    assert loaded.cov_type == cov_type
    pd.testing.assert_frame_equal(loaded.mispricing(), results.mispricing())


@pytest.mark.parametrize(
    ("cov_type", "keywords", "words"),
    [
        ("HC1", None, "Choose one of 'long_run'"),
        ("date", None, 'cov_kwds={"groups": "date"}'),
        ("in_sample", {"groups": "date"}, "takes no keywords"),
        ("driscoll_kraay", {"maxlags": 20}, "below the 20 periods"),
    ],
)
def test_a_bad_choice_names_its_cure(chain, cov_type, keywords, words):
    with pytest.raises(SpecificationError, match=words):
        PanelBSModel(chain).fit(cov_type=cov_type, cov_kwds=keywords)


def test_slopes_by_month_have_errors_and_slopes_by_day_have_a_reason():
    data = simulate_chain(days=60, expiries=2, skew=1.0)
    data = data.assign(month=data["time"].dt.month, day=data["time"].dt.day_of_year)
    assert (PanelBSModel(data, effects="~ m:C(month)").fit().bse > 0).tolist() == [True] * 3
    daily = PanelBSModel(data[data["month"] == 1], effects="~ m:C(day)")
    with pytest.warns(EstimationWarning, match='a single period.*cov_type="in_sample"'):
        assert daily.fit().bse.isna().all()
    assert (daily.fit(cov_type="in_sample").pvalues < 0.001).all()


def test_one_strike_at_the_money_leaves_valid_tests():
    models = [PanelBSModel(snapshot(seed), rate=0.05) for seed in range(40)]
    tables = pd.concat([model.fit().mispricing().drop("atm") for model in models])
    assert (tables["se"] > 0).all()
    assert (tables["pvalue"] < 0.05).mean() < 0.1
    skewed = PanelBSModel(snapshot(0, skew=1.0), rate=0.05).fit()
    assert skewed.cov_type == "in_sample"
    assert skewed.test_constant_volatility("moneyness").pvalue < 0.05
    with pytest.raises(InsufficientDataError, match="several periods"):
        models[0].fit(cov_type="driscoll_kraay")


def test_a_cell_at_the_floor_is_not_taken_to_be_exact(chain):
    deep = (chain["spot"] / chain["strike"] >= 1.1) & (chain["expiry"].dt.month == 2)
    data = chain.assign(price=chain["price"].mask(deep, chain["spot"] - chain["strike"]))
    results = PanelBSModel(data[~deep | (data["kind"] == "call")]).fit()
    assert np.isnan([results.bse["delta_itm_feb2024"], results.pvalues["delta_itm_feb2024"]]).all()
    assert "hardly depend on volatility" in " ".join(results.problems)


def test_each_kind_has_its_own_percent(chain):
    table = PanelBSModel(chain).fit().mispricing().xs("feb2024", level="maturity").loc["itm"]
    rows = chain[(chain["expiry"].dt.month == 2) & (chain["spot"] / chain["strike"] >= 1.1)]
    prices = rows.groupby("kind", observed=True)["price"].mean()
    assert table["percent_puts"] == approx(100 * table["money"] / prices["put"], rel=0.01)
    assert table["percent_calls"] == approx(100 * table["money"] / prices["call"], rel=0.01)


def test_a_formulas_cells_are_shown_as_fitted_with_what_it_misses(chain):
    wrong, free = (PanelBSModel(chain, effects=each).fit() for each in ("~ T", "cell"))
    text, table = str(wrong.summary()), wrong.mispricing()
    assert "Fitted effects, averaged by cell" in text
    assert "*" not in text + wrong.table().as_text()
    own = table["effect"] + table["unexplained"]
    assert np.corrcoef(own, free.mispricing()["effect"])[0, 1] > 0.95


def test_the_journals_grid_has_the_effects_in_words(chain):
    results = PanelBSModel(chain).fit()
    cell = results.mispricing().loc["itm", :].loc["feb2024"]
    latex = results.table(caption="A skew", label="tab:skew").as_latex()
    row = next(line for line in latex.splitlines() if "1.1 or more" in line)
    assert f"{cell['effect']:.3f}" in row
    assert r"\label{tab:skew}" in latex
    assert "itm" not in latex + str(results.summary())
