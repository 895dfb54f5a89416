"""Heston, Merton and Bates, against published prices, QuantLib, and each other's limits."""

import numpy as np
import pandas as pd
import pytest
from heston_references import HESTON, JUMPS, adaptive_prices, random_cases
from numpy.testing import assert_allclose
from pytest import approx
from scipy import integrate, stats

from bsbias.pricing import bates, black_scholes, heston, implied_volatility, merton

VARIANCE = {"v0": 0.04, "kappa": 2.0, "theta": 0.06, "sigma": 0.8, "rho": -0.7}
CRASH = {"jump_intensity": 0.4, "jump_mean": -0.15, "jump_std": 0.1}
MODELS = [(heston, VARIANCE), (merton, {"volatility": 0.2} | CRASH), (bates, VARIANCE | CRASH)]
every_model = pytest.mark.parametrize(("formula", "params"), MODELS)
STRIKES, MATURITIES = np.array([50, 80, 99, 100, 120, 200]), np.array([[1 / 365], [0.5], [15]])


@pytest.mark.parametrize(
    ("params", "terms", "price", "error"),
    [
        ((0.04, 4, 0.25, 1, -0.5), (100, 1, 0.01, 0.02), 16.070154917028834, 1e-11),  # Lewis
        # Fang and Oosterlee print 5.785155450 for the first; QuantLib agrees with the value here.
        ((0.0175, 1.5768, 0.0398, 0.5751, -0.5711), (100, 1, 0, 0), 5.78515543, 1e-8),
        ((0.0175, 1.5768, 0.0398, 0.5751, -0.5711), (100, 10, 0, 0), 22.31894579, 1e-8),
        ((0.04, 0.5, 0.04, 1, -0.9), (100, 10, 0, 0), 13.08467014, 1e-8),  # Andersen
        ((0.16, 1, 0.16, 2, -0.8), (200, 10, 0, 0), 4.9521147, 1e-7),  # Kahl and Jäckel
    ],
)
def test_published_heston_prices(params, terms, price, error):
    named = dict(zip(HESTON, params, strict=True))
    assert heston(100, *terms[:3], dividend_yield=terms[3], **named) == approx(price, abs=error)


def test_a_published_merton_price():
    jumps = dict(zip(JUMPS, (0.1, -0.9, 0.45), strict=True))
    assert merton(100, 100, 0.25, 0.05, 0.15, **jumps) == approx(4.391245689, abs=1e-9)


@pytest.mark.parametrize(("formula", "count"), [(heston, 1000), (bates, 200)])
def test_random_cases_match_quantlib(formula, count):
    cases = random_cases(count, jumps=formula is bates)
    assert_allclose(formula(100, **cases), adaptive_prices(cases), rtol=0, atol=1e-7)


@pytest.mark.parametrize("sigma", [0, 1e-200, 1e-20, 1e-10])
@pytest.mark.parametrize("kappa", [0, 1e-12, 3])
def test_a_sure_variance_gives_black_scholes_and_merton(sigma, kappa):
    params, terms = VARIANCE | {"sigma": sigma, "kappa": kappa}, (100, STRIKES, MATURITIES, 0.03)
    weight = -np.expm1(-kappa * MATURITIES) / (kappa * MATURITIES) if kappa else 1
    volatility = np.sqrt(0.06 - 0.02 * weight)
    assert_allclose(heston(*terms, **params), black_scholes(*terms, volatility), atol=1e-8)
    assert_allclose(
        bates(*terms, **params, **CRASH), merton(*terms, volatility, **CRASH), atol=1e-8
    )


@pytest.mark.parametrize(
    "jumps", [(0, -0.2, 0.1), (1e-12, -0.2, 0.1), (3, 0, 0), (3, 1e-8, 1e-8)], ids=str
)
def test_vanishing_jumps(jumps):
    jumps, terms = dict(zip(JUMPS, jumps, strict=True)), (100, STRIKES, MATURITIES, 0.03)
    assert_allclose(merton(*terms, 0.2, **jumps), black_scholes(*terms, 0.2), atol=1e-9)
    assert_allclose(bates(*terms, **VARIANCE, **jumps), heston(*terms, **VARIANCE), atol=1e-9)


def test_many_small_jumps_are_a_diffusion():
    jumps = {"jump_intensity": 3000, "jump_mean": 0, "jump_std": 0.2 / 3000**0.5}
    expected = black_scholes(100, STRIKES, 1, 0.03, 0.2)
    assert_allclose(merton(100, STRIKES, 1, 0.03, 0, **jumps), expected, atol=1e-3)


