"""However a fit's quotes were read, it forecasts the same after saving and loading."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bsbias
from bsbias._options._reading import ReadOptions
from bsbias.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::bsbias.exceptions.BSBiasWarning")

CHAIN = bsbias.simulate_chain(days=5, seed=3).query("90 <= strike <= 110")
CHAIN = CHAIN[["time", "expiry", "strike", "kind", "spot", "rate", "price"]]
CHAIN = CHAIN.assign(bid=CHAIN["price"] * 0.99, ask=CHAIN["price"] * 1.01, volume=5)
LAST = CHAIN["time"] == CHAIN["time"].max()
SPOTS = CHAIN.groupby("time")["spot"].first()
RATES = pd.Series(np.linspace(0.03, 0.05, len(SPOTS)), SPOTS.index.rename("date"))
FORWARDS = CHAIN.groupby(["time", "expiry"])["spot"].first() * 1.004
CASH = pd.DataFrame({"ex_date": [SPOTS.index[-1] + pd.Timedelta(days=3)], "amount": [0.4]})
CURVE = {"1M": 0.03, "3M": 0.04, "1Y": 0.05}


def csv(table, folder, name="side.csv"):
    table.to_csv(folder / name)
    return folder / name


def halves(folder):
    return [
        csv(part.rename("rate"), folder, f"r{len(part)}.csv") for part in (RATES[:2], RATES[2:])
    ]


def day_first(data):
    dates = {name: data[name].dt.strftime("%d/%m/%Y") for name in ("time", "expiry")}
    return data.assign(**dates)


# Each case has the options, then the columns that they stand in for or a change to the quotes.
def coded(data):
    return data.drop(columns="kind").assign(division=np.where(data["kind"] == "put", 1, 2))


CASES = {
    "rate": ({"rate": 0.03}, "rate"),
    "rate in NumPy": ({"rate": np.float32(0.03)}, "rate"),
    "rate as a Decimal": ({"rate": Decimal("0.03")}, "rate"),
    "rate as text": ({"rate": "3.5%", "rate_quote": "discount"}, "rate"),
    "curve": ({"rate": CURVE}, "rate"),
    "curve by years": ({"rate": {0.1: 0.03, 1: 0.05}}, "rate"),
    "curve as a Series": ({"rate": pd.Series(CURVE, name="zero")}, "rate"),
    "curve as a table": ({"rate": pd.DataFrame({"days": [30, 365], "rate": [3, 5]})}, "rate"),
    "curves by date": ({"rate": pd.DataFrame({"3M": RATES, "1Y": RATES + 0.01})}, "rate"),
    "rates by date": ({"rate": RATES}, "rate"),
    "rates by datetime.date": ({"rate": dict(zip(RATES.index.date, RATES, strict=True))}, "rate"),
    "rates by text": ({"rate": {f"{d:%Y-%m-%d}": r for d, r in RATES.items()}}, "rate"),
    "rates as records": ({"rate": RATES.rename("rate").reset_index().to_dict("records")}, "rate"),
    "stale rates": ({"rate": RATES[:1].shift(-30, "D"), "max_age": np.inf}, "rate"),
    "rates by row": ({"rate": 0.02 + CHAIN["strike"] / 1e4}, "rate"),
    "rates as an array": ({"rate": np.full((~LAST).sum(), 0.03)}, ""),
    "rates in a file": (lambda f: {"rate": csv(RATES.rename("rate"), f)}, "rate"),
    "rates in files": (lambda f: {"rate": halves(f)}, "rate"),
    "rates by pattern": (lambda f: {"rate": str(halves(f)[0].with_name("r*.csv"))}, "rate"),
    "rates in an open file": ({"rate": io.StringIO(RATES.rename("rate").to_csv())}, "rate"),
    "implied rate": ({"rate": "implied"}, "rate"),
    "yield": ({"dividends": "2%"}, ""),
    "yields by date": ({"dividends": RATES * 50, "dividend_quote": "percent"}, ""),
    "cash dividends": ({"dividends": CASH}, ""),
    "cash by ex-date": ({"dividends": {CASH["ex_date"][0]: 0.4}, "dividend_quote": "cash"}, ""),
    "spots": ({"spot": SPOTS, "bars": "end"}, "spot"),
    "spots under two headers": ({"spot": SPOTS.to_frame(("Close", "SIMULATED"))}, "spot"),
    "spots in a file": (lambda f: {"spot": str(csv(SPOTS, f))}, "spot"),
    "forwards": ({"forward": FORWARDS.rename("forward").reset_index()}, "spot"),
    "forwards by pair": ({"forward": FORWARDS.to_dict()}, "spot"),
    "implied forward": ({"forward": "implied"}, ""),
    "implied forward alone": ({"forward": "implied"}, "spot"),
    "implied American forward": ({"forward": "implied", "exercise": "american"}, ""),
    "columns": ({"columns": {"spot": "Level"}}, lambda d: d.rename(columns={"spot": "Level"})),
    "kinds": ({"kinds": {1: "put", 2: "call"}}, coded),
    "kinds by their prices": ({}, coded),
    "scale": ({"scale": {"strike": "cents"}}, lambda d: d.assign(strike=100 * d["strike"])),
    "price": ({"price": "ask"}, "price"),
    "clock": ({"time": "15:45", "market": "us", "timezone": "America/New_York"}, ""),
    "in coins": ({"quoted_in": "underlying"}, lambda d: d.assign(price=d["price"] / d["spot"])),
    "dates": ({"dayfirst": np.True_, "decimal": ".", "encoding": "utf-8"}, day_first),
    "flags": ({"keep_adjusted": True, "drop_arbitrage": True, "drop_duplicates": True}, ""),
    "screens": ({"min_volume": 1, "min_price": 0.5, "max_spread": 0.1, "open_time": "09:00"}, ""),
    "limits": ({"min_days": 2, "max_days": np.inf, "min_moneyness": 0.92, "max_moneyness": 2}, ""),
}


@pytest.mark.parametrize("case", CASES)
def test_forecasts_survive_saving(case, tmp_path):
    options, change = CASES[case]
    options = options(tmp_path) if callable(options) else options
    data = change(CHAIN) if callable(change) else CHAIN.drop(columns=change.split())
    results = bsbias.PanelBSModel(data[~LAST], cells="days", **options).fit()
    new, file = data[LAST], io.StringIO()
    asked = new.drop(columns=["price", "bid", "ask"], errors="ignore")
    results.save(file)
    expected = [results.predict(new), results.forecast(asked)]
    for path in tmp_path.iterdir():
        path.unlink()
    bsbias.load(io.StringIO(file.getvalue())).save(again := io.StringIO())
    loaded = bsbias.load(io.StringIO(again.getvalue()))
    found = [loaded.predict(new), loaded.forecast(asked)]
    assert np.isfinite(found).all()
    assert_allclose(found, expected, rtol=1e-10)


def test_every_option_has_a_case(tmp_path):
    tried = {name for o, _ in CASES.values() for name in (o(tmp_path) if callable(o) else o)}
    assert ReadOptions.__annotations__.keys() - tried == {"expiry", "sheet", "min_minutes"}


def test_an_option_that_cannot_be_stored_is_named(tmp_path):
    path = csv(RATES.rename("rate"), tmp_path)
    results = bsbias.BlackScholesModel(CHAIN, rate=path).fit()
    path.unlink()
    with pytest.warns(DataWarning, match="saved without its rate="):
        results.save(tmp_path / "fit.json")
