"""Fits of simulated chains that commit 7f15116 saved. The files must never be rewritten."""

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
    assert_allclose(results.forecast(rows), new[f"{name}_forecast"], rtol=1e-7)
