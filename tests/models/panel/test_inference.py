import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats
from statsmodels.stats.multitest import multipletests

from bsbias import Cells, PanelBSModel, pricing, simulate_chain
from bsbias.exceptions import EstimationWarning, InsufficientDataError, SpecificationError
from bsbias.models.panel._process import ErrorProcess


@pytest.fixture(scope="module")
def chain():
    return simulate_chain(days=24, expiries=3, strikes=31)


@pytest.fixture(scope="module")
def skewed():
    return PanelBSModel(simulate_chain(days=24, strikes=31, skew=1.0)).fit()


def notes(results):
    return " ".join(results.summary().notes)


def test_the_table_is_consistent_with_itself_and_with_the_parameters(skewed):
    table = skewed.mispricing(alpha=0.1)
    tested = table.dropna(subset="se")
    law = stats.t(tested["df"])
    assert tested["pvalue"].to_numpy() == approx(2 * law.sf(abs(tested["effect"] / tested["se"])))
    assert tested["upper"].to_numpy() == approx(tested["effect"] + law.isf(0.05) * tested["se"])
    holm = multipletests(tested["pvalue"], method="holm")[1]
    assert tested["pvalue_adjusted"].to_numpy() == approx(holm)
    assert skewed.test_constant_volatility().pvalue <= 7.5 * holm.min()
    assert np.average(table.loc["atm", "effect"], weights=table.loc["atm", "rows"]) == approx(0)
    assert skewed.bse.to_numpy() == approx(table["se"], nan_ok=True)
    assert skewed.pvalues.to_numpy() == approx(table["pvalue"], nan_ok=True)
    assert skewed.conf_int(0.1)[0].to_numpy() == approx(table["lower"], nan_ok=True)
    assert skewed.df_resid == skewed.nobs - 24 - (len(table) - 1)


def test_a_smile_is_told_from_a_term_structure():
    for truth, found, absent in (("skew", "moneyness", None), ("term", "maturity", "moneyness")):
        results = PanelBSModel(simulate_chain(days=16, strikes=31, **{truth: 0.8})).fit()
        assert results.test_constant_volatility(found).pvalue < 0.01
        assert absent is None or results.test_constant_volatility(absent).pvalue > 0.05


def test_false_findings_are_rare_when_volatility_moves_and_errors_last():
    fits = [PanelBSModel(simulate_chain(days=16, expiries=2, seed=s)).fit() for s in range(40)]
    pvalues = pd.concat([fit.mispricing().query("se > 0")["pvalue"] for fit in fits])
    assert (pvalues < 0.05).mean() < 0.06
    assert (pvalues < 0.5).mean() > 0.05
    assert sum(fit.test_constant_volatility().pvalue < 0.05 for fit in fits) <= 3


def test_a_cell_with_one_contract_or_one_moment_says_so(chain):
    ratio, march = chain["spot"] / chain["strike"], chain["expiry"] == "2024-03-15"
    low, high = march & (ratio >= 1.1), march & (ratio <= 0.9)
    one = (chain["strike"] == chain["strike"][low].mode()[0]) & (chain["kind"] == "put")
    data = chain[(~low | one) & (~high | (chain["time"] == chain["time"].iloc[0]))]
    results = PanelBSModel(data).fit()
    table = results.mispricing().xs("mar2024", level="maturity").loc[["itm", "otm"]]
    assert table["note"].tolist() == ["rests on one contract", "rests on one moment"]
    assert table["effect"].notna().all()
    assert table[["se", "lower", "pvalue", "pvalue_adjusted"]].isna().all(axis=None)
    assert "1.1 or more (Mar 2024): rests on one contract" in results.problems[0]


def test_expiries_that_never_meet_are_each_measured_against_their_own():
    data = simulate_chain(days=50, expiries=1, strikes=41, skew=1.0)
    ratio = data["spot"] / data["strike"]
    data = data[(data["expiry"] != "2024-03-15") | (np.abs(ratio - 1) > 0.025)]
    results = PanelBSModel(data).fit()
    table = results.mispricing()
    assert table.loc["atm", ["effect", "se"]].to_numpy().tolist() == [[0, 0]] * 2
    assert table.loc[("near_itm", "feb2024"), "effect"] == approx(0.055, abs=0.03)
    lost = table.xs("mar2024", level="maturity")
    assert set(lost["note"]) == {"never quoted beside an atm option"}
    assert lost["effect"].isna().all()
    assert "3 groups that never share a period" in notes(results)
    with pytest.raises(SpecificationError, match="nothing to test across maturity"):
        results.test_constant_volatility("maturity")


