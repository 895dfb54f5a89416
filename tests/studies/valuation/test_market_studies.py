"""Market on model and Chaudhury's test, and the model prices that the studies share."""

import null_studies
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.stattools import durbin_watson
from studies.valuation.calls import chain, terms

import bsbias
from bsbias import exceptions, pricing


class TestMarketOnModel:
    def test_regressions_match_statsmodels(self):
        data = chain(rho=0.7)
        study = bsbias.market_on_model(data.sample(frac=1, random_state=0), volatility=0.28)
        data["model"] = pricing.black_scholes(*terms(data), 0.28)
        changes = data.groupby("strike")[["price", "model"]].diff().dropna()
        for rows, formula, names, null in (
            (data, "price ~ model", ["intercept", "slope"], [0, 1]),
            (changes, "price ~ 0 + model", ["slope in differences"], [1]),
        ):
            plain = smf.ols(formula, rows).fit()
            hypothesis, ours = (np.eye(len(null)), null), study.coefficients.loc[names]
            assert_allclose(ours.estimate, plain.params)
            assert_allclose(ours.tvalue, np.ravel(plain.t_test(hypothesis).tvalue))
            gap = (ours.estimate - null).abs() / ours.robust_se
            assert_allclose(ours.robust_pvalue, 2 * stats.t.sf(gap, ours.robust_df))
            fit = study.fit_statistics.iloc[2 - len(null)]
            assert_allclose(fit[["rsquared", "slope"]], [plain.rsquared, plain.params.model])
        percent = 100 * (data.price - data.model) / data.price
        assert_allclose(study.errors.tvalue["price"], stats.ttest_1samp(percent, 0).statistic)
        assert study.errors["mean"]["volatility"] == pytest.approx(100 * 0.02 / 0.3, abs=0.3)
        weighted = study.errors.loc["price"]
        assert weighted.weighted == pytest.approx(np.average(percent, weights=data.price))
        gap = weighted.weighted / weighted.robust_se
        assert weighted.robust_pvalue == pytest.approx(2 * stats.t.sf(gap, weighted.robust_df))
        assert study.robust_pvalue < 0.05
        assert_allclose(study.prices.model, data.model[study.prices.index])

    def test_each_contract_has_its_own_regression(self):
        data = chain(rho=0.7).assign(model=lambda d: pricing.black_scholes(*terms(d), 0.3))
        own = data[data.strike == 110]
        peer = smf.ols("price ~ model", own).fit()
        row = bsbias.market_on_model(data, model_price="model").by_contract().iloc[2]
        assert_allclose(row[["slope", "slope_se"]], [peer.params.model, peer.bse.model])
        alone = bsbias.market_on_model(own, volatility=0.3).fit_statistics.durbin_watson["levels"]
        assert_allclose([row.durbin_watson, alone], durbin_watson(peer.resid))

    def test_durbin_watson_is_two_for_independent_errors_in_short_series(self):
        data = chain(days=2, strikes=np.linspace(80, 120, 2000))
        fits = bsbias.market_on_model(data, volatility=0.3).fit_statistics
        assert fits.durbin_watson["levels"] == pytest.approx(2, abs=0.15)

    def test_the_robust_tests_keep_their_size_where_the_classical_one_does_not(self):
        samples = (chain(days=40, rho=0.9, seed=seed) for seed in range(40))
        studies = [bsbias.market_on_model(data, volatility=0.3) for data in samples]
        assert np.mean([abs(s.coefficients.tvalue["slope"]) > 1.96 for s in studies]) > 0.4
        assert np.mean([s.robust_pvalue < 0.05 for s in studies]) <= 0.1

    def test_errors_that_drift_do_not_move_the_slope_in_differences(self):
        def found(seed):
            rng = np.random.default_rng(seed)
            data = null_studies.chain(rng, np.full(100, 0.3), own=0.05, lasts=0.98)
            rows = bsbias.market_on_model(data, volatility=0.3).coefficients
            return rows.robust_pvalue["slope in differences"] < 0.05

        assert sum(map(found, range(30))) <= 3

    @pytest.mark.parametrize("noise_in", ["market", "estimate"])
    def test_noise_in_the_volatility_does_not_bias_the_slope_in_differences(self, noise_in):
        rng = np.random.default_rng(0)
        noisy = null_studies.moving(rng, 400, 0.03, 0.0)
        if noise_in == "market":
            study = bsbias.market_on_model(null_studies.chain(rng, noisy))
        else:
            data = null_studies.chain(rng, np.full(400, 0.3))
            study = bsbias.market_on_model(data, volatility=noisy.repeat(9))
        row = study.coefficients.loc["slope in differences"]
        assert study.fit_statistics.slope["differences"] < 0.9
        assert row.estimate == pytest.approx(1, abs=0.04)
        assert row.robust_se < 0.04
        assert study.by_contract().difference_slope.median() == pytest.approx(1, abs=0.05)
        assert (study.errors.robust_pvalue > 0.05).all()
        assert "Prices lag" not in str(study.summary())

    def test_a_noisy_volatility_is_no_evidence_against_the_slope_in_levels(self):
        rng = np.random.default_rng(0)
        data = chain(days=300, strikes=[100.0])
        study = bsbias.market_on_model(data, volatility=null_studies.moving(rng, 300, 0.2, 0.0))
        assert study.coefficients.estimate["slope"] < 0.9
        assert study.robust_pvalue > 0.05

    def test_a_volatility_that_is_known_to_move_is_a_perfect_model(self):
        data = chain(noise=0).assign(sigma=lambda d: 30 / d.spot)
        data["price"] = pricing.black_scholes(*terms(data), data.sigma)
        study = bsbias.market_on_model(data, volatility="sigma")
        assert_allclose(study.coefficients.estimate, [0, 1, 1], atol=1e-9)
        assert (study.coefficients.robust_pvalue == 1).all()
        assert (study.errors.robust_pvalue == 1).all()

    @pytest.mark.parametrize("share", [0.1, -0.1])
    def test_prices_that_lag_are_named_and_allowed_for(self, share):
        data = chain(days=100, noise=0.01)
        data["price"] -= share * data.groupby("strike").price.diff().fillna(0)
        study = bsbias.market_on_model(data, volatility=0.3)
        assert study.coefficients.estimate["slope in differences"] == pytest.approx(
            1 - share, abs=0.03
        )
        assert_allclose(study.staleness.estimate, [share, 1], atol=0.005)
        assert (study.staleness.robust_pvalue < 0.05).tolist() == [True, False]
        assert study.summary().notes[0].startswith("Prices lag the spot: 10%") == (share > 0)

    def test_one_cross_section_has_no_robust_tests(self):
        data = chain(days=1, strikes=range(80, 120)).assign(maturity=1.0)
        study = bsbias.market_on_model(data.drop(columns=["time", "expiry"]), volatility=0.3)
        assert study.coefficients.index.tolist() == ["intercept", "slope"]
        assert study.coefficients.robust_se.isna().all()
        assert "no robust tests" in " ".join(study.summary().notes)


