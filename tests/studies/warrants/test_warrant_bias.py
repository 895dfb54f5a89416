import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bsbias
from bsbias import exceptions, pricing
from bsbias.data.parsing._frame import note


@pytest.fixture(scope="module")
def data():
    return bsbias.simulate_warrants(firms=12, quarters=8, psi=0.5)


@pytest.fixture(scope="module")
def study(data):
    return bsbias.warrant_bias(data)


def exact(**options):
    """Warrants with no noise and no rounding, at an equity volatility of 0.4."""
    data = bsbias.simulate_warrants(firms=3, quarters=3)
    return data.assign(price=reprice(data, data.spot, **options))


def years(data):
    return (data.expiry - data.time).dt.days / 365


def reprice(data, net_spot, **options):
    terms = {"shares": data.shares, "warrants": data.warrants} | options
    return pricing.warrant(net_spot, data.strike, years(data), data.rate, 0.4, **terms)


def test_cev_prices_give_a_negative_slope_and_a_cev_win(study):
    slopes = study.coefficients.loc["moneyness"]
    assert (slopes["mean"] < 0).all()
    assert (slopes[["pvalue", "sign_pvalue"]] < 0.01).all(axis=None)
    tests = study.forecast_tests.xs("all", level="rows")
    assert (tests.difference > 0).all()
    assert (tests[["pvalue", "wilcoxon_pvalue"]] < 0.05).all(axis=None)
    assert "falls as the share rises" in study.findings[0]
    assert study.findings[-1] == "CEV forecasts better in money and in percent."


def test_black_scholes_prices_give_neither():
    study = bsbias.warrant_bias(bsbias.simulate_warrants(firms=12, quarters=8))
    assert (study.coefficients.loc["moneyness", "pvalue"] > 0.05).all()
    assert "no clear relation to moneyness" in study.findings[0]
    assert study.findings[-1] == "Black-Scholes forecasts better in money and in percent."


@pytest.mark.parametrize("rho", [-0.6, 0.5, 0.98])
def test_regressions_are_at_sarimaxs_maximum(rho):
    data = bsbias.simulate_warrants(firms=1, quarters=2, psi=0.5, noise=0.03, rho=rho)
    study = bsbias.warrant_bias(data)
    moneyness = data.spot / data.strike * np.exp(data.rate * years(data)) - 1
    design = sm.add_constant(pd.concat([moneyness, data.rate], axis=1).shift())
    for (_, quarter), ours in study.regressions.iterrows():
        rows = data.index[1:][data.time[1:].dt.to_period("Q") == quarter]
        response, columns = study.implied_volatility[rows].to_numpy(), design.loc[rows].to_numpy()
        # Percentages keep its optimiser's steps in scale.
        model = sm.tsa.SARIMAX(100 * response, columns, order=(1, 0, 0), concentrate_scale=True)
        with warnings.catch_warnings(action="ignore"):
            peer = model.fit(method="nm", xtol=1e-8, ftol=1e-12, maxiter=5000, disp=False)
        found = np.array([*100 * ours[["intercept", "moneyness", "rate"]], ours.rho])
        assert model.loglike(found) >= peer.llf - 1e-8
        assert_allclose(found, peer.params, rtol=1e-3, atol=1e-4)
        lags = np.abs(np.subtract.outer(*2 * [np.arange(len(rows))]))
        gls = sm.GLS(response, columns, sigma=ours.rho**lags).fit()
        assert_allclose(ours[["moneyness_tvalue", "rate_tvalue"]], gls.tvalues[1:], rtol=1e-6)


def test_averages_match_scipy(study):
    slopes = study.regressions.rate
    for how, level in (("by quarter", "quarter"), ("by warrant", "contract")):
        means, row = slopes.groupby(level).mean(), study.coefficients.loc["rate", how]
        assert_allclose(row[["tvalue", "pvalue"]], stats.ttest_1samp(means, 0))
        assert_allclose(row.sign_pvalue, stats.binomtest((means < 0).sum(), len(means)).pvalue)
    first = study.regressions.xs("2015Q1", level="quarter")
    assert_allclose(
        study.quarterly.iloc[0][["warrants", "moneyness", "t_below_minus_2"]],
        [12, first.moneyness.median(), (first.moneyness_tvalue < -2).mean()],
    )


