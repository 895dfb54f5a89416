"""A fit of a simulated chain in format version 3. The files must never be rewritten.

It has a curve of rates, implied forwards, and half a day of appended quotes.
"""

import json
from pathlib import Path

import pandas as pd
from numpy.testing import assert_allclose

import bsbias

SAVED = Path(__file__).parent / "saved"
FIT, NEW = SAVED / "panel_appended_v3.json", pd.read_csv(SAVED / "forecasts_v3.csv")
ROWS = NEW.drop(columns=["predict", "forecast"])


def test_prices_are_those_of_when_it_was_saved():
    assert json.loads(FIT.read_text())["version"] == 3
    results, asked = bsbias.load(FIT), ROWS.drop(columns="price")
    assert_allclose(results.predict(asked), NEW["predict"], rtol=1e-8)
    assert_allclose(results.forecast(asked), NEW["forecast"], rtol=1e-7)


def test_its_last_day_can_be_completed():
    today, tomorrow = (day for _, day in ROWS.groupby("time"))
    forecasts = bsbias.load(FIT).append(today).forecast(tomorrow)
    assert_allclose(forecasts, tomorrow["price"], atol=0.4)
