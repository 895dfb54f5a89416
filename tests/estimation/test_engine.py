"""The engine's shortcuts, each against the slow way."""

from dataclasses import replace

import numpy as np
import pytest
from dense import DenseModel
from numpy.testing import assert_allclose

import bsbias
from bsbias.estimation.solver._curvature import Curvature
from bsbias.estimation.solver._quadratic import Quadratic
from bsbias.estimation.solver._tangent import Tangent

pytestmark = pytest.mark.filterwarnings("ignore::bsbias.exceptions.EstimationWarning")
GROUPED = [{}, {"lag": "contract"}, {"weights": "spot", "variance": "constant"}]


def built(rows=600, **options):
    spec = bsbias.RobustBSModel(bsbias.simulate(rows=rows), **options)._spec
    return spec.problem, spec.starts()[1]


def assert_same_products(found, expected, tolerance):
    scale = np.sqrt(np.abs(np.diag(expected)))
    assert_allclose(found / np.outer(scale, scale), expected / np.outer(scale, scale), 0, tolerance)


@pytest.mark.parametrize("options", GROUPED)
@pytest.mark.parametrize("rows", [600, 17_000])
def test_cross_products_are_those_of_the_whole_jacobian(rows, options):
    problem, params = built(rows, **options)
    whole = np.column_stack(problem.linearize(params))
    assert_same_products(problem.cross_products(params), whole.T @ whole, 1e-11)


@pytest.mark.parametrize("options", GROUPED)
def test_a_tangent_is_exact_in_all_but_the_variance(options):
    problem, params = built(**options)
    tangent, moved = Tangent(problem), params.copy()
    tangent.touch(params)
    rest = slice(problem.terms[0][1].stop, None)
    moved[rest] += np.random.default_rng(0).normal(0, 0.1, len(moved[rest]))
    assert_same_products(tangent.cross_products(moved), problem.cross_products(moved), 1e-10)


@pytest.mark.parametrize("options", [*GROUPED, {"ar": "~ m"}, {"ar": None}])
def test_newtons_curvature_is_the_derivative_of_the_slope(options):
    problem, params = built(**options)
    slopes = [
        problem.cross_products(params - step)[-1, :-1]
        - problem.cross_products(params + step)[-1, :-1]
        for step in 1e-6 * np.eye(len(params))
    ]
    found = problem.cross_products(params)[:-1, :-1] + Curvature(problem)(params)
    assert_same_products(found, np.array(slopes) / 2e-6, 1e-4)


@pytest.mark.parametrize("rank", [4, 5])
def test_a_step_is_least_squares_at_any_rank(rank):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(30, rank)) @ rng.normal(size=(rank, 5)), rng.normal(size=30)
    whole = np.column_stack([x, y])
    model = Quadratic(whole.T @ whole, np.full(5, 1e-12))
    fitted = x @ np.linalg.lstsq(x, y)[0]
    assert model.rank == rank
    assert_allclose(x @ model.step(), fitted, atol=1e-8)
    assert_allclose([model.decrement, model.gain(model.step())], fitted @ fitted)


def test_another_response_shares_nothing_that_depends_on_it():
    problem, params = built()
    y, size = problem.y * 1.1, problem.size
    other, fresh = problem.with_response(y), replace(problem, y=y)
    assert other.size == pytest.approx(1.1 * size)
    assert_allclose(other.cross_products(params), fresh.cross_products(params))


@pytest.mark.parametrize("lag", ["cell", "contract"])
def test_a_large_fit_takes_few_passes(lag):
    data = bsbias.simulate(rows=6000, seed=3)
    results = bsbias.RobustBSModel(data, lag=lag).fit()
    assert results.converged
    assert results._estimate.passes <= 6
    assert results.ssr == pytest.approx(2 * DenseModel(data, lag).by_scipy(ftol=1e-13).cost, 1e-9)


def test_a_variance_on_its_bound_does_not_make_the_descent_crawl():
    data = bsbias.simulate(rows=900, seed=1)
    drift = np.cumsum(np.random.default_rng(2).normal(0, 0.03, 900))
    deep = data["spot"] / data["strike"] >= 1.1
    data.loc[deep, "price"] = (data["spot"] - data["strike"] - 0.5 + drift)[deep]
    for results in bsbias.compare_specifications(data).results.values():
        assert results.converged
        assert results._estimate.passes < 600
