"""Fits of simulated chains that commit 7f15116 saved. The files must never be rewritten."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bsbias

SAVED = Path(__file__).parent / "saved"
pytestmark = pytest.mark.parametrize("name", ["panel", "panel_appended", "puts", "forwards"])


@pytest.mark.filterwarnings("ignore:1 predicted prices are negative")
def test_prices_are_those_of_the_release(name):
    results, new = bsbias.load(SAVED / f"{name}_v2.json"), pd.read_csv(SAVED / "forecasts_v2.csv")
    terms = ["time", "expiry", "strike", "kind", "rate"]
    rows = new[[*terms, "forward" if name == "forwards" else "spot"]]
    assert_allclose(results.predict(rows), new[f"{name}_predict"], rtol=1e-9)
    # The release's filter had 29 terms. Today's is rebuilt from the file's quotes.
    slack = 0 if name == "puts" else 0.002
    assert_allclose(results.forecast(rows), new[f"{name}_forecast"], rtol=1e-7, atol=slack)


@pytest.mark.filterwarnings("ignore:1 predicted prices are negative")
def test_saving_again_keeps_the_forecasts(name, tmp_path):
    results, new = bsbias.load(SAVED / f"{name}_v2.json"), pd.read_csv(SAVED / "forecasts_v2.csv")
    rows = new.drop(columns=["price", "spot" if name == "forwards" else "forward"])
    expected = results.forecast(rows)
    results.save(tmp_path / "fit.json")
    version = json.loads((tmp_path / "fit.json").read_text())["version"]
    assert version == (2 if name == "puts" else 3)
    assert bsbias.load(tmp_path / "fit.json").forecast(rows).equals(expected)