def test_far_wings_have_a_relative_error():
    strikes = 100 * np.exp([-1.0, -0.5, -0.2, 0.1, 0.3, 0.6])
    terms, kind = (100, strikes, 5 / 365, 0), np.where(strikes < 100, "put", "call")
    still = VARIANCE | {"theta": 0.04, "sigma": 1e-12}
    exact = black_scholes(*terms, 0.2, kind=kind)
    assert_allclose(heston(*terms, kind=kind, **still)[1:], exact[1:], rtol=1e-6)
    small = CRASH | {"jump_mean": -0.03, "jump_std": 0.03}
    exact = merton(*terms, 0.2, kind=kind, **small)
    assert_allclose(bates(*terms, kind=kind, **still, **small), exact, rtol=1e-4)
    # As expiry nears, the smile tends to a limit, though prices fall below 1e-100.
    maturity = np.array([[2], [1]]) / 365
    prices = heston(100, strikes[1:-1], maturity, 0, kind=kind[1:-1], **VARIANCE)
    smiles = implied_volatility(prices, 100, strikes[1:-1], maturity, 0, kind=kind[1:-1])
    assert_allclose(smiles[0], smiles[1], rtol=2e-3, equal_nan=False)


def test_a_correlation_of_one_matches_its_closed_form():
    # With ρ = 1 and σ = 2κ, the log return is linear in the final variance, a scaled chi-square.
    v0, kappa, theta, sigma = 0.09, 0.25, 0.8, 0.5
    scale = sigma**2 * -np.expm1(-kappa) / (4 * kappa)
    law = stats.ncx2(4 * kappa * theta / sigma**2, v0 * np.exp(-kappa) / scale, scale=scale)
    shift = v0 + kappa * theta
    put = integrate.quad(lambda v: (1 - np.exp((v - shift) / sigma)) * law.pdf(v), 0, shift)[0]
    params = dict(zip(HESTON, (v0, kappa, theta, sigma, 1), strict=True))
    assert heston(1, 1, 1, 0, kind="put", **params) == approx(put, abs=1e-8)


def test_a_degenerate_distribution_draws_a_warning():
    params = VARIANCE | {"v0": 1e-9, "theta": 0} | CRASH | {"jump_std": 0, "jump_mean": -0.9}
    with pytest.warns(UserWarning, match="nearly degenerate"):
        bates(100, 100, 1, 0, **params)


@every_model
def test_parity_bounds_and_convexity(formula, params):
    strikes = np.linspace(0, 300, 61)
    terms = 100, strikes, np.array([[0], *MATURITIES]), 0.03
    call, put = (formula(*terms, kind=k, dividend_yield=0.01, **params) for k in ("call", "put"))
    asset = 100 * np.exp(-0.01 * terms[2])
    assert_allclose(call - put, asset - strikes * np.exp(-0.03 * terms[2]), atol=1e-11)
    assert min(call.min(), put.min(), (asset - call).min()) >= 0
    assert np.diff(call, 2).min() > -1e-10
    assert_allclose(call[0], np.maximum(100 - strikes, 0))


@every_model
def test_rows_are_independent(formula, params):
    row = np.array([100, 98, 0.5, 0.04, 0.01, *params.values()])
    rows = np.where(np.eye(len(row), len(row) + 1), np.nan, row[:, None])
    named = dict(zip(["dividend_yield", *params], rows[4:], strict=True))
    prices = formula(*rows[:4], **named)
    assert np.isnan(prices[:-1]).all()
    assert prices[-1] == approx(formula(*row[:4], dividend_yield=0.01, **params), rel=1e-13)
    assert formula([], 100, 1, 0, **params).shape == (0,)
    strikes, maturity = np.linspace(60, 150, 9000), np.resize([0.1, 2, 0.1], 9000)
    some = formula(100, strikes[::500], maturity[::500], 0, **params)
    assert_allclose(formula(100, strikes, maturity, 0, **params)[::500], some, rtol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": -1.1}, "rho is a correlation"),
        ({"v0": [0.04, -1]}, "v0 cannot be negative.*position 1"),
        ({"jump_intensity": -1}, "jump_intensity cannot be negative"),
        ({"jump_std": 15}, "decimals"),
        ({"jump_intensity": 1e9}, "too many"),
        ({"kind": "straddle"}, "kind must be"),
        ({"v0": pd.Series([0.1, 0.2]), "rho": pd.Series([0, 0], [1, 0])}, "different indexes"),
    ],
)
def test_impossible_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        bates(100, 100, 1, 0, **VARIANCE | CRASH | change)


def test_only_merton_has_a_volatility_to_imply():
    price = merton(100, 95, 1, 0, 0.2, **CRASH)
    assert implied_volatility(price, 100, 95, 1, 0, pricer=merton, **CRASH) == approx(0.2)
    with pytest.raises(ValueError, match="no volatility argument"):
        implied_volatility(price, 100, 95, 1, 0, pricer=heston, **VARIANCE)
