from dataclasses import replace

import numpy as np
import pytest
from dense import DenseModel
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import least_squares

import bsbias
from bsbias import ExponentialBSModel, pricing
from bsbias.exceptions import SpecificationError


def exponent(params, m, maturity, low, high):
    """Written piece by piece, as Sriplung defines it."""
    m2 = np.where(np.abs(m) < 0.1, m**2, 0.01 + 0.2 * (np.abs(m) - 0.1))
    t1, beyond = maturity - low, (high - low) ** 2 + 2 * (high - low) * (maturity - high)
    t2 = np.select([maturity < low, maturity <= high], [0, t1**2], beyond)
    return np.asarray(params) @ np.array([m, m2, t1, t2, m * t1, m * t2])


@pytest.mark.parametrize("lag", ["cell", "contract"])
def test_agrees_with_a_dense_fit(example, lag):
    dense = DenseModel(example, lag)
    knots = [
        dense.maturity[dense.data["month"] == month].mean() for month in ("2024-04", "2024-07")
    ]

    def innovations(params):
        terms = (dense.spot, dense.data["strike"], dense.maturity, 0.04, np.sqrt(params[0]))
        factor = np.exp(exponent(params[1:7], dense.m, dense.maturity, *knots))
        errors = dense.price - pricing.black_scholes(*terms) * factor
        return errors - params[7] * dense.lagged(errors)

    peer = least_squares(innovations, [0.1, *[0] * 7], "3-point", x_scale="jac", ftol=1e-14)
    results = ExponentialBSModel(example, lag=lag).fit()
    assert results.knots == approx(knots)
    assert results.ssr == approx(2 * peer.cost, rel=1e-9)
    assert_allclose((results.params - peer.x) / results.bse, 0, atol=0.01)
    covariance = results.scale * np.linalg.inv(peer.jac.T @ peer.jac)
    assert_allclose(results.bse, np.sqrt(np.diag(covariance)), rtol=1e-4)


def test_sriplungs_general_electric_effects(example):
    """His estimates (Sriplung 1993, chapter 6), with the long-maturity term corrected."""
    results = ExponentialBSModel(example, knots=(0.154, 0.253)).fit()
    his = np.array([0.038, 0.823, -4.253, 0.084, 0.391, 0.369, -5.171, 0.722])
    results._estimate = replace(results._estimate, params=his)
    table = results.class_effects()
    assert table.loc[("itm", "short"), "m"] == approx(-0.028, abs=5e-4)
    assert table.loc[("otm", "short"), "m"] == approx(1.674, abs=5e-4)
    assert table.loc[("atm", "long"), "T1"] == approx(0.161, abs=5e-4)
    assert table.loc[("atm", "long"), "m_T1"] == approx(-0.655, abs=5e-4)


def test_class_derivatives_are_the_exponents_slopes(example):
    results = ExponentialBSModel(example).fit()
    table, covariance = results.class_derivatives(), results.cov_params().to_numpy()[1:7, 1:7]
    assert table["rows"].sum() == 3700
    m, maturity = table["mean_m"].to_numpy(), table["mean_T"].to_numpy()
    for name, (dm, dt) in {"d_m": (1e-6, 0), "d_T": (0, 1e-6)}.items():
        up, down = (
            exponent(np.eye(6), m + sign * dm, maturity + sign * dt, *results.knots)
            for sign in (1, -1)
        )
        slopes = (up - down).T / 2e-6
        assert_allclose(table[name], slopes @ results.params.iloc[1:7], atol=1e-8)
        assert_allclose(
            table[f"{name}_se"] ** 2, np.diag(slopes @ covariance @ slopes.T), rtol=1e-6
        )


def test_knots_with_few_classes_are_quantiles(example):
    short = example[example["expiry"] < "2024-05"]
    expected = np.quantile(DenseModel(short).maturity, [0.5, 0.75])
    assert ExponentialBSModel(short).knots == approx(expected)
    with pytest.raises(SpecificationError, match="knots"):
        ExponentialBSModel(short, knots=(0.3, 0.1))


def test_holdout_decays_each_cells_last_error(example):
    held, dense = bsbias.holdout(example, last=5), DenseModel(example)
    cells = [dense.data["row"], dense.data["month"]]
    kept_back = dense.data.groupby(cells).tail(5)
    fit = ExponentialBSModel(example.drop(kept_back.index)).fit()
    table = held.predictions.loc[kept_back.index]
    last = fit.resid.reindex(dense.data.index).groupby(cells).transform("last")[kept_back.index]
    assert table["step"].tolist() == [1, 2, 3, 4, 5] * 25
    assert_allclose(table["structural"], fit.predict(kept_back))
    assert_allclose(
        table["with_ar"], table["structural"] + fit.params["rho"] ** table["step"] * last
    )
    assert held.sse["with_ar"] == approx(((table["price"] - table["with_ar"]) ** 2).sum())
    assert held.sse.is_monotonic_decreasing
