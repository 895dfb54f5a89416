import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bsbias
from bsbias._tables._block import Block
from bsbias._tables._table import JournalTable
from bsbias.exceptions import SpecificationError

MARKUP = r"=1+1 <b>&</b> 5% \input{x} $_^ σ ≤ --"


def numbers(rows, columns):
    values = np.random.default_rng(0).normal(0, 100, (rows, columns))
    return pd.DataFrame(values).add_prefix("Row ", axis=0).add_prefix("Column ")


def with_markup():
    values = pd.DataFrame({MARKUP: [-1.5, MARKUP]}, pd.Index([MARKUP, "[b]"], name=MARKUP))
    return JournalTable([Block(values, MARKUP)], caption=MARKUP, notes=[MARKUP])


@pytest.fixture(scope="module")
def fits(_example):
    return [smf.ols(f, _example).fit() for f in ("price ~ strike", "price ~ spot + strike")]


def test_errors_go_beneath_their_values_and_stars_follow_the_pvalues():
    values = pd.DataFrame({"a": [1.234, -0.0001, np.nan], "b": [-12.5, 3, 4]}, list("xyz"))
    pvalues = pd.DataFrame({"a": [0.009, 0.1, 0], "b": [0.049, 0.099, np.nan]}, values.index)
    errors = pd.DataFrame({"a": [0.25, 0.0004], "b": [0.5, 0.5]}, list("xy"))
    table = JournalTable([Block(values, errors=errors, pvalues=pvalues)], caption="Figures")
    assert [line.split() for line in str(table).splitlines()[4:9]] == [
        ["x", "1.23***", "-12.50**"],
        ["(0.25)", "(0.50)"],
        ["y", "0.00", "3.00*"],
        ["(0.0004)", "(0.50)"],
        ["z", "4.00"],
    ]


def test_text_stays_text():
    table = with_markup()
    assert "<b>" not in table.as_html()
    assert r"\input" not in table.as_latex()
    cells = pd.read_csv(io.StringIO(table.as_csv()), header=None, dtype=str).stack().dropna()
    assert not cells.str.startswith("=").any()
    assert "-1.5" in cells.tolist()
    with pytest.raises(SpecificationError, match="label="):
        JournalTable([Block(numbers(1, 1))], caption="", label="a}b")


def test_a_large_table_is_continued_and_loses_nothing():
    values = numbers(70, 23)
    table = JournalTable([Block(values, digits=4)], caption="Large", label="tab:large")
    text, latex = str(table), table.as_latex().replace("$-$", "-")
    assert max(map(len, text.splitlines())) <= 78
    assert latex.count(r"\label") == 1 < latex.count("(continued)")
    assert all(f"{x:.4f}" in text and f"{x:.4f}" in latex for x in values.to_numpy().ravel())


def test_the_format_follows_the_name(fits, tmp_path):
    table = bsbias.regression_table(fits)
    for suffix, start in {"tex": r"\begin{table}", "html": "<meta", "txt": "Regressions"}.items():
        table.save(tmp_path / f"t.{suffix}")
        assert (tmp_path / f"t.{suffix}").read_text("utf-8").startswith(start)
    table.save(tmp_path / "t.csv")
    saved = pd.read_csv(tmp_path / "t.csv", index_col=["row", "statistic"])
    assert saved.loc[("spot", "se"), "price: (2)"] == pytest.approx(fits[1].bse["spot"], rel=1e-13)
    with pytest.raises(SpecificationError, match=r"\.tex"):
        table.save(tmp_path / "t.docx")


def test_regressions_line_up_by_term(fits):
    table = bsbias.regression_table({"Short": fits[0], "Long": fits[1]}, names={"strike": "K"})
    found = table.to_frame().droplevel("panel").droplevel(1, axis=1)
    assert_allclose(found.loc["K", "value"], [fit.params["strike"] for fit in fits])
    assert_allclose(found.loc["Constant", "pvalue"], [fit.pvalues["Intercept"] for fit in fits])
    assert_allclose(found.loc["R²", "value"], [fit.rsquared for fit in fits])
    assert found.loc["spot", "value"].isna().tolist() == [True, False]
    assert "3,700" in str(table)


def test_our_own_fits_and_those_on_arrays_can_be_regressions(example):
    plain = sm.OLS(example["price"].to_numpy(), sm.add_constant(example["spot"].to_numpy())).fit()
    text = str(bsbias.regression_table([plain, bsbias.BlackScholesModel(example).fit()]))
    assert all(word in text for word in ("Constant", "x1", "sigma2"))


@pytest.mark.parametrize("given", [[], [3.0], "fit", [sm.OLS([1, 2], [1, 1])]])
def test_what_is_no_regression_is_refused(given):
    with pytest.raises(SpecificationError, match=r"(?i)regression"):
        bsbias.regression_table(given)


def test_the_robust_grid_has_the_mispricing_with_its_robust_test(example):
    results = bsbias.RobustBSModel(example).fit()
    table, expected = results.table(), results.mispricing()
    found = table.to_frame().loc["Mispricing, in the units of the price"]
    assert_allclose(found.xs("value", level=1).to_numpy().ravel(), expected["mispricing"])
    assert_allclose(found.xs("pvalue", level=1).to_numpy().ravel(), expected["robust_pvalue"])
    errors = bsbias.RobustBSModel(example).fit(cov_type="dependent").mispricing()["se"]
    assert_allclose(found.xs("se", level=1).to_numpy().ravel(), errors)
    assert "otm" not in str(table)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_and_fits_the_page(fits, tmp_path):
    tables = [
        with_markup(),
        bsbias.describe(bsbias.simulate_chain()).table(),
        bsbias.regression_table(fits * 6),
        *(
            JournalTable([Block(v, errors=v.abs(), pvalues=v * 0)], caption="Large")
            for v in (numbers(60, 7), numbers(3, 8), numbers(20, 30))
        ),
    ]
    body = r"\clearpage".join(table.as_latex() for table in tables)
    page = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + body
    (tmp_path / "paper.tex").write_text(page + r"\end{document}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull" not in log
    assert b"too large" not in log
