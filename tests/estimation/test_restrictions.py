"""Fixed, bounded and tied parameters, and profile intervals."""

import lmfit
import pytest
from dense import DenseModel
from numpy.testing import assert_allclose
from pytest import approx

import bsbias
from bsbias.exceptions import EstimationWarning, SpecificationError


@pytest.fixture
def model(example):
    return bsbias.RobustBSModel(example)


def test_fixing_the_effects_at_zero_gives_the_smaller_model(example, model):
    params = model.make_params()
    for name in model.exog_names[28:]:
        params[name].set(value=0, vary=False)
    fixed, small = model.fit(params), bsbias.RobustBSModel(example, ar="constant").fit()
    assert (fixed.ssr, fixed.df_resid) == approx((small.ssr, small.df_resid))
    assert_allclose(fixed.bse[small.params.index], small.bse, rtol=1e-5)
    assert model.fit().compare_f_test(fixed).df_num == 8


def test_ties_agree_with_lmfit(example, model):
    params, dense = model.make_params(), DenseModel(example)
    params.add("share", value=0.5)
    params["alpha_otm"].expr = "share * alpha"
    params["beta"].expr = "-share**2"
    results = model.fit(params)
    peer = lmfit.minimize(
        lambda p: dense.innovations([p[n].value for n in model.exog_names]), params
    )
    assert (results.ssr, results.df_resid) == approx((peer.chisqr, peer.nfree))
    for name in ("alpha", "alpha_otm", "beta"):
        assert results.params[name] == approx(peer.params[name].value, rel=1e-3)
        assert results.bse[name] == approx(peer.params[name].stderr, rel=1e-2)
    assert params["share"].value == 0.5


def test_a_bound_that_binds_is_the_fixed_fit(model):
    with pytest.warns(EstimationWarning, match="On a bound given in params: rho"):
        bounded = model.fit(lmfit.create_params(rho={"value": 0.2, "max": 0.5}))
    fixed = model.fit(lmfit.create_params(rho={"value": 0.5, "vary": False}))
    assert (bounded.params["rho"], bounded.ssr) == approx((0.5, fixed.ssr))


def test_profile_limits_are_where_the_f_test_turns(model):
    results = model.fit()
    for name, limits in results.profile_conf_int(["rho", "sigma2"]).iterrows():
        assert limits["lower"] < results.params[name] < limits["upper"]
        for value in limits:
            held = model.fit(lmfit.create_params(**{name: {"value": value, "vary": False}}))
            assert results.compare_f_test(held).pvalue == approx(0.05, abs=1e-3)


def test_the_only_parameter_has_a_profile(example):
    results = bsbias.BlackScholesModel(example).fit()
    assert_allclose(results.profile_conf_int(), results.conf_int(), rtol=1e-4)


def test_an_unknown_parameter_is_named(model):
    with pytest.raises(SpecificationError, match="no parameter 'sigma'"):
        model.fit(lmfit.create_params(sigma=0.3))