def test_a_split_is_the_papers_f_test(data):
    study = bsbias.warrant_bias(data.assign(profitable=data.contract < "SIMULATED05"))
    slopes = study.regressions.moneyness
    flag = slopes.index.get_level_values("contract") < "SIMULATED05"
    table = study.split("profitable")
    assert_allclose(table["mean"], [slopes[~flag].mean(), slopes[flag].mean()])
    peer = stats.f_oneway(slopes[flag], slopes[~flag])
    assert_allclose(table.gap_tvalue.iloc[1] ** 2, peer.statistic)
    with pytest.raises(exceptions.DataError, match="'spot' changes or is empty within 2015Q1"):
        study.split("spot")
    with pytest.raises(exceptions.MissingColumnError, match="no column 'size'"):
        study.split("size")


@pytest.mark.parametrize(("model", "psi"), [("black_scholes", 1), ("cev", 0.5)])
def test_a_forecast_uses_last_quarters_vega_weighted_parameter(data, study, model, psi):
    own = data[data.contract == "SIMULATED01W"].assign(years=years)
    past, row = own[own.time < "2015-04-01"].iloc[1:], own[own.time == "2015-05-15"].iloc[0]
    equity, terms = past.spot + 0.2 * past.price, (past.strike, past.years, past.rate)

    def price(equity, terms, sigma1):
        return pricing.cev(equity, *terms, sigma1 * equity ** (psi - 1), psi=psi) / 1.2

    sigma1 = optimize.newton(
        lambda s: price(equity, terms, s) - past.price, 0.4 * equity ** (1 - psi)
    )
    vega = price(equity, terms, sigma1 + 1e-5) - price(equity, terms, sigma1 - 1e-5)
    carried, terms = np.average(sigma1, weights=vega), (row.strike, row.years, row.rate)
    expected = optimize.brentq(lambda w: price(row.spot + 0.2 * w, terms, carried) - w, 0, 100)
    assert_allclose(study.forecasts.loc[row.name, model], expected, rtol=1e-8)


def test_forecast_tests_are_on_quarterly_means(data):
    study = bsbias.warrant_bias(data, maturity_edges=(2, 4))
    rows = study.forecasts[study.forecasts.maturity > 4]
    gain = ((rows.black_scholes - rows.price).abs() - (rows.cev - rows.price).abs()) / rows.price
    means, found = 100 * gain.groupby(rows.quarter).mean(), study.forecast_tests.loc["percent"]
    assert_allclose(
        found.loc["T > 4", ["difference", "pvalue", "wilcoxon_pvalue"]],
        [means.mean(), stats.ttest_1samp(means, 0).pvalue, stats.wilcoxon(means).pvalue],
    )
    assert_allclose(study.forecast_errors.cev_percent.mean(), found.cev["all"])


def test_forecasts_are_cut_by_month_of_the_quarter_and_by_maturity(data):
    study = bsbias.warrant_bias(data, maturity_edges=(3, 4))
    rows, found = study.forecasts, study.forecast_tests.loc["money"].cev
    errors = (rows.cev - rows.price).abs()

    def quarterly(chosen):
        return errors[chosen].groupby(rows.quarter).mean()

    months = [quarterly(rows.time.dt.month.isin(range(first, 13, 3))) for first in (1, 2, 3)]
    short, long = quarterly(rows.maturity < 3), quarterly(rows.maturity > 4)
    expected = [*months, short, long, months[2] - months[0], long - short]
    names = ["month 1", "month 2", "month 3", "T < 3", "T > 4", "month 3 - 1", "long - short"]
    assert_allclose(found[names], [means.mean() for means in expected])


def test_a_forecast_never_sees_its_own_price(data, study):
    last = data.time >= "2016-10-01"
    moved = bsbias.warrant_bias(data.assign(price=data.price.mask(last, data.price * 1.02)))
    models = ["black_scholes", "cev"]
    assert_allclose(moved.forecasts[models], study.forecasts[models])


