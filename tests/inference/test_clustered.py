import numpy as np
import pytest
from pytest import approx
from scipy.linalg import fractional_matrix_power

from bsbias.inference import _clustered
from bsbias.inference._clustered import cluster, degrees_of_freedom


def clustered(x, y, codes):
    basis, triangle = np.linalg.qr(x)
    residuals = y - basis @ (basis.T @ y)
    return cluster("group", codes, basis.__getitem__, residuals), np.linalg.inv(triangle)


@pytest.mark.parametrize("elements", [200_000, 1])
def test_the_covariance_is_bell_and_mccaffreys(elements, monkeypatch):
    monkeypatch.setattr(_clustered, "_ELEMENTS", elements)
    rng = np.random.default_rng(0)
    codes = rng.permutation(np.repeat([0, 1, 2, 4, 5, 7], [700, 40, 60, 90, 300, 50]))
    x = np.column_stack([np.ones(len(codes)), rng.normal(size=(len(codes), 2)) + codes[:, None]])
    y = rng.normal(size=len(codes)) + rng.normal(size=8)[codes]
    bread = np.linalg.inv(x.T @ x)
    residuals, meat = y - x @ bread @ x.T @ y, np.zeros((3, 3))
    for code in np.unique(codes):
        own = x[codes == code]
        adjust = fractional_matrix_power(np.eye(len(own)) - own @ bread @ own.T, -0.5).real
        score = own.T @ adjust @ residuals[codes == code]
        meat += np.outer(score, score)
    way, root = clustered(x, y, codes)
    assert way.count == 6
    assert root @ way.meat @ root.T == approx(bread @ meat @ bread)


@pytest.mark.parametrize("count", [2, 9, 400])
def test_a_mean_of_equal_clusters_has_students_degrees_of_freedom(count):
    codes = np.repeat(np.arange(count), 3)
    y = np.random.default_rng(1).normal(size=len(codes))
    way, root = clustered(np.ones((len(codes), 1)), y, codes)
    assert degrees_of_freedom([way], root) == approx([count - 1])
    means = y.reshape(count, 3).mean(axis=1)
    assert (root @ way.meat @ root.T).item() == approx(means.var(ddof=1) / count, rel=0.003)


def test_an_effect_counts_only_its_own_clusters():
    codes = np.repeat(np.arange(30), 4)
    x = np.column_stack([codes == 0, (codes > 0) & (codes < 4), codes >= 4]).astype(float)
    way, root = clustered(x, np.random.default_rng(2).normal(size=120), codes)
    assert way.rests_on_one(root).tolist() == [True, False, False]
    assert way.degrees(root)[1:] == approx([2, 25])


@pytest.mark.parametrize("rows", [5, 30])
def test_among_many_regressors_the_correction_is_still_bell_and_mccaffreys(rows):
    rng, clusters = np.random.default_rng(0), 400
    codes = np.repeat(np.arange(clusters), rows)
    design = np.eye(100)[(codes + rng.integers(0, 2, len(codes))) % 100]
    basis, residuals = np.linalg.qr(design)[0], rng.normal(size=len(codes))
    scores = []
    for block, own in zip(np.split(basis, clusters), np.split(residuals, clusters), strict=True):
        sizes, axes = np.linalg.eigh(np.eye(rows) - block @ block.T)
        scores.append(own @ (axes / np.sqrt(sizes)) @ axes.T @ block)
    way = cluster("", codes, basis.__getitem__, residuals)
    np.testing.assert_allclose(way.meat, np.transpose(scores) @ scores, atol=1e-9)
