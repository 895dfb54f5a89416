from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from bsbias.pricing import black_scholes, greeks, implied_volatility


def test_sriplungs_printed_prices_hold_except_the_misprints():
    table = np.genfromtxt(Path(__file__).with_name("sriplung_calls.txt"), dtype=str)
    volatility, strike = table[:, :1].astype(float), table[:, 1:2].astype(float)
    printed = np.char.rstrip(table[:, 2:], "*").astype(float)
    sound = ~np.char.endswith(table[:, 2:], "*")
    error = np.abs(black_scholes(100, strike, np.arange(1, 8) / 8, 0.1, volatility) - printed)
    assert (sound.sum(), sound.size) == (451, 462)
    assert error[sound].max() <= 0.01 < error[~sound].min()


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(("strike", "rate"), [(80, 0.05), (100, -0.01), (140, 0.0)])
def test_price_and_greeks_match_quantlib(kind, strike, rate):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    forward = 100 * np.exp((rate - 0.02) * 0.7)
    peer = ql.BlackCalculator(payoff, forward, 0.3 * 0.7**0.5, np.exp(-rate * 0.7))
    option, terms = (100, strike, 0.7, rate, 0.3), {"kind": kind, "dividend_yield": 0.02}
    assert_allclose(black_scholes(*option, **terms), peer.value(), rtol=1e-12)
    expected = peer.delta(100), peer.gamma(100), peer.vega(0.7), peer.theta(100, 0.7), peer.rho(0.7)
    assert_allclose(greeks(*option, **terms), expected, rtol=1e-11)


def test_greeks_at_expiry_are_their_limits():
    at_expiry = greeks([90, 100, 110], 100, 0, 0.05, 0.2)
    assert at_expiry.delta.tolist() == [0, 0.5, 1]
    assert at_expiry.gamma.tolist() == [0, np.inf, 0]
    assert at_expiry.theta.tolist() == [0, -np.inf, -5]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_kind_may_be_a_column_with_gaps(dtype):
    kind = pd.Series(["call", None, "put"], dtype=dtype)
    prices = black_scholes(42, 40, 0.5, 0.1, 0.2, kind=kind)
    assert_allclose(prices, [4.759422, np.nan, 0.808599], atol=1e-6)


def test_a_nullable_column_is_read_as_floats():
    prices = black_scholes(pd.Series([42, None], dtype="Float64"), 40, 0.5, 0.1, 0.2)
    assert_allclose(prices, [4.759422, np.nan], atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "C"}, 'kind must be "call" or "put". Got C'),
        ({"spot": [1, -2]}, "spot cannot be negative. Got -2.0 at position 1"),
        ({"maturity": np.timedelta64(30, "D")}, "times in years"),
        ({"strike": "forty"}, "strike must be real numbers"),
        ({"rate": np.inf}, "rate must be finite"),
        ({"spot": [1, 2], "strike": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_impossible_arguments_are_named(change, message):
    option = {"spot": 42, "strike": 40, "maturity": 0.5, "rate": 0.1, "volatility": 0.2}
    with pytest.raises(ValueError, match=message):
        black_scholes(**option | change)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_implied_volatility_is_as_precise_as_the_price_allows(kind):
    rng, n = np.random.default_rng(1), 100_000
    strike = 100 * np.exp(rng.normal(size=n) * 10 ** rng.uniform(-5, 0.3, n))
    option = 100, strike, 10 ** rng.uniform(-5, 1.5, n), rng.uniform(-0.02, 0.1, n)
    volatility = 10 ** rng.uniform(-2, 0.6, n)
    price = black_scholes(*option, volatility, kind=kind)
    found, reason = implied_volatility(price, *option, kind=kind, return_reason=True)
    assert (np.isnan(found) == (reason != "")).all()
    slopes = greeks(*option, volatility, kind=kind)
    # The price itself carries the error of N(d), which grows as d² in the tails.
    tail = 1 - 2 * np.log(np.abs(slopes.delta) + 1e-300)
    rounding = 2e-16 * (price + 100 * np.abs(slopes.delta) * tail) + 1e-290
    determined = rounding < 5e-11 * slopes.vega * volatility
    assert determined.mean() > 0.7
    assert_allclose(found[determined], volatility[determined], rtol=1e-10)


def test_each_unsolved_row_has_a_reason():
    rows = {
        "": (12, 1),
        "below the floor": (9, 1),
        "no time value left": (10, 1),
        "above the ceiling": (110, 1),
        "expired": (12, 0),
        "missing input": (np.nan, 1),
    }
    price, maturity = np.transpose(list(rows.values()))
    found, reason = implied_volatility(price, 110, 100, maturity, 0, return_reason=True)
    assert reason.tolist() == list(rows)
    assert np.isnan(found).tolist() == [False] + 5 * [True]


def test_a_tiny_price_at_the_money_is_solved():
    assert_allclose(implied_volatility(1e-30, 1, 1, 1, 0), 1e-30 * np.sqrt(2 * np.pi))
