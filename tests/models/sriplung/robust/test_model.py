import numpy as np
import pandas as pd
import pytest
from dense import DenseModel
from numpy.testing import assert_allclose
from pytest import approx

import bsbias
from bsbias import BlackScholesModel, RobustBSModel, pricing
from bsbias.exceptions import EstimationWarning, InsufficientDataError, SpecificationError

LEVELS = {"moneyness_effect": None, "maturity_effect": None, "ar": None}


@pytest.mark.parametrize("lag", ["cell", "contract"])
def test_agrees_with_a_dense_fit(example, lag):
    dense = DenseModel(example, lag)
    peer = dense.by_scipy(ftol=1e-14, xtol=1e-14, gtol=None)
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / (3700 - 36))
    results = RobustBSModel(example, lag=lag).fit()
    assert results.ssr == approx(2 * peer.cost, rel=1e-10)
    assert_allclose((results.params - peer.x) / errors, 0, atol=1e-3)
    assert_allclose(results.bse, errors, rtol=1e-5)
    assert_allclose(results.resid[dense.data.index], dense.errors(results.params), atol=1e-10)
    innovations = dense.innovations(results.params)
    assert_allclose(results.wresid[dense.data.index], innovations, atol=1e-10)
    changes = np.diff(innovations)[dense.follows[1:]]
    assert results.durbin_watson == approx(changes @ changes / results.ssr)


def test_cell_tables_agree_with_the_dense_design(example):
    dense, results = DenseModel(example), RobustBSModel(example).fit()
    cells, covariance = [dense.data["row"], dense.data["month"]], results.cov_params().to_numpy()

    def by_cell(matrix):
        return pd.DataFrame(matrix, dense.data.index).groupby(cells).mean().to_numpy()

    effects, design = results.cell_effects(), by_cell(dense.design)
    for k, name in enumerate(["sigma2", "alpha", "beta", "rho"]):
        at = slice(9 * k, 9 * k + 9)
        assert_allclose(effects[name], design @ results.params.iloc[at])
        assert_allclose(effects[f"{name}_se"] ** 2, np.diag(design @ covariance[at, at] @ design.T))
    contrasts = by_cell(np.hstack([x[:, None] * dense.design for x in dense.centred]))
    table = results.mispricing()
    assert_allclose(table["mean_resid"], by_cell(dense.errors(results.params)).ravel())
    assert_allclose(table["mispricing"], contrasts @ results.params.iloc[9:27])
    assert_allclose(table["se"] ** 2, np.diag(contrasts @ covariance[9:27, 9:27] @ contrasts.T))


def test_a_large_sample_reaches_the_dense_minimum():
    data = bsbias.simulate(rows=45_000, seed=3)
    assert RobustBSModel(data).fit().ssr == approx(2 * DenseModel(data).by_scipy().cost, rel=1e-7)


def test_shuffling_changes_nothing_and_the_input_is_untouched(example):
    shuffled = example.sample(frac=1, random_state=1)
    before = shuffled.copy()
    first, second = RobustBSModel(example).fit(), RobustBSModel(shuffled).fit()
    assert first.params.equals(second.params)
    assert second.resid.equals(first.resid[shuffled.index])
    pd.testing.assert_frame_equal(shuffled, before)


@pytest.mark.parametrize("unit", [100, 1e-6])
def test_units_change_neither_variance_nor_rho(example, unit):
    expected = RobustBSModel(example).fit().params
    example[["price", "spot", "strike"]] *= unit
    scale = np.where(expected.index.str.match("alpha|beta"), unit, 1)
    assert_allclose(RobustBSModel(example).fit().params / scale, expected, rtol=1e-6, atol=1e-9)


def test_intervals_cover_the_truth(example):
    hits = []
    for seed in range(60):
        data = bsbias.simulate(example.attrs["params"], seed=seed)
        limits = RobustBSModel(data).fit().conf_int()
        hits.append(pd.Series(data.attrs["params"]).between(limits[0], limits[1]))
    assert 0.92 <= np.mean(hits) <= 0.98


