import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bsbias

METHODS = ["mispricing", "volatility", "residuals", "fit", "autocorrelation"]


@pytest.fixture(scope="module")
def results(_example):
    corner = (_example["spot"] / _example["strike"] <= 0.9) & (_example["expiry"].dt.month == 10)
    return bsbias.RobustBSModel(_example[~corner]).fit()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", METHODS)
def test_plots_draw_on_the_given_axes_and_label_them(results, name):
    figure = Figure()
    ax = figure.subplots()
    assert getattr(results, f"plot_{name}")(ax=ax) is figure
    assert all([ax.get_xlabel(), ax.get_ylabel(), ax.get_title("left")])
    assert not plt.get_fignums()


def test_the_heat_map_marks_significant_and_empty_cells(results):
    table, ax = results.mispricing(), results.plot_mispricing().axes[0]
    texts = [text.get_text() for text in ax.texts]
    rejected = table[["pvalue", "robust_pvalue"]] < 0.05
    assert [text.endswith(("*", "+", "?")) for text in texts] == rejected.any(axis=1).tolist()
    assert rejected["robust_pvalue"][[text.endswith("*") for text in texts]].all()
    assert texts.index("empty") == 4
    assert_allclose(ax.images[0].get_array().filled(np.nan).ravel(), table["mispricing"])


def test_residuals_share_a_scale_with_black_scholes_errors(results):
    left, right = results.plot_residuals("maturity").axes
    assert left.get_ylim() == right.get_ylim()
    assert_allclose(np.sort(right.collections[0].get_offsets()[:, 1]), np.sort(results.wresid))


def test_far_rows_are_counted_and_do_not_squeeze_the_rest(example):
    example.loc[:2, "strike"] = 5.0
    example.loc[:2, "price"] = example["spot"] - 5
    ax = bsbias.BlackScholesModel(example).fit().plot_residuals().axes[0]
    assert ax.get_xlim()[1] < 1
    assert "3 rows lie beyond" in ax.get_xlabel()


def test_the_first_autocorrelation_is_rho(results):
    errors, innovations = results.plot_autocorrelation().axes[0].lines[:2]
    assert_allclose([errors.get_ydata()[0], innovations.get_ydata()[0]], [0.66, 0], atol=0.03)


def test_many_rows_are_drawn_as_a_density():
    results = bsbias.BlackScholesModel(bsbias.simulate(rows=40_000)).fit()
    cloud = results.plot_residuals().axes[0].collections[0]
    assert cloud.get_array().sum() == 40_000


def test_studies_plot(example):
    lines = bsbias.backtest(example, models=["surface"]).plot_losses().axes[0].lines
    assert [line.get_label() for line in lines] == ["surface", "last_iv"]
    assert len(bsbias.holdout(example).plot_fit().axes[0].collections) == 3


def test_a_pdf_has_truetype_fonts(results, tmp_path):
    results.plot_mispricing().savefig(tmp_path / "figure.pdf")
    content = (tmp_path / "figure.pdf").read_bytes()
    assert b"/FontFile2" in content
    assert b"/Type3" not in content
