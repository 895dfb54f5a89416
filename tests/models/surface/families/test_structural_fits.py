"""Structural families and a user's own, fitted to markets whose parameters are known."""

import pickle

import lmfit
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bsbias
from bsbias import SurfaceModel, pricing
from bsbias.exceptions import SpecificationError

EXACT = {"days": 2, "expiries": 8, "volatility_noise": 0, "price_noise": 0}
DISPLACED = {"volatility": (0.3, 0.01, 2), "shift": (0.1, 0, 5)}


def displaced(spot, strike, maturity, rate, volatility, *, shift, kind, dividend_yield):
    extra = shift * spot * np.exp((rate - dividend_yield) * maturity)
    terms = spot * (1 + shift), strike + extra, maturity, rate, volatility / (1 + shift)
    return pricing.black_scholes(*terms, kind=kind, dividend_yield=dividend_yield)


def priced_by(formula, rate=0.04, **params):
    chain = bsbias.simulate_chain(**EXACT).assign(rate=rate)
    terms = chain["spot"], chain["strike"], (chain["expiry"] - chain["time"]).dt.days / 365, rate
    return chain.assign(price=formula(*terms, kind=chain["kind"], dividend_yield=0, **params))


@pytest.fixture(scope="module")
def own_market():
    return priced_by(displaced, volatility=0.25, shift=0.8)


@pytest.mark.parametrize(
    ("family", "params"),
    [
        ("heston", {}),
        ("heston", {"v0": 0.01, "theta": 0.03, "kappa": 0.8, "sigma": 1.0, "rho": -0.9}),
        ("heston", {"v0": 0.9, "theta": 0.5, "kappa": 12, "sigma": 4, "rho": 0.6}),
        ("merton", {}),
        ("merton", {"jump_intensity": 4, "jump_mean": 0.08}),
        ("bates", {}),
    ],
)
def test_exact_prices_give_back_the_parameters(family, params):
    chain = bsbias.simulate_chain(model=family, params=params, **EXACT)
    fit = SurfaceModel(chain, family=family).fit()
    assert fit.params.iloc[0].to_dict() == approx(chain.attrs["params"], rel=0.01)
    assert_allclose(fit.predict(chain), chain["price"], atol=1e-3)


@pytest.mark.parametrize("loss", ["volatility", "price", "relative"])
def test_heston_comes_back_through_errors_that_last(loss):
    chain = bsbias.simulate_chain(days=6, expiries=8, model="heston", volatility_noise=0.01)
    found = SurfaceModel(chain, family="heston", loss=loss).fit().params
    assert_allclose(found["v0"], chain.groupby("time")["variance"].first(), rtol=0.05)
    assert found[["theta", "sigma", "rho"]].median().tolist() == approx([0.0625, 0.5, -0.7], 0.2)


@pytest.mark.parametrize("psi", [-2, 0.5, 1, 1.8])
def test_cev(psi):
    fit = SurfaceModel(priced_by(pricing.cev, 0.0, volatility=0.25, psi=psi), family="cev").fit()
    assert_allclose(fit.params, [[0.25, psi]] * 2, rtol=1e-3)


@pytest.mark.parametrize("family", ["cev", "heston", "merton", "bates"])
def test_a_flat_market_is_priced_and_saved(family, tmp_path):
    chain = bsbias.simulate_chain(model="black_scholes", **EXACT)
    fit = SurfaceModel(chain, family=family).fit()
    assert_allclose(fit.marks(chain)["volatility"], 0.25, rtol=2e-3)
    fit.save(tmp_path / "fit.json")
    assert bsbias.load(tmp_path / "fit.json").predict(chain).equals(fit.predict(chain))


def test_a_users_family(own_market, tmp_path):
    fit = SurfaceModel(own_market, family=displaced, parameters=DISPLACED).fit()
    assert_allclose(fit.params[["volatility", "shift"]], [[0.25, 0.8]] * 2, rtol=1e-3)
    assert pickle.loads(pickle.dumps(fit)).predict(own_market).equals(fit.predict(own_market))
    with pytest.raises(SpecificationError, match="runs no code"):
        fit.save(tmp_path / "fit.json")


def test_lmfit_parameters_keep_their_bounds_and_fixed_values(own_market):
    params = lmfit.create_params(volatility={"value": 0.3, "min": 0}, shift={"value": 0, "min": 0})
    params["shift"].set(max=0.5)
    assert (
        SurfaceModel(own_market, family=displaced, parameters=params).fit().params["shift"] == 0.5
    ).all()
    params["shift"].set(value=0.2, vary=False)
    assert (
        SurfaceModel(own_market, family=displaced, parameters=params).fit().params["shift"] == 0.2
    ).all()


def test_a_function_for_calls_alone(own_market):
    def calls(spot, strike, maturity, rate, **params):
        return displaced(spot, strike, maturity, rate, kind="call", dividend_yield=0, **params)

    fit = SurfaceModel(own_market, family=calls, parameters=DISPLACED).fit()
    assert_allclose(fit.params["shift"], 0.8, rtol=1e-3)


def test_a_public_formula_as_a_users_family_agrees_with_the_named_one():
    chain = bsbias.simulate_chain(days=1, expiries=8, model="heston", volatility_noise=0.002)
    params = {"v0": (0.04, 0, 1), "kappa": (1, 0, 30), "theta": (0.04, 0, 1)}
    params |= {"sigma": (1, 0, 5), "rho": (0, -1, 1)}
    own = SurfaceModel(chain, family=pricing.heston, parameters=params).fit().params
    pd.testing.assert_frame_equal(own, SurfaceModel(chain, family="heston").fit().params, rtol=0.01)


@pytest.mark.parametrize(
    ("family", "params", "message"),
    [
        (displaced, None, "Say which parameters"),
        (displaced, {"volatility": (0.2, 0, 1)}, "missing a required.*shift"),
        (displaced, DISPLACED | {"skew": (0, -1, 1)}, "unexpected keyword.*skew"),
        (displaced, DISPLACED | {"rate": (0, -1, 1)}, "come from the data"),
        (displaced, DISPLACED | {"shift": 0.5}, r"\(start, lower, upper\)"),
        (displaced, DISPLACED | {"shift": (0, 0.5, 1)}, "start between its bounds"),
        (displaced, lmfit.create_params(volatility=0.2, shift={"expr": "volatility"}), "tied"),
        (pricing.bachelier, {"volatility": (20, 1, 100)}, "share of the spot"),
        (lambda s, k, t, r, a: a, {"a": (1, 0, 2)}, "one price for each strike"),
        (lambda s, k, t, r, a: s * np.nan, {"a": (1, 0, 2)}, "no finite price"),
    ],
)
def test_a_family_that_cannot_work_is_refused(own_market, family, params, message):
    with pytest.raises(SpecificationError, match=message):
        SurfaceModel(own_market, family=family, parameters=params)