@pytest.mark.parametrize("timed", [True, False])
def test_one_snapshot_works_and_says_what_is_unknown(timed):
    data = simulate_chain(days=1, strikes=61, skew=1.0)
    if not timed:
        data["maturity"] = (data.pop("expiry") - data.pop("time")).dt.days / 365
    results = PanelBSModel(data).fit()
    assert len(results.volatility) == 1
    assert results.test_constant_volatility("moneyness").pvalue < 0.01
    assert "how the effects vary over time is unknown" in notes(results)
    assert results.placebo(5).rate < 0.2
    assert isinstance(results.plot_volatility(Figure().subplots()), Figure)


def test_scattered_trades_are_pooled_into_spans():
    data = simulate_chain(days=3, strikes=41, skew=1.0)
    seconds = np.random.default_rng(0).uniform(10 * 3600, 16 * 3600, len(data))
    data["time"] += pd.to_timedelta(seconds.round(3), "s")
    years = (data["expiry"] + pd.Timedelta("16h") - data["time"]) / pd.Timedelta(days=365)
    volatility = data["level"] * data["spot"] / data["strike"]
    terms = data["spot"], data["strike"], years, 0.04, volatility
    data["price"] = pricing.black_scholes(*terms, kind=data["kind"])
    results = PanelBSModel(data, effects="~ np.log(spot / strike)").fit()
    assert results.summary().facts["Moments"].endswith("of 5min")
    assert results.params.item() == approx(1)
    daily = PanelBSModel(data, span=pd.Timedelta(days=1)).fit().volatility
    assert daily.index.tolist() == data["time"].dt.normalize().unique().tolist()
    with pytest.raises(InsufficientDataError, match="pool periods"):
        PanelBSModel(data, span="time")


def test_with_nothing_at_the_money_the_nearest_class_stands_in(chain):
    results = PanelBSModel(chain[chain["spot"] / chain["strike"] > 1.03]).fit()
    assert "the nearest class, 1.025 to 1.1, stands in" in notes(results)
    assert results.mispricing()["effect"].abs().max() < 0.05


def test_one_cell_gives_the_levels_alone(chain):
    results = PanelBSModel(chain, cells=Cells(moneyness=[], maturity=[])).fit()
    assert results.volatility.to_numpy() == approx(chain.groupby("time")["level"].first(), rel=0.01)
    assert results.mispricing()["effect"].tolist() == [0]
    assert "Mispricing by cell" in str(results.summary())


def test_terms_that_cannot_be_told_apart_are_named(chain):
    with pytest.warns(EstimationWarning, match="cannot tell apart delta_m, delta_2_m"):
        results = PanelBSModel(chain, effects="~ m + I(2 * m) + T").fit()
    assert results.bse.isna().tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"span": "often"}, "a length such as"),
        ({"span": 5}, "a length such as"),
        ({"span": "-1D"}, "a length such as"),
        ({"effects": "smile"}, "or a formula"),
        ({"efects": "cell"}, "Did you mean effects="),
    ],
)
def test_bad_options_name_their_cure(chain, options, words):
    with pytest.raises(SpecificationError, match=words):
        PanelBSModel(chain, **options)


def test_the_placebo_is_seeded_and_takes_out_the_mispricing(skewed, capsys):
    first, second = skewed.placebo(8, seed=1, progress=True), skewed.placebo(8, seed=1)
    assert "Placebo" in capsys.readouterr().err
    assert first.by_cell.equals(second.by_cell)
    assert first.rate < 0.1 < (skewed.mispricing()["pvalue"] < 0.05).mean()
    assert "No rate is above" in str(first.summary())
    assert skewed.placebo(4, alpha=0.9).rate > 0.6


def test_the_placebos_errors_have_the_samples_size_and_persistence():
    results = PanelBSModel(simulate_chain(days=60, strikes=31)).fit()
    process = ErrorProcess(results._fit)
    assert process.rho == approx(0.9, abs=0.06)
    assert process.shared < 0.05
    drawn = process.draw(np.random.default_rng(0))
    assert drawn.std() == approx(results.resid.std(), rel=0.15)


def test_the_plots_show_the_tables(skewed):
    table = skewed.mispricing()
    level, smile, cells = (Figure().subplots() for _ in range(3))
    skewed.plot_volatility(level), skewed.plot_smile(smile), skewed.plot_mispricing(cells)
    assert level.lines[0].get_ydata() == approx(100 * skewed.volatility.to_numpy())
    line = next(line for line in smile.lines if line.get_label() == "Mar 2024")
    effects = table.xs("mar2024", level="maturity")["effect"][::-1]
    assert np.asarray(line.get_ydata()) == approx(100 * np.expm1(effects).to_numpy())
    starred = sum(text.get_text().endswith("*") for text in cells.texts)
    assert starred == (table["pvalue_adjusted"] < 0.05).sum() > 0