def test_order_and_stock_splits_change_nothing(data, study):
    split = data.copy()
    split.loc[split.time > "2015-08-12", ["price", "spot", "strike"]] /= 2
    other = bsbias.warrant_bias(split.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(other.regressions, study.regressions, atol=1e-5)
    assert_allclose(other.forecast_errors.cev_percent, study.forecast_errors.cev_percent)
    assert not other.forecasts.index.is_monotonic_increasing
    assert_allclose(other.implied_volatility.sort_index(), study.implied_volatility)


@pytest.mark.parametrize("dilution", ["equity", "scaled"])
def test_exact_prices_have_no_bias(dilution):
    data = exact(warrants_per_share=0.8, dilution=dilution).assign(warrants_per_share=0.8)
    study = bsbias.warrant_bias(data, dilution=dilution)
    assert_allclose(study.implied_volatility, 0.4)
    assert (study.regressions[["moneyness", "rate"]] == 0).all(axis=None)
    assert_allclose(study.forecasts.black_scholes, study.forecasts.price)
    assert "no clear relation to moneyness" in study.findings[0]


def test_covered_warrants_need_no_share_count():
    data = exact(warrants=0, warrants_per_share=4).drop(columns=["shares", "warrants"])
    study = bsbias.warrant_bias(data.assign(warrants_per_share=4))
    assert_allclose(study.implied_volatility, 0.4)
    assert study.summary().facts["Dilution"] == "none"


def test_covered_warrants_may_be_on_a_future_and_keep_the_readers_notes():
    data = exact(warrants=0).drop(columns=["shares", "warrants"])
    future = data.assign(forward=data.spot * np.exp(data.rate * years(data))).drop(columns="spot")
    study = bsbias.warrant_bias(future, puts="drop")
    assert_allclose(study.implied_volatility, 0.4)
    assert study.summary().facts["Dividends"] == "none"
    note(data, "The strikes were read in thousandths.")
    assert bsbias.warrant_bias(data).summary().notes[-1] == "The strikes were read in thousandths."


def test_terms_are_found_under_other_spellings_or_warned_of():
    data = exact(warrants_per_share=2).assign(warrants_per_share=2)
    names = {"shares": "Shares", "warrants_per_share": "Warrants per share", "underlying": "Ticker"}
    assert_allclose(bsbias.warrant_bias(data.rename(columns=names)).implied_volatility, 0.4)
    with pytest.warns(exceptions.DataWarning, match="'Conversion ratio' is not used"):
        bsbias.warrant_bias(data.rename(columns={"warrants_per_share": "Conversion ratio"}))


@pytest.mark.parametrize("forecast", ["constant", "proportional"])
def test_dividend_forecasts_repeat_the_next_dividend(forecast):
    data = exact()
    quarter = data.time.dt.to_period("Q")
    data = data.assign(dividend=0.2, ex_dividend=(quarter + 1).dt.start_time)
    growth = data.spot / data.groupby(["contract", quarter]).spot.transform("first")
    times = np.add.outer((data.ex_dividend - data.time).dt.days.to_numpy() / 365, np.arange(40) / 4)
    amounts = np.full(times.shape, 0.2)
    if forecast == "proportional":
        amounts[:, 1:] *= growth.to_numpy()[:, None]
    income = pricing.dividend_value(years(data), data.rate, dividend=amounts, ex_dividend=times)
    data["price"] = reprice(data, data.spot - income)
    study = bsbias.warrant_bias(data, dividend_forecast=forecast)
    # A repeat that falls exactly on expiry may be rounded to either side of it.
    clear = np.abs(times - years(data).to_numpy()[:, None]).min(axis=1) > 1e-9
    assert_allclose(study.implied_volatility.drop(data.index[~clear], errors="ignore"), 0.4)
    assert bsbias.warrant_bias(data).implied_volatility.max() < 0.399


@pytest.mark.filterwarnings("error::bsbias.exceptions.DataWarning")
def test_a_schedule_that_is_to_be_forecast_need_not_reach_expiry():
    data = exact().drop(columns="underlying")
    schedule = pd.Series(
        0.01, pd.date_range(data.time.min(), data.time.max() + pd.Timedelta(days=95), freq="QS")
    )
    study = bsbias.warrant_bias(data, dividends=schedule, dividend_forecast="constant")
    assert study.implied_volatility.min() > 0.4


def test_every_screen_is_counted():
    data = exact()
    data.loc[5, "price"], data.loc[6, "price"] = 0.001, 1.5 * data.loc[6, "spot"]
    data.loc[7, ["spot", "price"]] = 500, 1
    data = data.drop(data.index[(data.contract == "SIMULATED02W") & (data.time > "2015-07-10")])
    sample = bsbias.warrant_bias(data, min_price=0.01).sample
    assert sample.left_out == {
        "no previous day": 3,
        "price under min_price": 1,
        "above the ceiling": 1,
        "below the floor": 1,
        "under 20 rows in the quarter": 8,
    }
    assert (sample.read, sample.used) == (len(data), len(data) - 14)


def test_one_warrant_in_one_quarter_at_one_rate_still_has_a_summary():
    study = bsbias.warrant_bias(bsbias.simulate_warrants(firms=1, quarters=1).assign(rate=0.05))
    assert study.regressions.rate.isna().all()
    assert study.regressions.moneyness_tvalue.notna().all()
    assert study.forecasts.empty
    notes = " ".join(study.summary().notes)
    assert "needs two quarters" in notes
    assert "rate has no variation" in notes


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop(columns="shares"), {}, "needs both 'shares' and 'warrants'"),
        (lambda d: d.drop(columns="contract"), {}, "no column 'contract'"),
        (lambda d: d.assign(shares=0), {}, "'shares' holds 0.* in row 0"),
        (lambda d: d.iloc[[0, 1, 1]], {}, "two prices on one date"),
        (lambda d: d.iloc[:15], {}, "No warrant has 20 usable days"),
        (lambda d: d, {"dividend_forecast": "constant"}, "next cash dividend"),
        (lambda d: d, {"drop_arbitrage": True}, "always screens for arbitrage"),
        (lambda d: d, {"puts": "keep"}, "only call warrants"),
        (lambda d: d.rename(columns={"spot": "forward"}), {}, "forward in place of a spot"),
        (lambda d: d, {"psi": 1}, "must be below 1"),
        (lambda d: d, {"min_rows": 3}, "6 or more"),
        (lambda d: d, {"maturity_edges": (4, 2)}, "two rising numbers"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(exceptions.BSBiasError, match=message):
        bsbias.warrant_bias(change(exact()), **options)


def test_the_simulator_is_seeded_and_has_the_volatility_it_claims():
    data = bsbias.simulate_warrants(noise=0, seed=3)
    pd.testing.assert_frame_equal(data, bsbias.simulate_warrants(noise=0, seed=3))
    returns = np.log(data.spot + 0.2 * data.price).groupby(data.contract).diff()
    assert returns.std() * 261**0.5 == pytest.approx(0.4, rel=0.02)
    assert_allclose(reprice(data, data.spot), data.price, atol=0.011)
    with pytest.raises(exceptions.SpecificationError, match="psi must be"):
        bsbias.simulate_warrants(psi=2)


def test_real_covered_warrants(market):
    path = market / "tidy" / "covered_warrants_hose.csv"
    study, raw = bsbias.warrant_bias(path, rate=0.05), pd.read_csv(path)
    assert study.sample.read == len(raw)
    assert study.regressions.moneyness.notna().sum() > 100
    study = bsbias.warrant_bias(raw, rate=0.05)
    rows = raw.loc[study.implied_volatility.index]
    maturity = (pd.to_datetime(rows.expiry) - pd.to_datetime(rows.date)).dt.days / 365
    terms = rows.underlying_price, rows.strike, maturity, 0.05, study.implied_volatility
    assert_allclose(pricing.black_scholes(*terms), rows.price * rows.warrants_per_share)
    assert study.coefficients.pvalue["moneyness", "by quarter"] < 0.05
    assert "no clear relation to moneyness" in study.findings[0]
    assert "prices lag" in study.findings[1]
    assert "on 2 underlyings" in " ".join(study.summary().notes)


def test_each_quarter_counts_its_large_positive_tvalues(study):
    large = (study.regressions.moneyness_tvalue > 2).groupby("quarter").mean()
    assert_allclose(study.quarterly.t_above_2, large)
