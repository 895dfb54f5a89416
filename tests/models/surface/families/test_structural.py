"""The CEV, Heston, Merton and Bates families, against the public formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bsbias import pricing
from bsbias.models.surface.families._protocol import Outline
from bsbias.models.surface.families._registry import FAMILIES

VARIANCE = {"v0": 0.02, "kappa": 1.5, "theta": 0.05, "sigma": 1.2, "rho": -0.75}
JUMPS = {"jump_intensity": 0.6, "jump_mean": -0.08, "jump_std": 0.05}
TRUTHS = {
    "cev": {"volatility": 0.2, "psi": -1.5},
    "heston": VARIANCE,
    "merton": {"volatility": 0.15} | JUMPS,
    "bates": VARIANCE | JUMPS,
}
OUTLINE = Outline(np.array([0.1, 1]), np.array([0.2, 0.2]), -0.1, 50, (-0.3, 0.2), (0.1, 0.4))
X = np.repeat([0.6, 0.85, 0.97, 1, 1.02, 1.15], 4)
T = np.tile([1, 3 / 365, 10, 0.1], 6)
every_family = pytest.mark.parametrize("name", TRUTHS)


def form_of(name):
    form = FAMILIES[name].form(OUTLINE)
    return form, np.array([TRUTHS[name][key] for key in form.parameters.names])


def formula(name, spot=1.0, kind="call", **changes):
    return getattr(pricing, name)(spot, X, T, 0, kind=kind, **TRUTHS[name] | changes)


@every_family
def test_prices_are_the_formulas_even_far_in_the_wings(name):
    form, params = form_of(name)
    expected = formula(name, kind=np.where(X < 1, "put", "call"))
    assert 0 < expected.min() < 1e-10
    assert_allclose(form.at(X, T)(params), expected, rtol=1e-4)
    assert_allclose(form.at(X, T)(params), expected, rtol=0, atol=1e-11)


@every_family
def test_the_jacobian_is_that_of_the_formula(name):
    form, params = form_of(name)
    kind, prices = np.where(X < 1, "put", "call"), form.at(X, T)
    for slope, (key, value) in zip(prices.jacobian(params).T, TRUTHS[name].items(), strict=True):
        up, down = (formula(name, kind=kind, **{key: value * (1 + h)}) for h in (1e-4, -1e-4))
        assert_allclose(*[(up - down) / 2e-4, slope * value] / prices(params), rtol=1e-3, atol=1e-4)


@every_family
def test_earlier_calls_leave_no_trace(name):
    form, params = form_of(name)
    used = form.at(X, T)
    used(params * 0.3), used.jacobian(params * 1.2)
    assert_allclose(used(params), form.at(X, T)(params), rtol=1e-9, atol=1e-15)
    assert_array_equal(used.jacobian(params), form.at(X, T).jacobian(params))


def test_differences_give_a_smooth_gamma():
    form, _ = form_of("heston")
    params, step = np.array([0.04, 1, 0.04, 1e-9, 0]), 1e-4
    calls = [form.at(x, T)(params) + np.maximum(1 - x, 0) for x in (X - step, X, X + step)]
    gamma = X**2 * np.diff(calls, 2, axis=0)[0] / step**2
    assert_allclose(gamma, pricing.greeks(1, X, T, 0, 0.2).gamma, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", ["heston", "merton", "bates"])
def test_the_minimum_variance_delta_is_the_regression_slope(name):
    p, h = TRUTHS[name], 1e-5
    variance = p["v0"] if "v0" in p else p["volatility"] ** 2
    covariance = variance * (formula(name, 1 + h) - formula(name, 1 - h)) / (2 * h)
    if "v0" in p:
        by_variance = formula(name, v0=variance + h) - formula(name, v0=variance - h)
        covariance += p["rho"] * p["sigma"] * variance * by_variance / (2 * h)
    if "jump_mean" in p:
        z = np.linspace(-7, 7, 281)[:, None]
        rates = p["jump_intensity"] * np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
        move = np.expm1(p["jump_mean"] + p["jump_std"] * z)
        covariance += (rates * move * (formula(name, 1 + move) - formula(name))).sum(axis=0)
        variance += (rates * move**2).sum()
    form, params = form_of(name)
    assert_allclose(form.minimum_variance_delta(params, X, T), covariance / variance, atol=1e-6)


def test_the_cev_delta_holds_the_local_volatility_function_still():
    form, params = form_of("cev")
    # At ψ = 0 and far from zero, the model is Bachelier's.
    delta = form.minimum_variance_delta(np.array([0.2, 0]), X, T)
    up, down = (pricing.bachelier(spot, X, T, 0, 0.2) for spot in (1 + 1e-6, 1 - 1e-6))
    assert_allclose(delta[T <= 1], ((up - down) / 2e-6)[T <= 1], atol=1e-6)
    assert (form.minimum_variance_delta(params, X, T)[X == 1] < 0.5).all()
