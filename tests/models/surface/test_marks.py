import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from models.surface.markets import RATE, black_scholes, heston, noisy, options, quoted, years
from numpy.testing import assert_allclose

import bsbias
from bsbias import SurfaceModel, pricing
from bsbias.exceptions import (
    InsufficientDataError,
    MissingColumnError,
    MultipleUnderlyingsError,
    PredictionWarning,
    SpecificationError,
)


@pytest.fixture(scope="module")
def exact():
    return SurfaceModel(quoted(options())).fit()


@pytest.fixture(scope="module")
def days():
    """Three days whose volatilities are 0.2, 0.3 and 0.4."""
    return [
        quoted(options(time=f"2024-01-0{day}", days=[60]), black_scholes, volatility=day / 10)
        for day in (2, 3, 4)
    ]


def test_hestons_greeks_are_recovered(exact):
    rows = options(days=[91, 182], strikes=range(84, 113, 4))
    marks, step = exact.marks(rows), 0.05
    up, here, down = (heston(rows, 100 + move) for move in (step, 0, -step))
    assert_allclose(marks["delta"], (up - down) / (2 * step), atol=1e-3)
    assert_allclose(marks["gamma"], (up - 2 * here + down) / step**2, rtol=0.03)
    # Theta needs the term structure between expiries, which three of them give only roughly.
    assert_allclose(marks["theta"], (heston(rows, elapsed=1e-4) - here) / 1e-4, atol=0.45)


@pytest.mark.parametrize("family", ["flexible", "black_scholes"])
def test_black_scholes_greeks_are_recovered(family):
    chain = quoted(options(), black_scholes, dividend_yield=0.02).assign(dividend_yield=0.02)
    marks = SurfaceModel(chain, family=family).fit().marks()
    terms = chain["spot"], chain["strike"], years(chain), RATE, 0.2
    truth = pricing.greeks(*terms, kind=chain["kind"], dividend_yield=0.02)
    for name in ("delta", "gamma", "vega", "theta"):
        values = getattr(truth, name)
        assert_allclose(marks[name], values, atol=0.01 * np.abs(values).max(), err_msg=name)


def test_greeks_on_a_future():
    rows = options()
    chain = quoted(rows, black_scholes, dividend_yield=RATE).rename(columns={"spot": "forward"})
    marks = SurfaceModel(chain, family="black_scholes").fit().marks()
    truth = pricing.greeks(
        100, chain["strike"], years(chain), RATE, 0.2, kind=chain["kind"], dividend_yield=RATE
    )
    assert_allclose(marks["delta"], truth.delta, atol=2e-4)
    assert_allclose(marks["theta"], truth.theta, atol=0.01)


def test_gamma_is_never_negative():
    surface = SurfaceModel(noisy(quoted(options()), size=0.1)).fit()
    rows = options(days=[1, 10, 30, 100, 900], strikes=np.geomspace(5, 900, 300))
    marks = surface.marks(rows)
    assert marks["gamma"].min() >= 0
    assert marks[["price", "volatility", "delta", "theta"]].notna().all(axis=None)


def test_the_density_is_hestons(exact):
    density = exact.density("2024-04-02")
    strikes, forward = density.index.to_numpy(), 100 * np.exp(RATE * 91 / 365)
    assert np.trapezoid(density, strikes) == pytest.approx(1, abs=1e-3)
    assert np.trapezoid(density * strikes, strikes) == pytest.approx(forward, rel=1e-3)
    calls = [heston(options([91], strikes + move)[::2]) for move in (0.05, 0, -0.05)]
    truth = (calls[0] - 2 * calls[1] + calls[2]) / 0.05**2 * forward / 100
    assert_allclose(density, truth, atol=0.02 * truth.max())
    assert exact.density(days=91, strikes=[100]).iloc[0] == pytest.approx(
        np.interp(100, strikes, truth), rel=0.02
    )


def test_a_quote_is_judged_by_a_fit_without_it():
    chain = noisy(quoted(options(days=[91], strikes=range(76, 121, 4))), size=0.03)
    row = chain.query("strike == 76 and kind == 'put'").index[0]
    chain.loc[row, ["price", "bid", "ask"]] *= 1.3
    flexible = SurfaceModel(chain).fit()
    marks = flexible.marks()
    without = SurfaceModel(chain.query("strike != 76")).fit().predict(chain).loc[row]
    assert abs(marks["held_out"][row] - without) < abs(marks["price"][row] - without) / 2
    assert marks["signal"][row] == "rich"
    assert marks["edge"][row] == pytest.approx(chain["bid"][row] - marks["held_out"][row])
    pd.testing.assert_series_equal(flexible.marks(chain)["held_out"], marks["held_out"])
    assert (marks.query("signal == 'fair'")["edge"] == 0).all()


def test_each_row_has_the_latest_surface_and_never_a_later_one(days):
    surface = SurfaceModel(pd.concat(days[:2])).fit()
    times = ["2024-01-09", "2024-01-01", "2024-01-03", "2024-01-02"]
    rows = pd.concat([options([40], [100], time)[:1] for time in times]).set_axis(list("abcd"))
    with pytest.warns(PredictionWarning, match="no surface by their time: 1"):
        prices = surface.predict(rows)
    assert list(prices.index) == list("abcd")
    assert_allclose(prices, black_scholes(rows, np.array([0.3, np.nan, 0.3, 0.2])), rtol=2e-3)
    assert surface.smile(time="2024-01-02", strikes=[100])["volatility"].iloc[0] == pytest.approx(
        0.2, abs=1e-3
    )
    with pytest.raises(InsufficientDataError, match="The first is of 2024-01-02"):
        surface.density(time="2023-12-01")