class TestModelPrices:
    def test_the_default_is_the_previous_dates_vega_weighted_volatility(self):
        data = chain(days=5, noise=0.5)
        implied = pricing.implied_volatility(data.price, *terms(data))
        vega = pricing.greeks(*terms(data), implied).vega
        means = np.average(implied.reshape(5, 3), weights=vega.reshape(5, 3), axis=1)
        study = bsbias.market_on_model(data)
        assert_allclose(study.prices.model_volatility, means[:-1].repeat(3))
        assert study.sample.left_out == {"no model volatility": 3}

    def test_a_history_is_read_as_of_the_day_before(self):
        history = pd.Series([0.4, 0.2], pd.to_datetime(["2024-01-04", "2024-01-02"]))
        study = bsbias.market_on_model(chain(days=6), volatility=history)
        assert study.prices.model_volatility.tolist() == 6 * [0.2] + 6 * [0.4]

    @pytest.mark.parametrize("pricer", ["roll_geske_whaley", "black_approximation", "cev"])
    def test_other_formulas_price_and_hedge_their_own_market(self, pricer):
        data = chain(days=12)
        options, own = {"pricer": pricer}, {"psi": 0.5}
        if pricer == "cev":
            options |= own
        else:
            data = data.assign(dividend=8.0, ex_dividend=pd.Timestamp("2024-11-01"))
            own = {"dividend": 8, "ex_dividend": (data.ex_dividend - data.time).dt.days / 365}

        def price(spot):
            volatility = 3 / spot**0.5 if pricer == "cev" else 0.3
            return getattr(pricing, pricer)(spot, *terms(data)[1:], volatility, **own)

        data["price"] = price(data.spot)
        prices = bsbias.market_on_model(data, **options).prices
        assert_allclose(prices.model, prices.market)
        delta = (price(data.spot + 1e-3) - price(data.spot - 1e-3)) / 2e-3
        assert_allclose(bsbias.hedged_returns(data, **options).positions.delta, delta[3:], 1e-6)

    @pytest.mark.parametrize("underlying", ["spot", "forward"])
    @pytest.mark.parametrize("pricer", ["black_scholes", "american"])
    def test_puts_futures_and_early_exercise_are_priced_as_such(self, pricer, underlying):
        calls = chain(days=6).assign(kind="call")
        data = pd.concat([calls, calls.assign(kind="put")], ignore_index=True)
        own = {"kind": data.kind, "dividend_yield": 0.05 * (underlying == "forward")}
        data["price"] = getattr(pricing, pricer)(*terms(data), 0.3, **own)
        data, options = (
            data.rename(columns={"spot": underlying}),
            {"puts": "keep", "pricer": pricer},
        )
        study = bsbias.market_on_model(data, **options)
        assert_allclose(study.prices.market, data.price[study.prices.index])
        assert_allclose(study.prices.model, study.prices.market, atol=1e-4)
        assert len(study.by_contract(min_rows=5)) == 6
        errors = bsbias.estimation_bias_test(data, volatility=0.3, **options).errors
        assert_allclose(errors.error, np.zeros(36), atol=1e-4)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"volatility": 30}, "looks like a percentage"),
            ({"volatility": -0.3}, "row 0 is -0.3, not positive"),
            ({"volatility": "sigma"}, "no column 'sigma'"),
            ({"volatility": [0.3, 0.3]}, "one value for each"),
            ({"volatility": ["high"] * 6}, "hold high"),
            ({"volatility": np.nan}, "No rows are left"),
            ({"volatility": 0.3, "model_price": "price"}, "not both"),
            ({"pricer": "roll_geske_whaley"}, "needs cash dividends"),
            ({"volatility": 0.3, "blocks": 1}, "2 or more"),
        ],
    )
    @pytest.mark.parametrize("study", ["market_on_model", "hedged_returns"])
    def test_bad_input_is_named(self, study, options, message):
        with pytest.raises(exceptions.BSBiasError, match=message):
            getattr(bsbias, study)(chain(days=2), **options)


