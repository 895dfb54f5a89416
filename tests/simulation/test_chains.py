import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bsbias
from bsbias import pricing
from bsbias.exceptions import SpecificationError
from bsbias.simulation._markets import Market

MODELS = ["black_scholes", "heston", "merton", "bates"]


def terms_of(chain):
    maturity = (chain["expiry"] - chain["time"]).dt.days / 365
    return chain["spot"], chain["strike"], maturity, chain["rate"]


def test_a_spread_only_adds_its_columns():
    plain, quoted = bsbias.simulate_chain(days=3), bsbias.simulate_chain(days=3, spread=0.04)
    pd.testing.assert_frame_equal(quoted.drop(columns=["bid", "ask"]), plain, check_exact=True)
    assert_allclose(quoted["ask"] - quoted["bid"], 0.04 * plain["price"])
    assert_allclose(quoted["ask"] + quoted["bid"], 2 * plain["price"])


@pytest.mark.parametrize("model", MODELS)
def test_without_noise_the_prices_are_the_models(model):
    chain = bsbias.simulate_chain(days=15, model=model, volatility_noise=0, price_noise=0)
    params = dict(chain.attrs["params"])
    if "v0" in params:
        params["v0"] = chain["variance"]
    expected = getattr(pricing, model)(*terms_of(chain), kind=chain["kind"], **params)
    assert_allclose(chain["price"], expected, atol=1e-9)
    assert_allclose(chain["true_price"], expected, atol=1e-9)


def test_quote_errors_last():
    chain = bsbias.simulate_chain(days=120, model="heston", price_noise=0).query("kind == 'call'")
    quoted, true = (
        pricing.implied_volatility(chain[name], *terms_of(chain))
        for name in ("price", "true_price")
    )
    error = pd.Series(np.log(quoted / true), chain.index)
    assert error.std() == approx(0.02, rel=0.1)
    before = error.groupby([chain["expiry"], chain["strike"]]).shift()
    assert error.corr(before) == approx(0.9, abs=0.03)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("heston", {"sigma": 1.5, "theta": 0.2}),
        ("heston", {"sigma": 0, "theta": 0.4}),
        ("bates", {"jump_intensity": 5, "kappa": 0}),
    ],
)
def test_the_mean_payoff_over_paths_is_the_models_price(model, params):
    market, rng = Market.of(model, params, 0.25), np.random.default_rng(0)
    ends = np.array([market.paths(np.array([20.0]), 0.04, rng)[0][0] for _ in range(2500)])
    strikes, signs = np.array([0.93, 1, 1.05, 0]), np.array([-1, -1, 1, 1])
    payoffs = np.maximum(signs * (ends[:, None] - strikes), 0) * np.exp(-0.04 * 20 / 365)
    kind = np.where(signs > 0, "call", "put")
    prices = getattr(pricing, model)(1, strikes, 20 / 365, 0.04, kind=kind, **market.params)
    assert (abs(payoffs.mean(axis=0) - prices) < 3.5 * payoffs.std(axis=0) / 50).all()


def test_spot_and_variance_move_together():
    days = bsbias.simulate_chain(days=1500, expiries=1, strikes=3, model="heston", seed=1)
    days = days.groupby("time")[["spot", "variance"]].first()
    scale = np.sqrt(days["variance"].shift() * days.index.to_series().diff().dt.days / 365)
    returns, changes = np.log(days["spot"]).diff() / scale, days["variance"].diff() / scale
    assert returns.corr(changes) == approx(-0.7, abs=0.05)
    assert (returns.std(), changes.std()) == approx((1, 0.5), rel=0.08)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "sabr"}, "must be one of"),
        ({"params": {"rho": 0}}, "Name it too"),
        ({"model": "merton", "params": {"rho": 0}}, "no parameter 'rho'"),
        ({"model": "heston", "params": {"rho": -2}}, "correlation"),
        ({"model": "heston", "params": {"v0": np.nan}}, "finite number"),
        ({"model": "heston", "params": [0.04]}, "by name"),
        ({"spread": 5}, "share of the price"),
    ],
)
def test_impossible_markets(options, message):
    with pytest.raises(SpecificationError, match=message):
        bsbias.simulate_chain(**options)
