import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bsbias
from bsbias import pricing
from bsbias.cli import main

TERMS = {"spot": 100.0, "rate": 0.04, "dividend_yield": 0.02}


def book(formula=pricing.black_scholes):
    """Simulated quotes with a known smile, shuffled, and with an index that repeats."""
    levels = [np.arange(80.0, 125, 5), [0.06, 0.2, 0.75], ["call", "put"]]
    data = pd.MultiIndex.from_product(levels, names=["strike", "maturity", "kind"])
    data = data.to_frame(index=False).assign(**TERMS).sample(frac=1, random_state=0)
    data["true"] = 0.45 - 0.002 * (data["strike"] - 100)
    data["price"] = priced(data, formula)
    data = data.assign(bid=0.98 * data["price"], ask=1.02 * data["price"])
    return data.set_axis(data.index // 2)


def priced(data, formula, move=0.0):
    terms = (data[name].to_numpy() for name in ("strike", "maturity", "rate", "true"))
    return formula(100 + move, *terms, kind=data["kind"].to_numpy(), dividend_yield=0.02)


@pytest.mark.parametrize("pricer", ["black_scholes", "american"])
def test_rows_have_their_own_volatility_and_delta_in_the_callers_order(pricer):
    formula = getattr(pricing, pricer)
    data = book(formula)
    rows = bsbias.describe(data, pricer=pricer).rows
    assert rows.index.equals(data.index)
    assert_allclose(rows["implied_volatility"], data["true"], atol=1e-5)
    slope = (priced(data, formula, 0.01) - priced(data, formula, -0.01)) / 0.02
    assert_allclose(rows["delta"], slope, atol=1e-4)
    assert_allclose(rows["relative_spread"], 0.04)


def test_cells_are_the_means_of_a_plain_groupby():
    data = book().reset_index(drop=True)
    ratio = 100 * np.exp(-0.02 * data["maturity"]) / data["strike"]
    keys = ["kind", pd.cut(ratio, [0, 0.9, 0.975, 1.025, 1.1, 9]), "maturity"]
    expected = data.groupby(keys, observed=True).agg(
        rows=("price", "size"), price=("price", "mean"), implied_volatility=("true", "mean")
    )
    found = bsbias.describe(data)
    assert_allclose(found.cells[list(expected)], expected)
    shown = found.table().to_frame().loc["Puts (27 quotes)"].droplevel("statistic").sort_index()
    low = data[(data["kind"] == "put") & (ratio >= 1.1)]
    assert shown.loc[("Price", "1.1 or more"), "All"] == pytest.approx(low["price"].mean())
    assert "itm" not in str(found) + str(found.summary())


def test_rows_that_are_left_out_or_have_no_volatility_are_counted():
    data = book().reset_index(drop=True)
    data.loc[data.query("strike == 80 and kind == 'call'").index[0], "price"] = 5.0
    data.loc[data.query("strike == 100").index[0], ["bid", "ask"]] = 9.0, 8.0
    found = bsbias.describe(data, max_days=100)
    assert found.rows["used"].equals(data["maturity"] < 0.5)
    assert found.rows.loc[~found.rows["used"], ["cell", "delta"]].isna().all(axis=None)
    assert "days to expiry above 100: 18" in " ".join(found.table().notes)
    notes = " ".join(bsbias.describe(data).table().notes)
    assert "omits 1 price on or beyond" in notes
    assert "omits 1 one-sided or crossed quote" in notes


def test_a_put_below_its_floor_is_counted_as_a_call_is():
    data = book().reset_index(drop=True)
    data.loc[data.query("strike == 120 and kind == 'put'").index, "price"] = 5.0
    assert bsbias.describe(data).sample.below_floor == 3


def test_a_sample_with_no_implied_volatility_is_still_counted():
    found = bsbias.describe(book().query("kind == 'call' and strike == 80").assign(price=1.0))
    assert found.cells["implied"].sum() == 0
    assert "Calls (3 quotes)" in str(found)
    assert found.summary().facts["Puts"] == 0


def test_cells_by_delta_hold_their_rows_deltas():
    rows = bsbias.describe(book(), cells=bsbias.Cells(by="delta")).rows
    call_delta = rows["delta"] + (rows["kind"] == "put")
    expected = np.digitize(call_delta, [0.125, 0.375, 0.625, 0.875])
    assert rows["moneyness"].cat.codes.tolist() == expected.tolist()


@pytest.mark.parametrize("by", ["ratio", "delta", "standardized"])
def test_each_of_several_underlyings_is_as_it_would_be_alone(by):
    cells = bsbias.Cells(by=by, maturity="days")
    calm = book().assign(true=0.2)
    calm = calm.assign(price=priced(calm, pricing.black_scholes)).drop(columns=["bid", "ask"])
    parts = {"A": book(), "B": calm, "expired": book().assign(maturity=0.0)}
    data = pd.concat([part.assign(underlying=name) for name, part in parts.items()])
    found = bsbias.describe(data, cells=cells)
    assert found.sample.read == 162
    assert sum(found.sample.left_out.values()) == 54
    for name in "AB":
        assert_allclose(found.cells.loc[name], bsbias.describe(parts[name], cells=cells).cells)
    assert "2 underlyings" in " ".join(found.table().notes)
    assert len(found.summary().tables[-1]) == 2


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    book().to_csv("quotes.csv", index=False)
    assert main(["describe", "quotes.csv", "--json"]) == 0
    assert sum(cell["rows"] for cell in json.loads(capsys.readouterr().out)["cells"]) == 54
    flags = ["--moneyness", "delta", "--label", "tab:1", "-o", "t.tex", "--rows", "rows.csv"]
    assert main(["describe", "quotes.csv", *flags]) == 0
    assert r"\label{tab:1}" in (tmp_path / "t.tex").read_text("utf-8")
    assert_allclose(pd.read_csv("rows.csv")["implied_volatility"], book()["true"])
    assert main(["describe", "quotes.csv", "--rows", "quotes.csv"]) == 1
