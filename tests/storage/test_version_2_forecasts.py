"""Fits of simulated chains that commit 7f15116 saved. The files must never be rewritten."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bsbias
from bsbias.exceptions import DataError

SAVED = Path(__file__).parent / "saved"
each_fit = pytest.mark.parametrize("name", ["panel", "panel_appended", "puts", "forwards"])


@each_fit
@pytest.mark.filterwarnings("ignore:1 predicted prices are negative")
def test_prices_are_those_of_the_release(name):
    results, new = bsbias.load(SAVED / f"{name}_v2.json"), pd.read_csv(SAVED / "forecasts_v2.csv")
    terms = ["time", "expiry", "strike", "kind", "rate"]
    rows = new[[*terms, "forward" if name == "forwards" else "spot"]]
    assert_allclose(results.predict(rows), new[f"{name}_predict"], rtol=1e-9)
    # The release's filter had 29 terms. Today's is rebuilt from the file's quotes.
    slack = 0 if name == "puts" else 0.002
    assert_allclose(results.forecast(rows), new[f"{name}_forecast"], rtol=1e-7, atol=slack)


@each_fit
@pytest.mark.filterwarnings("ignore:1 predicted prices are negative")
def test_saving_again_keeps_the_forecasts(name, tmp_path):
    results, new = bsbias.load(SAVED / f"{name}_v2.json"), pd.read_csv(SAVED / "forecasts_v2.csv")
    rows = new.drop(columns=["price", "spot" if name == "forwards" else "forward"])
    expected = results.forecast(rows)
    results.save(tmp_path / "fit.json")
    version = json.loads((tmp_path / "fit.json").read_text())["version"]
    assert version == (2 if name == "puts" else 3)
    assert bsbias.load(tmp_path / "fit.json").forecast(rows).equals(expected)


def test_appended_quotes_are_all_there_and_can_be_added_to():
    results = bsbias.load(SAVED / "panel_appended_v2.json")
    new = pd.read_csv(SAVED / "forecasts_v2.csv").iloc[:, :8]
    with pytest.raises(DataError, match=r"latest quote already seen \(2024-01-17"):
        results.append(new.assign(time="2024-01-16"))
    hidden = new.iloc[[4, 8]]
    marks = results.append(new.drop(hidden.index)).forecast(hidden.drop(columns="price"))
    assert_allclose(marks, hidden["price"], rtol=0.02)
