"""Every model on whole chains: puts as puts, American exercise, and options on futures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bsbias
from bsbias import pricing
from bsbias.data.sample._panel import arrange
from bsbias.exceptions import DataWarning, UnknownOptionError
from bsbias.models.base._baseline import at_the_money_volatility
from bsbias.models.pricers._choice import (
    AmericanPricer,
)

PRICED = ["BlackScholesModel", "RobustBSModel", "ExponentialBSModel", "DynamicBSModel"]
CASES = [(name, None) for name in [*PRICED, "CEVModel"]] + [(name, "american") for name in PRICED]
RATE, VOLATILITY = 0.06, 0.3
pytestmark = pytest.mark.filterwarnings("ignore::bsbias.exceptions.EstimationWarning")


def chains(formula=pricing.black_scholes, *, future=False, noise=1e-5):
    """Eight simulated days of calls and puts, in no order."""
    rng = np.random.default_rng(0)
    days = pd.bdate_range("2024-01-02", periods=8)
    levels = [days, pd.to_datetime(["2024-04-19", "2024-09-20"]), np.arange(85.0, 120, 5)]
    names = ["time", "expiry", "strike", "kind"]
    data = pd.MultiIndex.from_product([*levels, ["call", "put"]], names=names).to_frame(False)
    years = (data["expiry"] - data["time"]).dt.days / 365
    spot = data["time"].map(pd.Series(100 * np.exp(rng.normal(0, 0.01, 8).cumsum()), days))
    spot *= np.exp(0.1 * years * future)
    own = {"kind": data["kind"], "dividend_yield": RATE * future}
    price = formula(spot, data["strike"], years, RATE, VOLATILITY, **own)
    data = data.assign(rate=RATE, price=price + rng.normal(0, noise, len(data)))
    return data.assign(**{"forward" if future else "spot": spot}).sample(frac=1, random_state=0)


@pytest.mark.parametrize("future", [False, True], ids=["spot", "future"])
@pytest.mark.parametrize(("name", "pricer"), CASES)
def test_puts_are_fitted_forecast_and_saved_as_puts(name, pricer, future, tmp_path):
    data = chains(pricing.american if pricer else pricing.black_scholes, future=future)
    last = data["time"] == data["time"].max()
    old, new = data[~last & (data["strike"] != 85)], data[last]
    options = {"pricer": pricer} if pricer else {}
    results = getattr(bsbias, name)(old, puts="keep", **options).fit()
    assert results.sample.puts_converted == 0
    fitted = results.fittedvalues
    assert_allclose(fitted, old["price"][fitted.index], atol=2e-3)
    assert_allclose(fitted + results.resid, old["price"][fitted.index])
    shown = results.plot_fit().axes[0].dataLim
    assert shown.x1 == pytest.approx(old["price"][fitted.index].max(), rel=0.1)

    results.save(tmp_path / "fit.json")
    loaded = bsbias.load(tmp_path / "fit.json")
    assert str(loaded.summary()) == str(results.summary())
    for rows in (new, new[new["kind"] == "put"], new[new["kind"] == "call"]):
        forecast = loaded.forecast(rows.drop(columns="price"))
        assert_allclose(forecast, rows["price"], atol=2e-3)


def test_a_call_and_a_put_of_one_strike_are_different_contracts():
    data = chains(noise=0.01)
    data["price"] += np.where(data["kind"] == "put", 0.3, -0.3)
    last = data["time"] == data["time"].max()
    simple = {"variance": "constant", "moneyness_effect": None, "maturity_effect": None}
    for model in (
        bsbias.RobustBSModel(data[~last], puts="keep", lag="contract", ar="constant", **simple),
        bsbias.DynamicBSModel(data[~last], puts="keep"),
    ):
        assert_allclose(model.fit().forecast(data[last]), data["price"][last], atol=0.08)


def test_the_baseline_volatility_can_allow_for_exercise():
    panel = arrange(chains(pricing.american), puts="keep")
    assert at_the_money_volatility(panel, AmericanPricer("american")) == pytest.approx(
        VOLATILITY, abs=1e-5
    )
    assert at_the_money_volatility(panel) > VOLATILITY + 0.002


def test_a_formula_can_name_the_kind(tmp_path):
    def dearer_puts(*terms, kind, **own):
        volatility = np.where(kind == "put", 0.4, 0.3)
        return pricing.black_scholes(*terms[:4], volatility, kind=kind, **own)

    data = chains(dearer_puts)
    data["kind"] = data["kind"].map({"call": "C", "put": "P"})
    results = bsbias.BlackScholesModel(data, variance="~ kind", puts="keep").fit()
    assert results.params.to_dict() == pytest.approx(
        {"sigma2": 0.09, "sigma2_kind_put": 0.07}, 1e-4
    )
    results.save(tmp_path / "fit.json")
    puts = data[data["kind"] == "P"]
    assert_allclose(bsbias.load(tmp_path / "fit.json").predict(puts), puts["price"], atol=1e-3)
    with pytest.warns(DataWarning, match='every row is a call. Add puts="keep"'):
        bsbias.BlackScholesModel(data, variance="~ kind")


def test_the_exponential_model_scales_a_put_by_a_factor_of_its_own():
    data = chains()
    years = (data["expiry"] - data["time"]).dt.days / 365
    m = data["spot"] / data["strike"] * np.exp(RATE * years) - 1
    is_put = data["kind"] == "put"
    data["price"] *= np.exp(np.where(is_put, 1.5, 0.4) * m)
    both = bsbias.ExponentialBSModel(data, puts="keep").fit()
    assert_allclose(both.params[["alpha1", "alpha1_put"]], [0.4, 1.1], atol=1e-3)
    slopes = both.class_derivatives().dropna()
    assert slopes["rows"].groupby("kind").sum().tolist() == [112, 112]
    assert_allclose(slopes["d_m"]["put"], 1.5, atol=1e-3)
    assert_allclose(both.class_effects()["m"]["call"], 0.4, atol=1e-3)

    alone = bsbias.ExponentialBSModel(data[is_put], puts="keep").fit()
    assert alone.params["alpha1"] == pytest.approx(1.5, abs=1e-3)
    calls = alone.predict(data[is_put].assign(kind="call"))
    parity = (data["spot"] * m / (1 + m))[is_put]
    assert_allclose(calls, (data["price"][is_put] + parity).clip(lower=0), atol=1e-3)


def test_cev_on_a_future_has_no_drift():
    data = chains(
        lambda f, k, t, r, v, kind, **_: np.exp(-r * t) * _cev(f, k, t, kind), future=True
    )
    results = bsbias.CEVModel(data, puts="keep").fit()
    assert results.params["psi"] == pytest.approx(0.2, abs=1e-4)
    assert results.resid.abs().max() < 1e-4
    with pytest.raises(UnknownOptionError, match="no option pricer="):
        bsbias.CEVModel(data, pricer="american")


def _cev(forward, strike, years, kind):
    local = VOLATILITY * (forward / 100) ** -0.8
    return pricing.cev(forward, strike, years, 0, local, psi=0.2, kind=kind)


@pytest.mark.parametrize("future", [False, True], ids=["spot", "future"])
def test_prices_that_lag_the_underlying_have_one_staleness_for_calls_and_puts(future):
    def stale(spot, strike, years, *terms, **own):
        before = spot.shift(28).fillna(spot)
        return pricing.black_scholes(0.9 * spot + 0.1 * before, strike, years, *terms, **own)

    data = chains(stale, future=future)
    if future:  # an expiry that stops trading is no move in the others' forwards
        data = data[(data["expiry"] < "2024-05") | (data["time"] < "2024-01-08")]
    results = bsbias.DynamicBSModel(data, puts="keep").fit()
    assert results.params["staleness"] == pytest.approx(-0.1, abs=0.02)