@pytest.mark.parametrize(
    ("structure", "count"),
    [("constant", 1), ("moneyness", 5), ("maturity", 5), ("additive", 9), ("cell", 25)],
)
def test_structures_have_the_stated_parameters(example, structure, count):
    options = dict.fromkeys(["variance", "moneyness_effect", "maturity_effect", "ar"], structure)
    results = RobustBSModel(example, **options).fit()
    assert (results.df_model, results.converged) == (4 * count, True)
    assert all(name.isidentifier() for name in results.params.index)


@pytest.mark.parametrize("lag", ["cell", "contract"])
def test_a_formula_in_the_classes_is_the_additive_model(example, lag):
    formula = "~ C(moneyness_class, Sum) + C(maturity_class, Sum)"
    found = RobustBSModel(example, variance=formula, ar=formula, lag=lag).fit()
    expected = RobustBSModel(example, lag=lag).fit()
    assert_allclose(found.params, expected.params, atol=1e-6)
    assert_allclose(found.mispricing(), expected.mispricing(), atol=1e-4)


def test_a_formula_finds_a_smooth_skew():
    data = bsbias.simulate({"rho": 0.0}, skew=0.5, seed=2).convert_dtypes()
    results = BlackScholesModel(data, variance="~ m + I(m**2) + log(volume)").fit()
    truth = 0.1225 * np.array([1, -0.5, 0.125, 0])
    assert list(results.params.index) == ["sigma2", "sigma2_m", "sigma2_m_2", "sigma2_log_volume"]
    assert (np.abs(results.params - truth) < 3.5 * results.bse).all()


def test_a_missing_formula_value_is_counted(example):
    example.loc[[4, 9], "volume"] = np.nan
    results = RobustBSModel(example, variance="~ log(volume)").fit()
    assert (results.nobs, sum(results.sample.left_out.values())) == (3698, 2)


@pytest.mark.parametrize("formula", ["~ open('x')", "~ m.real", "~ I(9**9**9)", "price ~ m", "~ ("])
def test_formulas_allow_only_arithmetic(example, formula):
    with pytest.raises(SpecificationError, match="formula"):
        RobustBSModel(example, variance=formula)


def test_a_weight_of_two_is_a_repeated_row(example):
    example["w"] = 1 + (example.index % 3 == 0)
    repeated = RobustBSModel(example.loc[example.index.repeat(example["w"])], **LEVELS).fit()
    for weights in ("w", example["w"].to_numpy(), example["w"][::-1]):
        weighted = RobustBSModel(example, weights=weights, **LEVELS).fit()
        assert weighted.ssr == approx(repeated.ssr)
        assert_allclose(weighted.params, repeated.params, atol=1e-8)


def test_puts_by_parity_give_the_calls_fit(example):
    dense = DenseModel(example)
    puts = example["price"] + pd.Series(dense.discounted - dense.spot, dense.data.index)
    is_put = (example.index % 2 == 0) & (puts > 0)
    mixed = example.assign(kind=np.where(is_put, "put", "call"))
    mixed.loc[is_put, "price"] = puts
    results = RobustBSModel(mixed, puts="parity").fit()
    assert_allclose(results.params, RobustBSModel(example).fit().params, atol=1e-7)
    assert_allclose(results.fittedvalues + results.resid, mixed["price"])
    assert RobustBSModel(mixed).fit().nobs == (~is_put).sum()


def test_noise_free_prices_give_the_truth():
    data = bsbias.simulate({"alpha": 0.05, "sigma2_otm": 0.01}, noise=0)
    with pytest.warns(EstimationWarning, match="cannot identify rho"):
        results = RobustBSModel(data).fit()
    truth = pd.Series(data.attrs["params"]).filter(regex="sigma2|alpha|beta")
    assert results.converged
    assert_allclose(results.params[truth.index], truth, atol=1e-7)


def test_a_one_day_chain_names_what_it_cannot_identify(example):
    chain = example.drop_duplicates(["expiry", "strike"]).assign(time="2024-01-02", spot=100.0)
    years = (chain["expiry"] - pd.Timestamp("2024-01-02")).dt.days / 365
    noise = np.random.default_rng(0).normal(0, 0.005, len(chain))
    chain["price"] = pricing.black_scholes(100, chain["strike"], years, 0.04, 0.3) + noise
    chain = chain[chain["expiry"] == chain["expiry"].max()]
    with pytest.warns(EstimationWarning, match="cannot identify beta"):
        results = RobustBSModel(chain, ar="constant").fit()
    assert results.bse[results.unidentified].isna().all()
    assert results.df_model == len(results.params) - 5
    assert results.params["sigma2"] == approx(0.09, abs=1e-3)


