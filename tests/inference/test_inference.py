"""Covariances and tests, against statsmodels' OLS on the linearised problem."""

import numpy as np
import pandas as pd
import pytest
from dense import DenseModel
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from statsmodels.regression.linear_model import OLS

import bsbias
from bsbias import RobustBSModel
from bsbias.exceptions import (
    EstimationWarning,
    InsufficientDataError,
    NotNestedError,
    SpecificationError,
)


@pytest.fixture(scope="module")
def full(_example):
    return RobustBSModel(_example).fit()


@pytest.fixture(scope="module")
def dense(_example):
    return DenseModel(_example)


@pytest.fixture(scope="module")
def linearised(full, dense):
    """Its coefficients are the estimates themselves, and its residuals the innovations."""
    regressors = -dense.jacobian(full.params)
    response = dense.innovations(full.params) + regressors @ full.params
    return OLS(response, pd.DataFrame(regressors, columns=full.params.index))


def codes(dense, way):
    keys = {"date": dense.data["time"].dt.date, "contract": ["expiry", "strike"]}.get(way, way)
    return dense.data.groupby(keys).ngroup().to_numpy()


@pytest.mark.parametrize(
    ("cov_type", "keywords"),
    [
        *((name, {}) for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3")),
        ("HAC", {"maxlags": 4}),
        ("HAC", {"maxlags": 2, "kernel": "uniform", "use_correction": True}),
        *(("cluster", {"groups": way}) for way in ("date", "contract", "both", "volume")),
        ("cluster", {"groups": "date", "use_correction": False}),
    ],
)
def test_covariances(full, dense, linearised, cov_type, keywords):
    off = {"small_sample": False} if keywords.get("groups") in ("both", "volume") else {}
    results = full.model.fit(cov_type=cov_type.swapcase(), cov_kwds=keywords | off)
    theirs, way = dict(keywords), keywords.get("groups")
    if way == "both":
        theirs["groups"] = np.column_stack([codes(dense, "date"), codes(dense, "contract")])
    elif way:
        theirs["groups"] = codes(dense, way)
    peer = linearised.fit(cov_type=cov_type, cov_kwds=theirs, use_t=True)
    assert_allclose(results.bse, peer.bse, rtol=1e-6)
    assert_allclose(results.conf_int(0.1), peer.conf_int(0.1), atol=1e-5)
    hypothesis = "beta_otm = 0, rho_atm = rho_otm"
    assert results.f_test(hypothesis).pvalue == approx(peer.f_test(hypothesis).pvalue, rel=1e-3)
    assert results.t_test("rho = 0.7").pvalue == approx(peer.t_test("rho = 0.7").pvalue, rel=1e-3)


def test_likelihood_and_criteria(full, linearised):
    peer = linearised.fit()
    for name in ("llf", "aic", "bic", "scale", "ssr", "df_resid"):
        assert getattr(full, name) == approx(getattr(peer, name))


def test_the_covariance_feeds_the_cell_tables(full):
    robust = full.model.fit(cov_type="cluster")
    assert not np.allclose(robust.mispricing()["se"], full.mispricing()["se"], rtol=0.01)
    assert "cluster by date (22)" in str(robust.summary())
    with pytest.warns(EstimationWarning, match="22 clusters are too few"):
        robust.test_equal("mispricing", across="cell")


def test_one_date_cannot_be_clustered_by_date(example):
    with pytest.raises(InsufficientDataError, match="single cluster"):
        RobustBSModel(example[:150]).fit(cov_type="cluster")


def test_an_unknown_covariance_keyword_is_refused(full):
    with pytest.raises(SpecificationError, match="does not take 'groups'"):
        full.model.fit(cov_type="HC1", cov_kwds={"groups": "date"})


def test_questions_about_cells_are_the_wald_tests_one_would_write(full):
    months = [f"rho_{month}2024 = 0" for month in ("feb", "mar", "apr", "jul")]
    for found, written in (
        (full.test_equal("rho", across="maturity"), ", ".join(months)),
        (full.test_equal("rho", between=["otm", "atm"]), "rho_otm = rho_atm"),
        (
            full.test_equal("beta", between=[("otm", "mar2024"), "atm_mar2024"]),
            "beta_otm = beta_atm",
        ),
    ):
        expected = full.f_test(written)
        assert (found.fvalue, found.pvalue) == approx((expected.fvalue, expected.pvalue))
    assert full.test_equal("sigma2", across="cell").df_num == 8
    with pytest.raises(SpecificationError, match="There is no cell"):
        full.test_equal("rho", between=["atm_mar2024", "atm_may2024"])


def test_nested_tests(example, full):
    small = RobustBSModel(example.sample(frac=1, random_state=0), ar="constant").fit()
    fvalue, pvalue, df = full.compare_f_test(small)
    assert (fvalue, df) == approx(((small.ssr - full.ssr) / 8 / full.scale, 8))
    assert pvalue == approx(stats.f.sf(fvalue, 8, 3664))
    assert full.compare_lr_test(small).statistic == approx(3700 * np.log(small.ssr / full.ssr))
    assert full.compare_f_test(bsbias.BlackScholesModel(example).fit()).df_num == 35


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda data: RobustBSModel(data[1:], ar=None), "same rows"),
        (lambda data: RobustBSModel(data, ar="constant", lag="contract"), "different series"),
        (lambda data: RobustBSModel(data, ar=None, weights="volume"), "different weights"),
        (lambda data: RobustBSModel(data, ar=None, variance="~ m"), "can do something"),
        (lambda data: RobustBSModel(data, variance="cell"), "on the larger fit"),
        (lambda data: RobustBSModel(data), "nothing to test"),
        (bsbias.ExponentialBSModel, "can do something"),
    ],
)
def test_fits_that_are_not_nested_are_refused(example, full, make, cause):
    other = make(example).fit()
    for compare in (full.compare_f_test, full.compare_lr_test):
        with pytest.raises(NotNestedError, match=cause):
            compare(other)


def test_serial_correlation_is_found_only_where_it_remains(example, full):
    assert full.test_serial_correlation(3).pvalue > 0.05
    assert RobustBSModel(example, ar=None).fit().test_serial_correlation().pvalue < 1e-6


def test_unequal_variances_by_cell(example, full, dense):
    innovations = full.wresid[dense.data.index][dense.follows]
    cells = innovations.groupby([dense.data["row"], dense.data["month"]])
    expected = stats.levene(*(values for _, values in cells))
    assert full.test_heteroskedasticity().pvalue == approx(expected.pvalue)
    late = example["expiry"].dt.month == 10
    example.loc[late, "price"] += np.random.default_rng(0).normal(0, 0.1, late.sum())
    assert RobustBSModel(example).fit().test_heteroskedasticity().pvalue < 1e-6
