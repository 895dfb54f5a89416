import csv
import io

import pytest
from statsmodels.iolib.summary2 import summary_col

import bsbias

ANALYSES = {
    "robust": lambda data: bsbias.RobustBSModel(data, variance="cell").fit(cov_type="cluster"),
    "formula": lambda data: bsbias.BlackScholesModel(data, variance="~ cr(m, df=4) * T").fit(),
    "exponential": lambda data: bsbias.ExponentialBSModel(data).fit(),
    "dynamic": lambda data: bsbias.DynamicBSModel(data).fit(),
    "cev": lambda data: bsbias.CEVModel(data[:500]).fit(),
    "tests": bsbias.constant_volatility_test,
    "test": lambda data: bsbias.constant_volatility_test(data, across="cell"),
    "specifications": bsbias.compare_specifications,
    "conventional": bsbias.conventional_approaches,
    "holdout": bsbias.holdout,
    "backtest": lambda data: bsbias.backtest(data, steps=1),
}


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.EstimationWarning")
@pytest.mark.parametrize("unit", [1, 1e4])
@pytest.mark.parametrize("name", ANALYSES)
def test_every_summary_fits_a_terminal_and_exports(example, name, unit):
    example[["price", "spot", "strike"]] *= unit
    summary = ANALYSES[name](example.assign(underlying="long name " * 12)).summary()
    assert max(map(len, str(summary).splitlines())) <= 80
    assert "nan" not in str(summary).split()
    assert summary.as_html().count("<table") == len(summary.tables) + 1
    assert summary.as_latex().count(r"\begin{tabular}") == len(summary.tables) + 1
    assert next(csv.reader(io.StringIO(summary.as_csv()))) == [summary.title]


def test_the_summary_names_its_rules_and_keeps_every_digit_in_csv(example):
    results = bsbias.RobustBSModel(example, lag="contract").fit()
    text = str(results.summary())
    for words in (
        "previous quote of the contract",
        "by month of expiry",
        "volatility",
        "Mispricing",
    ):
        assert words in text
    rows = {row[0]: row for row in csv.reader(io.StringIO(results.summary().as_csv())) if row}
    assert float(rows["rho"][1]) == results.params["rho"]


@pytest.mark.parametrize(
    ("ticker", "export", "shown"),
    [
        ("<b>", "as_html", "&lt;b&gt;"),
        (r"\input{x}_&", "as_latex", r"\textbackslash{}input\{x\}\_\&"),
        ("=1+1", "as_csv", ",'=1+1"),
    ],
)
def test_the_users_text_stays_text(example, ticker, export, shown):
    summary = bsbias.BlackScholesModel(example.assign(underlying=ticker)).fit().summary()
    assert shown in getattr(summary, export)()


def test_statsmodels_summary_col(example):
    fits = [bsbias.RobustBSModel(example).fit(), bsbias.ExponentialBSModel(example).fit()]
    table = summary_col(fits, stars=True, model_names=["robust", "exponential"]).tables[0]
    assert table.loc["rho", "robust"] == f"{fits[0].params['rho']:.4f}***"
    assert table.loc["gamma1", "robust"] == ""
