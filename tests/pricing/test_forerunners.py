import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bsbias import pricing


def test_bachelier_is_the_mean_payoff_on_a_normal_price():
    expected = stats.norm(100, 20 * 2**0.5).expect(lambda s: s - 110, lb=110)
    assert_allclose(pricing.bachelier(100, 110, 2, 0, 20), expected)
    put = stats.norm(100 * np.exp(0.1), 20 * 2**0.5).expect(lambda s: 110 - s, ub=110)
    assert_allclose(pricing.bachelier(100, 110, 2, 0.05, 20, kind="put"), put * np.exp(-0.1))


def test_the_lognormal_forerunners_differ_in_discounting():
    share = stats.lognorm(0.3 * 2**0.5, scale=100 * np.exp((0.12 - 0.045) * 2))
    payoff, option = share.expect(lambda s: s - 110, lb=110), (100, 110, 2, 0.12, 0.3)
    assert_allclose(pricing.sprenkle(*option), payoff)
    assert_allclose(pricing.sprenkle(*option, risk_aversion=0.1), payoff + 11 * share.sf(110))
    assert_allclose(pricing.boness(*option), payoff * np.exp(-0.24))
    assert_allclose(pricing.samuelson(*option, option_return=0.2), payoff * np.exp(-0.4))
    assert_allclose(pricing.samuelson(*option, option_return=0.12), pricing.black_scholes(*option))


def test_risk_aversion_has_no_implied_volatility():
    with pytest.raises(ValueError, match="need not rise with volatility"):
        pricing.implied_volatility(9, 100, 100, 1, 0.1, pricer=pricing.sprenkle, risk_aversion=0.1)
