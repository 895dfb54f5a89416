import io
import json
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bsbias
from bsbias.cli import main


@pytest.fixture
def run(example, tmp_path, monkeypatch, capsys):
    """Run a command beside quotes.csv, and give its output, or its errors if it fails."""
    monkeypatch.chdir(tmp_path)
    example.to_csv("quotes.csv", index=False)

    def command(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()[status]

    return command


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bsbias", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "backtest" in done.stdout
    assert "numpy" not in done.stderr


def test_demo_then_report(run, tmp_path):
    assert "are simulated" in run("demo -o demo.csv")
    assert run("report demo.csv -o demo.html") == "Wrote demo.html\n"
    assert "Which model does better?" in (tmp_path / "demo.html").read_text("utf-8")


def test_fit_as_json(run, example):
    found = json.loads(run("fit quotes.csv --json --ar none --groups date --min-volume 3"))
    results = bsbias.RobustBSModel(example[example["volume"] >= 3], ar=None).fit(cov_type="cluster")
    assert found["bse"] == approx(results.bse.to_dict())
    assert (found["sample"]["read"], len(found["mispricing"])) == (3700, 25)


@pytest.mark.parametrize("model", ["exponential", "dynamic", "cev", "black_scholes"])
def test_every_model_gives_json(run, model):
    assert json.loads(run(f"fit quotes.csv --model {model} --json"))["converged"] is True


def test_a_summary_takes_its_format_from_the_files_name(run, tmp_path):
    run("fit quotes.csv -o fit.tex")
    assert r"\toprule" in (tmp_path / "fit.tex").read_text()


def test_the_constant_volatility_test(run, example):
    found = json.loads(run("test quotes.csv --json"))["cell"]
    assert found["fvalue"] == approx(bsbias.constant_volatility_test(example)["cell"].fvalue)
    assert "One variance for each group" in run("test quotes.csv --across maturity")


def test_save_then_predict(run, example):
    example[:3400].to_csv("old.csv", index=False)
    example[3400:].drop(columns="price").to_csv("new.csv", index=False)
    run("fit old.csv --model exponential --save fit.json")
    table = pd.read_csv(io.StringIO(run("predict fit.json new.csv")))
    expected = bsbias.ExponentialBSModel(example[:3400]).fit().forecast(example[3400:])
    assert_allclose(table["mean"], expected)


def test_backtest(run):
    found = json.loads(run("backtest quotes.csv --model dynamic --steps 1 --json"))
    assert [row["model"] for row in found["losses"]] == ["last_iv", "dynamic"]


def test_by_group_keeps_text_as_text(run, example):
    example.assign(underlying=["=1+1", "B"] * 1850).to_csv("two.csv", index=False)
    assert "fit_groups" in run("fit two.csv", status=1)
    table = pd.read_csv(io.StringIO(run("fit two.csv --by underlying")))
    assert table[["underlying", "nobs"]].to_numpy().tolist() == [["'=1+1", 1850], ["B", 1850]]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit quotes.csv --variance smile", "--variance smile is not known"),
        ("fit quotes.csv -o fit.xlsx", "cannot write a .xlsx"),
        ("fit quotes.csv --by week -o fit.tex", "cannot write a .tex"),
        ("report quotes.csv -o report.pdf", "in .html"),
        ("fit quotes.csv --model exponential --ar none", "does not take --ar"),
        ("fit quotes.csv -o quotes.csv", "would replace"),
        ("fit quotes.csv --save no/such/folder.json", "no/such/folder.json"),
        ("test quotes.csv --seed -1", "seed"),
        ("predict quotes.csv quotes.csv", "not a saved fit"),
    ],
)
def test_errors_are_one_message(run, line, words):
    message = run(line, status=1)
    assert message.startswith("bsbias: error: ")
    assert words in message
