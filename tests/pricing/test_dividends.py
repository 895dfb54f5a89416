from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize
from scipy.special import ndtr

from bsbias.pricing import (
    black_approximation,
    black_scholes,
    bond_option,
    dividend_stream_value,
    dividend_value,
    implied_volatility,
    roll_geske_whaley,
)


def by_integration(spot, strike, maturity, rate, volatility, dividend, ex_dividend):
    """The discounted mean, on the ex-date, of the better of exercising and holding."""
    net = spot - dividend * np.exp(-rate * ex_dividend)
    first, rest = volatility * np.sqrt([ex_dividend, maturity - ex_dividend])
    cash = strike * np.exp(-rate * (maturity - ex_dividend))

    def choices(z):
        share = net * np.exp(rate * ex_dividend + first * z - first**2 / 2)
        d1 = np.log(share / cash) / rest + rest / 2
        return share + dividend - strike, share * ndtr(d1) - cash * ndtr(d1 - rest)

    def gain(z):
        return np.subtract(*choices(z))

    kink = [optimize.brentq(gain, -9, 11)] if gain(-9) * gain(11) < 0 else []
    mean = sum(
        integrate.quad(lambda z: max(choices(z)) * np.exp(-z * z / 2), a, b, epsabs=1e-10)[0]
        for a, b in pairwise([-9, *kink, 11])
    )
    return mean * np.exp(-rate * ex_dividend) / np.sqrt(2 * np.pi)


def test_roll_geske_whaley_check_values():
    prices = roll_geske_whaley(
        [80, 100], [82, 100], [1 / 3, 1], [0.06, 0.1], [0.3, 0.25],
        dividend=[4, 10], ex_dividend=[0.25, 0.5],
    )  # fmt: skip
    assert prices.round(6).tolist() == [4.386034, 10.017006]
    net = 80 - dividend_value(1 / 3, 0.06, dividend=4, ex_dividend=0.25)
    assert black_scholes(net, 82, 1 / 3, 0.06, 0.3).round(6) == 3.510746


def test_roll_geske_whaley_matches_direct_integration():
    low, high = [100, 20, 0.02, -0.02, 0.05, 0, 0.01], [100, 160, 3, 0.12, 1, 25, 0.99]
    grid = np.random.default_rng(3).uniform(low, high, (200, 7))
    grid[:, 6] *= grid[:, 2]
    prices = roll_geske_whaley(*grid.T[:5], dividend=grid[:, 5], ex_dividend=grid[:, 6])
    assert_allclose(prices, [by_integration(*row) for row in grid], rtol=0, atol=1e-8)


def test_roll_geske_whaley_is_smooth_in_volatility():
    volatility = 0.3 + 1e-6 * np.arange(200)
    prices = roll_geske_whaley(80, 82, 1 / 3, 0.06, volatility, dividend=4, ex_dividend=0.25)
    assert np.abs(np.diff(prices, 3)).max() < 1e-12


def test_the_drop_ratio_scales_the_dividend():
    price = roll_geske_whaley(80, 82, 0.4, 0.06, 0.3, dividend=5, ex_dividend=0.25, drop_ratio=0.8)
    assert_allclose(price, by_integration(80, 82, 0.4, 0.06, 0.3, 4, 0.25))


