import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bsbias
from bsbias.data.sample._panel import arrange
from bsbias.data.sample._series import recur
from bsbias.exceptions import DataWarning, SpecificationError


def chain(spot=100.0, days=30, **columns):
    frame = pd.DataFrame({"spot": spot, "days": days, **columns})
    expiry = pd.Timestamp("2024-01-02") + pd.to_timedelta(frame.pop("days"), unit="D")
    defaults = {"time": pd.Timestamp("2024-01-02"), "strike": 100.0, "rate": 0.02, "price": 12.0}
    return frame.assign(expiry=expiry, **{k: v for k, v in defaults.items() if k not in frame})


def classes(data, **options):
    panel = arrange(data, **options)
    return panel.quotes.restore(np.array(panel.grid.cell_names)[panel.cells]).tolist()


def test_moneyness_edges_fall_on_sriplungs_sides():
    found = classes(chain(spot=[90, 90.01, 97.5, 97.51, 102.5, 102.51, 109.99, 110]))
    expected = ["otm", "near_otm", "near_otm", "atm", "atm", "near_itm", "near_itm", "itm"]
    assert found == [f"{name}_feb2024" for name in expected]


def test_months_up_to_eight_and_then_days():
    days = [30, 31, 60, 90, 120, 180, 181, 240, 270, 300]
    assert classes(chain(days=days[:3])) == ["atm_feb2024", "atm_feb2024", "atm_mar2024"]
    expected = ["to30d", "to60d", "to60d", "to90d", "to180d", "to180d", *["over180d"] * 5]
    assert classes(chain(days=[*days, 400])) == [f"atm_{name}" for name in expected]


def test_own_edges():
    cells = bsbias.Cells(moneyness=[1.0], maturity=[45])
    assert classes(chain(spot=[95, 105], days=[45, 46]), cells=cells) == ["m1_to45d", "m2_over45d"]
    with pytest.raises(SpecificationError, match="rising"):
        bsbias.Cells(moneyness=[1.1, 0.9])


@given(st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=1, max_size=40))
def test_a_cell_runs_by_time_then_expiry_then_strike_then_input(rows):
    time, days, strike = np.array(rows).T
    time = pd.Timestamp("2024-01-02") + pd.to_timedelta(time, unit="D")
    panel = arrange(chain(days=days + 40, time=time, strike=strike + 99.0))
    assert panel.quotes.position.tolist() == sorted(range(len(rows)), key=rows.__getitem__)
    assert panel.starts.sum() == 1


@given(st.lists(st.tuples(st.sampled_from([0, 0.5, -0.9, 1]), st.floats(-9, 9)), max_size=50))
def test_the_recursion_by_doubling_is_the_loop(steps):
    expected = [0]
    for carry, add in steps:
        expected.append(carry * expected[-1] + add)
    assert_allclose(recur(*np.reshape(steps, (-1, 2)).T), expected[1:], atol=1e-9)


def test_edges_that_look_like_years_get_a_warning(example):
    with pytest.warns(DataWarning, match="in days"):
        arrange(example, cells=bsbias.Cells(maturity=[0.25, 0.5]))


def two_regimes():
    """Simulated calls at a volatility of 20% on one date, and of 60% on the next."""
    strike, volatility = np.tile(np.arange(70.0, 140, 2), 2), np.repeat([0.2, 0.6], 35)
    time = pd.to_datetime(np.repeat(["2024-01-02", "2024-01-03"], 35))
    price = bsbias.pricing.black_scholes(100, strike, 0.25, 0.02, volatility)
    columns = {"time": time, "strike": strike, "price": price, "true": volatility}
    return pd.DataFrame(columns).assign(spot=100.0, rate=0.02, maturity=0.25)


@pytest.mark.parametrize("by", ["delta", "standardized"])
def test_moneyness_in_units_of_volatility_follows_each_dates_level(by):
    data, cells = two_regimes(), bsbias.Cells(by=by)
    measure = np.log(100 * np.exp(0.005) / data["strike"]) / (data["true"] * 0.5)
    if by == "delta":
        measure = bsbias.pricing.greeks(100, data["strike"], 0.25, 0.02, data["true"]).delta
    names = np.array(["otm", "near_otm", "atm", "near_itm", "itm"])
    expected = [f"{name}_to180d" for name in names[np.digitize(measure, cells.moneyness)]]
    assert classes(data, cells=cells) == expected
    far = (data["strike"] - 100).abs() > 12
    assert classes(data.assign(price=data["price"] * (1 + far)), cells=cells) == expected


def test_a_training_sample_does_not_know_later_volatilities():
    panel = arrange(two_regimes(), cells=bsbias.Cells(by="delta"))
    first = panel.keep(panel.quotes.time == panel.quotes.time.min(), "later")
    assert_allclose(first.grid.volatility(panel.quotes), 0.2)


@pytest.mark.parametrize("model", [bsbias.PanelBSModel, bsbias.BlackScholesModel])
def test_cells_by_delta_survive_saving_and_class_rows_without_prices(model, tmp_path):
    data = bsbias.simulate_chain(days=12, skew=0.5)
    last = data["time"] == data["time"].max()
    results = model(data[~last], cells=bsbias.Cells(by="delta", maturity="days")).fit()
    results.save(tmp_path / "fit.json")
    loaded, new = bsbias.load(tmp_path / "fit.json"), data[last & (data["kind"] == "call")]
    assert '"version": 3' in (tmp_path / "fit.json").read_text()
    assert "call delta cut at 0.125" in loaded.summary().facts["Cells"]
    assert loaded.predict(new.drop(columns="price")).equals(results.predict(new))


@pytest.mark.parametrize(
    "options", [{"by": "gamma"}, {"by": "delta", "moneyness": [25, 75]}, {"moneyness": [-1, 1]}]
)
def test_edges_must_suit_the_measure(options):
    with pytest.raises(SpecificationError, match=r"by=|edges must"):
        bsbias.Cells(**options)