def test_a_class_with_one_row_is_counted_by_rank(example):
    last = example.index[example["expiry"] == example["expiry"].max()]
    with pytest.warns(EstimationWarning):
        results = RobustBSModel(example.drop(last[1:])).fit()
    assert "cannot identify" in results.problems[-1]
    assert (results.converged, results.df_model) == (True, 33)
    with pytest.raises(SpecificationError, match="does not identify"):
        results.t_test("rho = 0")


def test_empty_cells_have_effects_but_no_mispricing(example):
    corner = (example["spot"] / example["strike"] <= 0.9) & (example["expiry"].dt.month == 10)
    results = RobustBSModel(example[~corner]).fit()
    assert results.cell_effects().loc[("otm", "oct2024")].notna().all()
    assert results.mispricing().loc[("otm", "oct2024")].drop("rows").isna().all()


def test_variance_stays_positive_and_says_so(example):
    deep = example["spot"] / example["strike"] >= 1.1
    example.loc[deep, "price"] = example["spot"] - example["strike"] - 0.5
    with pytest.warns(EstimationWarning, match="variance is on its lower bound"):
        results = BlackScholesModel(example, variance="additive").fit()
    assert results.converged
    assert 0 < results.cell_effects()["sigma2"].min() < 1e-6


def test_rho_above_one_is_named_or_bounded(example):
    rows = (example["spot"] / example["strike"] >= 1.1) & (example["expiry"].dt.month == 10)
    example.loc[rows, "price"] += 5 * 1.3 ** (np.arange(rows.sum()) - rows.sum())
    with pytest.warns(EstimationWarning, match=r"\|rho\| is 1 or more .* itm_oct2024"):
        free = RobustBSModel(example, ar="cell").fit()
    with pytest.warns(EstimationWarning, match="bound that stationary=True sets"):
        bounded = RobustBSModel(example, ar="cell", stationary=True).fit()
    assert bounded.cell_effects()["rho"].max() == approx(0.999)
    assert bounded.converged
    assert bounded.ssr > free.ssr


def test_too_few_passes_are_reported(example):
    with pytest.warns(EstimationWarning, match="did not converge"):
        assert not RobustBSModel(example).fit(maxiter=1).converged


def test_fewer_rows_than_parameters(example):
    with pytest.raises(InsufficientDataError, match="parameters, and only 20"):
        RobustBSModel(example[:20])


@pytest.mark.parametrize(
    "options", [{"variance": None}, {"ar": "cells"}, {"lag": "day"}, {"pricer": "cev"}, {"psi": 1}]
)
def test_bad_options_are_refused(example, options):
    with pytest.raises(SpecificationError, match=next(iter(options))):
        RobustBSModel(example, **options)


def test_a_poor_start_does_no_harm(example):
    model = RobustBSModel(example)
    assert model.fit(start_params={"sigma2": 25, "rho": -3}).ssr == approx(model.fit().ssr)


def test_formulas_keep_the_values_and_order_of_categories(example):
    example["z"] = example.index % 3

    def params(formula, column):
        return BlackScholesModel(example.assign(z=column), variance=formula).fit().params

    for formula, kind in (("~ I(z == 1)", "category"), ("~ z", object)):
        assert params(formula, example["z"].astype(kind)).equals(params(formula, example["z"]))
    sizes = pd.Categorical.from_codes(example["z"], ["small", "medium", "large", "unused"])
    assert list(params("~ z", sizes).index) == ["sigma2", "sigma2_z_medium", "sigma2_z_large"]


def test_a_column_of_zeros_leaves_its_coefficient_at_zero(example):
    with pytest.warns(EstimationWarning, match="cannot identify alpha_z"):
        results = RobustBSModel(example.assign(z=0.0), moneyness_effect="~ z").fit()
    assert results.params["alpha_z"] == approx(0, abs=1e-2)


def test_a_power_that_patsy_would_drop_is_refused(example):
    with pytest.raises(SpecificationError, match="inside I"):
        RobustBSModel(example, variance="~ m + m**2")
    assert "sigma2_m_T" in RobustBSModel(example, variance="~ (m + T)**2").exog_names
