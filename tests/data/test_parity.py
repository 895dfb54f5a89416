"""Forwards from put-call parity, and the parity gap, on simulated chains."""

import numpy as np
import pandas as pd
import pytest

from bsbias import pricing, read_quotes
from bsbias.cli import main
from bsbias.data.sample._parity_gap import parity_gap
from bsbias.data.sample._validate import validate
from bsbias.exceptions import InsufficientDataError

DAYS = pd.bdate_range("2024-03-11", periods=3)
EXPIRIES = pd.to_datetime(["2024-04-05", "2024-06-21", "2024-12-20"])


def simulated(formula=pricing.black_scholes, *, q=0.02, cash=0.0, noise=0.0, expiries=EXPIRIES):
    rows = pd.MultiIndex.from_product(
        [DAYS, expiries, np.arange(85.0, 116, 2.5), ["call", "put"]],
        names=["time", "expiry", "strike", "kind"],
    ).to_frame(index=False)
    rows = rows.assign(spot=89 + rows["time"].dt.day * 1.0, rate=0.05, dividend_yield=q)
    years = (rows["expiry"] - rows["time"]).dt.days / 365
    terms = {"kind": rows["kind"], "dividend_yield": q}
    net = rows["spot"] * np.exp(-q * years)
    if cash:
        wait = (pd.Timestamp("2024-04-02") - rows["time"]).dt.days / 365
        terms |= {"dividend": cash, "ex_dividend": wait}
        rows = rows.assign(dividend=cash, ex_dividend=wait)
        net -= cash * np.exp(-0.05 * wait)
    smile = 0.3 - 0.2 * np.log(rows["strike"] / rows["spot"])
    price = formula(rows["spot"], rows["strike"], years, 0.05, smile, **terms)
    price = price + noise * np.random.default_rng(1).uniform(-1, 1, len(rows))
    return rows.assign(price=np.maximum(price, 0.01), truth=net * np.exp(0.05 * years))


@pytest.fixture(scope="module")
def american():
    return simulated(pricing.american)


def error(frame):
    return (frame["forward"] / frame["truth"] - 1).abs().max()


@pytest.mark.parametrize("stated", [{}, {"spot": 97.0}, {"dividend_yield": 0.0}])
def test_the_implied_forward_ignores_the_stated_spot_and_yield(stated):
    quotes = validate(simulated().assign(**stated), forward="implied", puts="keep")
    assert quotes.sample.used == quotes.sample.read
    expected = quotes.column("truth") * np.exp(-0.05 * quotes.maturity)
    np.testing.assert_allclose(quotes.net_spot, expected, rtol=1e-10)


def test_it_needs_no_spot_and_works_where_the_rate_cannot_be_pinned():
    week = simulated(expiries=pd.to_datetime(["2024-03-15"]), noise=0.02).drop(columns="spot")
    with pytest.raises(InsufficientDataError, match='forward="implied"'):
        read_quotes(week, rate="implied")
    assert error(read_quotes(week, forward="implied")) < 3e-4


def test_the_exercise_premium_is_taken_out_first(american):
    assert error(read_quotes(american, forward="implied")) > 1e-3
    for stale in (1, 1.01):
        data = american.assign(spot=american["spot"] * stale, dividend_yield=0.0)
        assert error(read_quotes(data, forward="implied", exercise="american")) < 2e-5


def test_cash_dividends_stay_and_count_in_the_premium():
    data = simulated(pricing.american, q=0.0, cash=1.5, expiries=EXPIRIES[:2])
    data = data[data["time"] == DAYS[0]]
    found = read_quotes(data, forward="implied", exercise="american")
    assert error(found) < 5e-5
    assert set(found["dividend"]) == {1.5}


def test_an_expiry_without_pairs_keeps_its_rows_and_says_how():
    data = simulated()
    data = data[(data["expiry"] != EXPIRIES[1]) | (data["kind"] == "call")]
    quotes = validate(data.assign(dividend_yield=0.0), forward="implied", puts="keep")
    assert quotes.sample.used == len(data)
    assert error(quotes.frame) < 1e-10
    assert "For 39 rows whose expiry has no put-call pair" in repr(quotes.sample)


def test_a_moment_with_nothing_to_go_on_is_counted():
    data = simulated().drop(columns="spot")
    data = data[(data["time"] != DAYS[0]) | (data["kind"] == "call")]
    assert validate(data, forward="implied", puts="keep").sample.left_out == {
        "no put-call pairs": 39
    }


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_later_quotes_never_change_an_earlier_forward(american, exercise):
    minutes = pd.to_timedelta(american["time"].dt.day * 30, unit="min")
    data = american.assign(time=DAYS[0] + minutes)
    first = data["time"] == data["time"].min()
    data = data[~first | (data["expiry"] != EXPIRIES[2]) | (data["kind"] == "call")]
    whole = read_quotes(data, forward="implied", exercise=exercise)
    early = read_quotes(data.loc[first], forward="implied", exercise=exercise)
    pd.testing.assert_series_equal(whole["forward"][early.index], early["forward"], rtol=1e-13)


@pytest.mark.parametrize("formula", [pricing.black_scholes, pricing.american])
@pytest.mark.parametrize("noise", [0.0, 0.15])
def test_the_gap_is_quiet_on_correct_data(formula, noise):
    gap = parity_gap(validate(simulated(formula, noise=noise)))
    assert gap.problems == []
    assert len(gap.table) == gap.figures["expiries"] == 9


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"spot": lambda d: d["spot"] * 1.01}, "spot"),
        ({"dividend_yield": 0.0}, "dividends"),
        ({"dividend_yield": 0.05}, "dividends"),
        ({"rate": 0.0}, "rate"),
    ],
)
def test_the_gap_names_the_wrong_input(american, wrong, cause):
    (found,) = parity_gap(validate(simulated(noise=0.005).assign(**wrong))).causes
    assert cause in found
    (found,) = parity_gap(validate(american.assign(**wrong))).causes
    assert cause in found


def test_calls_alone_have_no_gap():
    assert parity_gap(validate(simulated().query("kind == 'call'"))) is None


def test_check_warns_of_a_stale_spot_and_its_cure_silences_it(write, capsys):
    path = str(write(simulated().assign(spot=97.0)))
    assert main(["check", path]) == 0
    assert "The spot looks wrong" in (said := capsys.readouterr().err)
    assert "--forward implied" in said
    assert main(["check", path, "--forward", "implied"]) == 0
    assert capsys.readouterr().err == ""
