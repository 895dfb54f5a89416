import json

import pandas as pd
import pytest
from pytest import approx

import bsbias
from bsbias.cli import main
from bsbias.cli._flags import as_flags

OWN = """
from bsbias import pricing

def doubled(spot, strike, maturity, rate, volatility, **more):
    return pricing.black_scholes(spot, strike, maturity, rate, 2 * volatility, **more)
"""


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    """Run ``bsbias fit`` on a simulated chain, and give its output, or its errors if it fails."""
    monkeypatch.chdir(tmp_path)
    bsbias.simulate_chain(days=10, skew=0.8).to_csv("chain.csv", index=False)
    (tmp_path / "own.py").write_text(OWN)

    def command(flags, status=0):
        assert main(["fit", "chain.csv", *flags.split()]) == status
        return capsys.readouterr()[status]

    return command


def test_the_panel_model_gives_what_python_gives(fit):
    flags = "--model panel --effects moneyness --span 1D --placebo 3 --seed 4"
    found = json.loads(fit(f"{flags} --json --save fit.json"))
    results = bsbias.PanelBSModel("chain.csv", effects="moneyness", span="1D").fit()
    assert found["sample"]["used"] == len(pd.read_csv("chain.csv"))
    assert [row["effect"] for row in found["mispricing"]] == approx(
        results.mispricing()["effect"].tolist()
    )
    assert [row["volatility"] for row in found["volatility"]] == approx(results.volatility.tolist())
    assert found["tests"]["moneyness"]["pvalue"] < 0.01
    assert found["placebo"]["rates"]["cells"] == approx(results.placebo(3, seed=4).rate)
    assert bsbias.load("fit.json").params.to_dict() == approx(found["params"])
    assert "in 3 placebo samples" in " ".join(fit(flags).split())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--model panel --cov-type hc1", "Choose one of 'long_run'"),
        ("--model panel --lag cell", "does not take --lag"),
        ("--model panel --weights spot", "does not take --weights"),
        ("--model panel --ar none", "does not take --ar"),
        ("--model panel --placebo 0", "1 or more samples"),
        ("--model panel --placebo 5 --by date", "cannot go with --by"),
        ("--model panel --seed 1", "--seed is for --placebo"),
        ("--effects cell", "--model robust does not take --effects. Add --model panel"),
        ("--placebo 5", "Add --model panel"),
        ("--model cev --pricer american", "does not take --pricer"),
        ("--pricer own.py:absent", "own.py has no function 'absent'"),
        ("--pricer absent.py:doubled", "cannot be loaded: FileNotFoundError"),
        ("--pricer own.py:doubled --save fit.json", "cannot be saved"),
    ],
)
def test_a_flag_that_does_not_suit_the_model_is_named(fit, flags, words):
    assert words in fit(flags, status=1)


def test_a_pricer_may_be_named_or_be_a_function(fit):
    def variance(pricer):
        flags = f"--model black_scholes --puts keep --pricer {pricer} --json"
        return json.loads(fit(flags))["params"]["sigma2"]

    assert 4 * variance("own.py:doubled") == approx(variance("black_scholes"), rel=1e-5)
    assert variance("bsbias.pricing:american") == approx(variance("american"), rel=1e-4)


def test_the_covariance_may_be_in_any_case(fit):
    assert json.loads(fit("--model black_scholes --cov-type hc1 --json"))["cov_type"] == "HC1"


@pytest.mark.parametrize(
    ("name", "model"), [("panel", bsbias.PanelBSModel), ("robust", bsbias.RobustBSModel)]
)
@pytest.mark.filterwarnings("ignore::bsbias.exceptions.BSBiasWarning")
def test_the_table_is_pythons(fit, tmp_path, name, model):
    table = model("chain.csv").fit().table(caption="Smile")
    shown = fit(f"--model {name} --table --caption Smile")
    assert shown.split("Notes:")[0] == table.as_text().split("Notes:")[0]
    fit(f"--model {name} --label tab:smile -o table.tex")
    assert r"\label{tab:smile}" in (tmp_path / "table.tex").read_text()


def test_a_table_that_cannot_be_given_is_refused(fit):
    assert "--model panel or robust" in fit("--model cev --table", 1)
    assert "--table cannot go with --by" in fit("--table --by week", 1)
    assert "--table cannot go with --placebo" in fit("--model panel --table --placebo 2", 1)


def test_advice_is_all_flags_or_all_python(fit):
    assert "use --cov-type in_sample." in " ".join(fit("--model panel").split())
    flags = ["--cov-type", "--maxiter", "--by"]
    assert as_flags('model.fit(cov_type="HAC", maxiter=9)', flags) == "--cov-type HAC --maxiter 9"
    assert as_flags("Allow more (maxiter=9).", flags) == "Allow more (--maxiter 9)."
    for python in ('Use Cells(by="ratio").', "Use fit(maxiter=9, other=1).", "Call fit()."):
        assert as_flags(python, flags) == python