@pytest.mark.parametrize("formula", [roll_geske_whaley, black_approximation])
class TestBothFormulas:
    def test_a_dividend_outside_the_options_life_changes_nothing(self, formula):
        terms = {"dividend": [4, 4, 4, 0], "ex_dividend": [-0.1, 0, 0.6, np.nan]}
        prices = formula([80] * 4, 70, 0.5, -0.01, 0.3, **terms)
        assert_allclose(prices, black_scholes(80, 70, 0.5, -0.01, 0.3), rtol=1e-14)

    @pytest.mark.parametrize("gap", [0, 1e-15, 1e-12])
    def test_a_dividend_at_expiry_is_captured(self, formula, gap):
        price = formula(80, 82, 0.5, 0, 0.3, dividend=4, ex_dividend=0.5 - gap)
        expected = black_scholes(76, 78, 0.5, 0, 0.3)
        if formula is black_approximation:
            expected = black_scholes(80, 82, 0.5, 0, 0.3)
        assert_allclose(price, expected, rtol=1e-9)

    def test_without_volatility_the_better_date_is_known(self, formula):
        price = formula(80, 60, 1, 0.05, 0, dividend=4, ex_dividend=0.5)
        assert_allclose(price, 80 - 60 * np.exp(-0.025))

    def test_dividends_above_the_spot_are_refused(self, formula):
        with pytest.raises(ValueError, match="must be below the spot"):
            formula(80, 82, 0.5, 0.06, 0.3, dividend=400, ex_dividend=0.25)

    def test_padded_schedules_price_and_invert_row_by_row(self, formula):
        terms = {"dividend": [[4, 0], [0, 3], [0, 0]], "ex_dividend": [[0.2, 0], [0, 0.4], [0, 0]]}
        option = [80, 85, 90], 82, 0.5, 0.06
        prices = formula(*option, 0.3, **terms)
        assert_allclose(
            prices, formula(*option, 0.3, dividend=[4, 3, 0], ex_dividend=[0.2, 0.4, 1])
        )
        assert_allclose(implied_volatility(prices, *option, pricer=formula, **terms), 0.3)


def test_roll_geske_whaley_refuses_a_second_dividend():
    with pytest.raises(ValueError, match="one dividend before expiry; black_approximation"):
        roll_geske_whaley(80, 82, 1, 0.06, 0.3, dividend=[2, 2], ex_dividend=[0.25, 0.75])


def test_blacks_approximation_takes_the_best_exercise_date():
    strikes, first, second = np.array([[10.0, 32, 70]]).T, 1.5 * np.exp(-0.02), np.exp(-0.07)
    candidates = black_scholes(
        [40, 40 - first, 40 - first - second], strikes, [0.2, 0.7, 0.8], 0.1, 0.3
    )
    assert candidates.argmax(axis=1).tolist() == [0, 1, 2]
    terms = {"dividend": [[1, 1.5]], "ex_dividend": [[0.7, 0.2]]}
    prices = black_approximation(40, strikes[:, 0], 0.8, 0.1, 0.3, **terms)
    assert_allclose(prices, candidates.max(axis=1))


@pytest.mark.parametrize("growth", [0, 0.08, 0.12])
def test_a_dividend_stream_is_its_integral(growth):
    expected = integrate.quad(lambda t: 2 * np.exp((growth - 0.08) * t), 0, 5)[0]
    assert_allclose(dividend_stream_value(5, 0.08, payment=2, growth=growth), expected)


@pytest.mark.parametrize(
    ("maturity", "payments"),
    [
        (0.05, {0.05: 0.6}),
        (0.25, {0.1: 1.2, 0.25: 1.8}),
        (1.3, {0.1: 1.2, 0.6: 6, 1.1: 6, 1.3: 2.4}),
    ],
)
def test_a_bond_option_discounts_the_interest_that_accrues(maturity, payments):
    net = 95 - sum(cash * np.exp(-0.12 * time) for time, cash in payments.items())
    price = bond_option(95, 95, maturity, 0.12, 0.1, coupon=12, next_coupon=0.1)
    assert_allclose(price, black_scholes(net, 95, maturity, 0.12, 0.1))


def test_financing_the_accrued_interest_adds_what_the_docstring_says():
    terms, bond = (95, 0.25, 0.12, 0.1), {"coupon": 12, "next_coupon": 0.1}
    # The dirty price, less the coupon and the interest that has accrued by expiry.
    exact = black_scholes(95 + 4.8 - 6 * np.exp(-0.012) - 1.8 * np.exp(-0.03), *terms)
    assert 1 - bond_option(95, *terms, **bond) / exact == pytest.approx(0.016, abs=5e-4)
    assert bond_option(95 - 4.8 * np.expm1(-0.012), *terms, **bond) == pytest.approx(exact)
