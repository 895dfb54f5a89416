"""American options and a user's own formula, in fits."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest

import bsbias
from bsbias import pricing
from bsbias.data.sample._validate import validate
from bsbias.exceptions import NotNestedError, SpecificationError
from bsbias.models.pricers._choice import (
    take_pricer,
)

VOLATILITY = 0.27
INCOME = {
    "none": {},
    "yield": {"dividend_yield": 0.07},
    "future": {"dividend_yield": 0.05},
    "cash": {"dividend": 2.5, "ex_dividend": 0.2},
    "cash and yield": {"dividend": 2.5, "ex_dividend": 0.2, "dividend_yield": 0.02},
}


def chain(income="none", formula=pricing.american):
    terms = [np.arange(80.0, 125, 5), [0.1, 0.4, 1.0], ["call", "put"]]
    data = pd.MultiIndex.from_product(terms, names=["strike", "maturity", "kind"]).to_frame(False)
    own = dict(INCOME[income])
    data = data.assign(spot=100.0, rate=0.05, **own)
    if (
        income == "cash and yield"
    ):  # the data's yield is on the whole spot, the formula's on the net
        cash = pricing.dividend_value(data.maturity, 0.05, dividend=2.5, ex_dividend=0.2)
        net = 100 * np.exp(-0.02 * data.maturity) - cash
        own["dividend_yield"] = np.log((100 - cash) / net) / data.maturity
    data["price"] = formula(
        100, data.strike, data.maturity, 0.05, VOLATILITY, kind=data.kind, **own
    )
    if income == "future":
        return data.drop(columns="dividend_yield").rename(columns={"spot": "forward"})
    return data


def fit(data, **options):
    return bsbias.BlackScholesModel(data, **{"puts": "keep"} | options).fit()


@pytest.mark.parametrize("income", INCOME)
def test_an_american_fit_recovers_the_volatility(income):
    data = chain(income)
    results = fit(data, pricer="american")
    assert results.nobs == len(data)
    assert results.params["sigma2"] ** 0.5 == pytest.approx(VOLATILITY, abs=1e-5)
    np.testing.assert_allclose(results.predict(data.drop(columns="price")), data.price, atol=5e-3)
    assert abs(fit(data).params["sigma2"] ** 0.5 - VOLATILITY) > 1e-3


@pytest.mark.parametrize("income", ["yield", "future", "cash"])
@pytest.mark.parametrize("choice", ["american", pricing.american], ids=["named", "function"])
def test_price_implied_and_delta_are_in_call_units(income, choice):
    data = chain(income).query("85 <= strike <= 115")
    quotes, pricer = validate(data, puts="keep"), take_pricer({"pricer": choice})
    volatility = np.full(len(quotes), VOLATILITY)
    np.testing.assert_allclose(pricer.price(quotes, volatility), quotes.price, atol=1e-8)
    np.testing.assert_allclose(pricer.implied(quotes, quotes.price), VOLATILITY, atol=1e-6)
    terms = data.strike, data.maturity, 0.05, VOLATILITY
    up, down = (
        pricing.american(s, *terms, kind=data.kind, **INCOME[income]) for s in (100.01, 99.99)
    )
    shares = np.exp(-INCOME[income].get("dividend_yield", 0) * data.maturity)
    own = quotes.own_delta(pricer.delta(quotes, volatility)) * shares
    np.testing.assert_allclose(own, (up - down) / 0.02, atol=1e-3)


def test_an_american_fit_is_saved_and_pickled(tmp_path):
    results = fit(chain("yield"), pricer="american")
    results.save(tmp_path / "fit.json")
    for copy in (bsbias.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(results))):
        np.testing.assert_allclose(copy.fittedvalues, results.fittedvalues, rtol=1e-9)


def test_american_sets_the_exercise_style_unless_it_is_given():
    for given, expected in (({}, "american"), ({"exercise": "european"}, "european")):
        options = {"pricer": "american", **given}
        take_pricer(options)
        assert options == {"exercise": expected}


@pytest.mark.parametrize(
    ("income", "options", "words"),
    [
        ("none", {"pricer": "american", "puts": "parity"}, 'Use puts="keep"'),
        ("cash", {"pricer": "roll_geske_whaley"}, "calls only"),
        ("cash", {"pricer": "black_approximation"}, "calls only"),
        ("future", {"pricer": "roll_geske_whaley", "puts": "drop"}, "on a forward"),
    ],
)
def test_a_formula_that_does_not_suit_the_rows_is_refused(income, options, words):
    with pytest.raises(SpecificationError, match=words):
        fit(chain(income), **options)


def doubled(spot, strike, maturity, rate, volatility, *, kind="call", dividend_yield=0.0):
    own = {"kind": kind, "dividend_yield": dividend_yield}
    return pricing.black_scholes(spot, strike, maturity, rate, 2 * volatility, **own)


@pytest.mark.parametrize("income", INCOME)
def test_an_own_function_is_given_the_right_terms(income):
    data = chain(income)
    ours, theirs = fit(data), fit(data, pricer=doubled)
    assert 4 * theirs.params["sigma2"] == pytest.approx(ours.params["sigma2"], rel=1e-6)
    assert "the function doubled" in str(theirs.summary())


def test_an_own_function_is_not_saved_nor_nested_in_another(tmp_path):
    data = chain()
    results = fit(data, pricer=doubled)
    with pytest.raises(SpecificationError, match="cannot be saved"):
        results.save(tmp_path / "fit.json")
    assert fit(data, pricer=doubled, variance="maturity").compare_f_test(results)[2] == 2
    for other in (functools.partial(doubled), "american"):
        with pytest.raises(NotNestedError, match="different pricing formulas"):
            fit(data, pricer=other, variance="maturity").compare_f_test(results)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda *a, **k: 1.0, r"returned shape \(\) for 27 rows"),
        (lambda *a, **k: a[0][:, None], r"returned shape \(27, 1\)"),
        (lambda *a, **k: None, "which are no prices"),
        (
            lambda *a, **k: np.where(a[1] == 90, np.nan, 1),
            "nan for a call with spot 100, strike 90",
        ),
        (lambda *a, **k: 1 / 0, "raised ZeroDivisionError"),
        (lambda s, k, t, r, v: s, "takes no kind=, and the data has puts"),
    ],
)
def test_an_own_function_that_misbehaves_is_named(function, words):
    with pytest.raises(SpecificationError, match=f"The pricer <lambda> .*{words}"):
        fit(chain(), pricer=function)
