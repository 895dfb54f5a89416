import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bsbias.pricing import black_scholes, cev, warrant


def test_warrant_check_values():
    assert warrant(48, 40, 0.5, 0.08, 0.3, shares=10_000, warrants=1_000).round(6) == 10.141982
    option, terms = (40, 60, 5, 0.03, 0.3), {"shares": 5, "warrants": 1}
    assert warrant(*option, **terms).round(6) == 6.390092
    assert warrant(*option, **terms, dilution="scaled").round(6) == 5.866866


@pytest.mark.parametrize("warrants", [0, 200, 50_000])
def test_a_cev_warrant_solves_its_equation(warrants):
    terms = {"shares": 1000, "warrants": warrants, "warrants_per_share": 0.8, "psi": 0.5}
    value = warrant(20, 25, 4, 0.07, 0.55, **terms)
    call = cev(20 + warrants / 1000 * value, 25, 4, 0.07, 0.55, psi=0.5)
    assert_allclose(value, 1000 / (800 + warrants) * call, rtol=1e-13)


def test_a_warrant_is_its_holders_share_of_the_firm_after_exercise():
    shares, warrants, each, firm = 1000, 300, 1.5, 60_000
    ends = stats.lognorm(0.4 * 3**0.5, scale=firm * 1.05**3 * np.exp(-(0.4**2) * 3 / 2))

    def payoff(value):
        return each * ((value + warrants * each * 50) / (shares + warrants * each) - 50)

    expected = ends.expect(payoff, lb=50 * shares, ub=ends.isf(1e-14), limit=200) / 1.05**3
    spot = (firm - warrants * expected) / shares
    terms = {"shares": shares, "warrants": warrants, "warrants_per_share": 1 / each}
    assert_allclose(warrant(spot, 50, 3, np.log(1.05), 0.4, **terms), expected, rtol=1e-7)


def test_a_covered_warrant_is_a_fraction_of_a_call():
    value = warrant(48, 40, 0.5, 0.08, 0.3, shares=1, warrants=0, warrants_per_share=4)
    assert_allclose(4 * value, black_scholes(48, 40, 0.5, 0.08, 0.3))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"shares": 0}, "shares must be positive"),
        ({"warrants": -1}, "warrants cannot be negative"),
        ({"dilution": "full"}, "not known"),
    ],
)
def test_impossible_terms_are_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        warrant(48, 40, 0.5, 0.08, 0.3, **{"shares": 10, "warrants": 1} | terms)
