import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from bsbias.pricing import beckers_approximation, black_scholes, cev

CASES = [40, 20], [40, 25], [0.5, 4], [0.05, 0.07], [0.3, 0.55]


def test_check_values():
    assert cev(*CASES, psi=0.5).round(7).tolist() == [3.8555080, 8.3551469]
    assert beckers_approximation(*CASES).round(7).tolist() == [3.8567858, 8.5352454]


@pytest.mark.parametrize(("kind", "psis"), [("call", (-2, 0.98)), ("put", (1.02, 2))])
def test_cev_matches_quantlib(kind, psis):
    # Above 1, QuantLib's call is the expected payoff, which breaks parity; the puts are the same.
    today = ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    side = ql.Option.Call if kind == "call" else ql.Option.Put
    low, high = [50, 0.02, -0.02, 0.08, psis[0]], [180, 6, 0.1, 0.9, psis[1]]
    grid = np.random.default_rng(4).uniform(low, high, (400, 5))
    expected = []
    for strike, maturity, rate, volatility, psi in grid:
        # Its process has no drift, so give it the forward and the forward's variance over a year.
        speed = 2 * rate * (1 - psi)
        scale = volatility * 100 ** (1 - psi) * np.sqrt(np.expm1(speed * maturity) / speed)
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(today + 365)
        )
        growth = np.exp(rate * maturity)
        option.setPricingEngine(ql.AnalyticCEVEngine(100 * growth, scale, psi, curve))
        expected.append(option.NPV() / growth)
    assert_allclose(cev(100, *grid.T[:4], psi=grid[:, 4], kind=kind), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("volatility", [0.01, 0.3, 9])
@pytest.mark.parametrize("gap", [0, 1e-12, 1e-5, -1e-5, 1e-4])
def test_cev_is_continuous_into_black_scholes(gap, volatility):
    option = 100, np.array([60, 100, 105, 170]), 1, 0.05, volatility
    prices = cev(*option, psi=1 - gap, dividend_yield=0.02)
    expected = black_scholes(*option, dividend_yield=0.02)
    assert_allclose(prices, expected, rtol=0, atol=5 * abs(gap) + 1e-12)


@pytest.mark.parametrize("centre", [1, 0.68], ids=["through 1", "where the method changes"])
def test_cev_is_smooth_in_psi(centre):
    prices = cev(100, 100.001, 1, 0, 0.5, psi=centre + 1e-5 * np.arange(-200, 200))
    assert np.abs(np.diff(prices, 3)).max() < 2e-12


def test_a_dividend_yield_slows_the_drift():
    expected = cev(100, 110, 2, 0.03, 0.4, psi=0.3) * np.exp(-0.04)
    assert_allclose(cev(100, 110, 2, 0.05, 0.4, psi=0.3, dividend_yield=0.02), expected)