class TestEstimationBias:
    @pytest.fixture
    def data(self):
        """A Black-Scholes market, and on each date a fresh variance estimate from ten returns."""
        days, strikes = 2000, 100 * np.exp(np.linspace(-0.8, 0.8, 21))
        rng = np.random.default_rng(0)
        # Every block of 200 dates has the same quantiles, so no luck is left in the means.
        quantiles = np.concatenate([(rng.permutation(200) + 0.5) / 200 for _ in range(10)])
        dates = pd.DataFrame({"time": pd.date_range("2015-01-01", periods=days)})
        dates["estimate"] = 0.3 * np.sqrt(stats.chi2.ppf(quantiles, 9) / 9)
        data = dates.merge(pd.DataFrame({"strike": strikes}), how="cross")
        data = data.assign(spot=100 + rng.normal(size=len(data)), maturity=1.0, rate=0.05)
        return data.assign(price=pricing.black_scholes(data.spot, data.strike, 1, 0.05, 0.3))

    def test_the_errors_are_those_that_theory_predicts(self, data):
        study = bsbias.estimation_bias_test(data, volatility="estimate", df=9)
        assert np.sign(study.classes["mean"]).tolist() == [-1, 1]
        assert_allclose(study.classes["mean"], study.classes.predicted, rtol=0.05)
        assert study.robust_pvalue < 0.01
        assert study.robust_pvalue == study.classes.robust_pvalue.max()
        near = study.classes.loc["near"]
        one_sided = stats.t.cdf(near["mean"] / near.robust_se, near.robust_df)
        assert near.robust_pvalue == pytest.approx(one_sided)
        assert "negative near the money and positive deep" in study.summary().notes[0]

    def test_a_weak_test_says_so_and_the_adjusted_one_finds_the_bias(self, data):
        data = data[data["time"] < "2017-09-27"]
        day = pd.factorize(data["time"])[0]
        rolling = null_studies.estimates(np.random.default_rng(1), day.max() + 1, 21)[day]
        with pytest.warns(bsbias.exceptions.EstimationWarning, match="too weak to rule the bias"):
            study = bsbias.estimation_bias_test(data, volatility=rolling, df=20)
        assert study.robust_pvalue > 0.05
        assert study.classes.adjusted_pvalue.max() < 0.05
        assert_allclose(study.classes.adjusted, study.classes.predicted, rtol=0.35)
        near = study.classes.loc["near"]
        law = stats.t(near.robust_df)
        assert near.detectable == pytest.approx(-near.robust_se * law.ppf([0.95, 0.8]).sum())

    def test_classing_by_the_estimate_itself_reverses_the_signs(self, data):
        study = bsbias.estimation_bias_test(data, volatility="estimate", classify="estimate")
        assert np.sign(study.classes["mean"]).tolist() == [1, -1]
        assert study.robust_pvalue > 0.99

    def test_a_volatility_that_moves_does_not_make_the_pattern(self, data):
        market = np.random.default_rng(1).permutation(data.estimate[::21]).repeat(21)
        data["price"] = pricing.black_scholes(data.spot, data.strike, 1, 0.05, market)
        study = bsbias.estimation_bias_test(data, volatility="estimate")
        assert (study.classes.robust_pvalue > 0.05).all()

    def test_dates_that_share_an_estimate_count_once(self):
        data = chain(days=120, noise=0.01, strikes=[100.0])
        study = bsbias.estimation_bias_test(data, volatility=np.repeat([0.25, 0.26, 0.24], 40))
        assert study.classes.robust_df["near"] <= 2

    def test_a_long_windows_one_error_is_no_finding(self):
        data, samples = chain(noise=0), (np.random.default_rng(seed) for seed in range(30))
        estimates = (null_studies.estimates(rng, 60, 500).repeat(3) for rng in samples)
        studies = [bsbias.estimation_bias_test(data, volatility=each) for each in estimates]
        assert sum(study.classes.robust_pvalue["near"] < 0.05 for study in studies) <= 3

    def test_other_formulas_have_no_such_pattern(self):
        with pytest.raises(exceptions.SpecificationError, match="says nothing of cev"):
            bsbias.estimation_bias_test(chain(), volatility=0.3, pricer="cev", psi=0.5)

    def test_too_few_separate_estimates_get_a_warning(self):
        with pytest.warns(exceptions.EstimationWarning, match="same estimate"):
            study = bsbias.estimation_bias_test(chain(), volatility=0.25)
        assert study.classes.robust_pvalue.isna().all()
        with pytest.warns(exceptions.EstimationWarning, match="cover 60 dates"):
            bsbias.estimation_bias_test(chain(), volatility=np.linspace(0.2, 0.4, 180), df=62)


@pytest.mark.parametrize("name", ["aapl_2014-06-06", "spx_2019", "vxx_2016-12"])
def test_real_options(market, name):
    data = pd.read_csv(market / "tidy" / f"{name}.csv")
    regression, hedges = bsbias.market_on_model(data), bsbias.hedged_returns(data)
    assert regression.coefficients.estimate["slope"] == pytest.approx(1, abs=0.1)
    assert regression.coefficients.notna().all(axis=None)
    assert (hedges.returns["mean"].unstack().eval("after < before")).all()
    for study in (regression, hedges):
        assert study.sample.used + sum(study.sample.left_out.values()) == len(data)
        assert max(map(len, str(study.summary()).splitlines())) <= 80