@pytest.mark.parametrize(
    ("implied", "spotless"),
    [(None, False), ("forward", False), ("forward", True), ("rate", False), ("rate", True)],
)
def test_a_rows_own_price_plays_no_part(implied, spotless):
    reading = {implied: "implied"} if implied else {}
    past, new = (
        quoted(options(time=day), dividend_yield=0.02) for day in ("2024-01-02", "2024-01-03")
    )
    if spotless:
        past, new = past.drop(columns="spot"), new.drop(columns="spot")
    surface = SurfaceModel(past, **reading).fit()
    prices = surface.predict(new)
    dearer = new.assign(price=new["price"] + (new["kind"] == "call"))
    assert prices.equals(surface.predict(dearer))
    assert prices.equals(surface.predict(new.drop(columns="price")))
    assert_allclose(prices, new["price"], atol=0.01)
    assert len(surface.append(new).periods) == 2


def test_several_underlyings(days):
    both = pd.concat([days[0].assign(underlying="A"), days[1].assign(underlying="B")]).sample(
        frac=1, random_state=0
    )
    surface = SurfaceModel(both, family="black_scholes").fit()
    assert surface.params.index.names == ["underlying", "time"]
    assert_allclose(
        surface.params["volatility"].droplevel("time")[["A", "B"]], [0.2, 0.3], atol=1e-5
    )
    assert_allclose(surface.predict(both), both["price"], atol=1e-4)
    assert surface.marks()["underlying"].equals(both["underlying"])
    more = surface.append(
        pd.concat([days[1].assign(underlying="A"), days[0].assign(underlying="C")])
    )
    assert len(more.periods) == 4
    with pytest.raises(MissingColumnError, match="Say which"):
        surface.predict(days[2])
    with pytest.raises(MultipleUnderlyingsError, match="not of 'Z'"):
        surface.predict(days[2].assign(underlying="Z"))


def test_a_snapshot_with_maturities_and_no_dates():
    chain = quoted(options())
    chain = chain.assign(maturity=years(chain)).drop(columns=["time", "expiry"])
    surface = SurfaceModel(chain).fit()
    assert_allclose(surface.predict(chain), chain["price"], atol=3e-3)
    assert len(surface.forwards) == 3
    assert "snapshot" in str(surface.summary())
    with pytest.raises(SpecificationError, match="days="):
        surface.density("2024-03-15")


def test_arbitrages_in_the_quotes_are_counted():
    chain = quoted(options(), black_scholes)
    chain = chain.assign(bid=chain["price"] - 0.005, ask=chain["price"] + 0.005)
    assert not SurfaceModel(chain).fit().arbitrages().any(axis=None)
    row = chain.query("strike == 104 and kind == 'call'").index[1]
    chain.loc[row, ["price", "ask"]] += 0.1
    counts = SurfaceModel(chain).fit().arbitrages().iloc[0]
    assert counts[counts > 0].to_dict() == {"butterfly": 1}
    chain.loc[row, ["price", "bid", "ask"]] += 2.5
    counts = SurfaceModel(chain).fit().arbitrages().iloc[0]
    assert counts.tolist() == [2, 1, 1, 2, 1, 1]


def test_plots_show_the_quotes_and_the_surface():
    chain = bsbias.simulate_chain(days=1, skew=0.8, spread=0.04)
    chain.loc[chain.query("kind == 'put' and strike < 95").index[-1], ["price", "bid", "ask"]] *= 4
    surface = SurfaceModel(chain).fit()
    axes = surface.plot_smile(chain["expiry"].max()).axes[0]
    labels = axes.get_legend_handles_labels()[1]
    assert {"Bid to ask", "Puts", "Calls", "Faulty, not fitted", "Surface"} <= set(labels)
    assert "volatility" in surface.plot_surface().axes[1].get_ylabel()
    plt.close("all")


def test_a_days_close_is_not_known_that_morning(days):
    surface = SurfaceModel(pd.concat(days[:2])).fit()
    rows = options([60], [100], "2024-01-03").assign(
        time=pd.to_datetime(["2024-01-03 10:00", "2024-01-03 16:00"])
    )
    assert_allclose(surface.marks(rows)["volatility"], [0.2, 0.3], atol=2e-3)


def test_quotes_later_than_their_surface_are_warned_of(days):
    surface = SurfaceModel(days[1]).fit()
    with pytest.warns(PredictionWarning, match="append them first"):
        marks = surface.marks(days[2])
    with pytest.warns(PredictionWarning, match="no surface by their time"):
        assert surface.marks(days[0]).columns.equals(marks.columns)


def test_a_smile_allows_for_a_cash_dividend():
    paid = pd.DataFrame({"ex_date": ["2024-03-01"], "amount": 3.0})
    rows = options(days=[30, 182])
    net = 100 - 3 * np.exp(-RATE * 59 / 365)
    chain = quoted(rows.assign(spot=np.where(years(rows) > 0.2, net, 100)), black_scholes)
    surface = SurfaceModel(chain.assign(spot=100.0), dividends=paid).fit()
    for count, spot in ((50, 100), (70, net), (400, net)):
        forward = 100 / surface.smile(days=count, strikes=[100])["moneyness"].iloc[0]
        assert forward == pytest.approx(spot * np.exp(RATE * count / 365), rel=1e-5)
