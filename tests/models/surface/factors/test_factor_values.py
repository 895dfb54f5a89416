import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import norm

import bsbias
from bsbias import pricing
from bsbias.exceptions import SpecificationError
from bsbias.models.surface.factors import _series

MONTH = 30 / 365
HESTON = {"v0": 0.04, "kappa": 2, "theta": 0.05, "sigma": 0.5, "rho": -0.7}


def quotes(volatility, days=(20, 50, 110), deviations=(-3.5, 2.5), strikes=25):
    z, years = (x.ravel() for x in np.meshgrid(np.linspace(*deviations, strikes), days))
    years = years / 365
    strike = 100 * np.exp(0.2 * z * np.sqrt(years))
    call = pricing.black_scholes(100, strike, years, 0, volatility(strike, years))
    terms = pd.DataFrame({"strike": strike, "maturity": years, "spot": 100, "rate": 0})
    kind = np.where(strike < 100, "put", "call")
    return terms.assign(kind=kind, price=call - np.maximum(100 - strike, 0))


def flat(strike, years):
    return 0.2


def heston(strike, years):
    price = pricing.heston(100, strike, years, 0, **HESTON)
    return pricing.implied_volatility(price, 100, strike, years, 0)


def factors(data, days=30, **options):
    return bsbias.SurfaceModel(data, **options).fit().factors(days).iloc[0]


@pytest.mark.parametrize(("family", "tolerance"), [("flexible", 2.5e-3), ("heston", 2e-5)])
def test_the_factors_of_a_heston_market(family, tolerance):
    def at_delta(delta):
        def excess(strike):
            spread = heston(strike, MONTH) * np.sqrt(MONTH)
            return norm.cdf(np.log(100 / strike) / spread + spread / 2) - delta

        return heston(brentq(excess, 90, 108), MONTH)

    level, put, call = heston(100, MONTH), at_delta(0.75), at_delta(0.25)
    truth = [level, put - call, (put + call) / 2 - level, heston(100, 3 * MONTH) - level]
    found = factors(quotes(heston), family=family)
    assert found.iloc[:4].tolist() == approx(truth, abs=tolerance)
    variance = 0.05 - 0.01 * -np.expm1(-2 * MONTH) / (2 * MONTH)
    assert found["model_free_volatility"] == approx(np.sqrt(variance), abs=1.5e-3)


def test_the_moments_are_those_of_mertons_cumulants():
    jumps = {"jump_intensity": 3.0, "jump_mean": -0.05, "jump_std": 0.04}

    def merton(strike, years):
        price = pricing.merton(100, strike, years, 0, 0.2, **jumps)
        return pricing.implied_volatility(price, 100, strike, years, 0)

    found = factors(quotes(merton, (30, 60), (-7, 4), 45), family="merton")
    second, third, fourth = (3 * MONTH * norm.moment(n, -0.05, 0.04) for n in (2, 3, 4))
    variance = 0.04 * MONTH + second
    assert found["model_free_skewness"] == approx(third / variance**1.5, abs=5e-3)
    assert found["model_free_kurtosis"] == approx(3 + fourth / variance**2, abs=0.02)


def test_black_scholes_has_no_shape():
    found = factors(quotes(flat), family="black_scholes")
    assert found.iloc[:7].tolist() == approx([0.2, 0, 0, 0, 0.2, 0, 3], abs=1e-3)
    assert found["skew"] == found["skew_se"] == 0


@pytest.mark.parametrize("bids", [0.0, -1.0])
def test_cboes_example(market, bids):
    path = market.parent / "reference" / "vix_example.csv"
    if not path.exists():
        pytest.skip("the worked example of Cboe's white paper is not beside the market data")
    wide = pd.read_csv(path)
    sides = [
        wide.assign(kind=kind, bid=wide[f"{kind}_bid"], ask=wide[f"{kind}_ask"])
        for kind in ("call", "put")
    ]
    data = pd.concat(sides, ignore_index=True).eval("maturity = minutes / 525600")
    data = data.eval("price = (bid + ask) / 2").assign(spot=1962.9)[data["bid"] > bids]
    columns = ["maturity", "rate", "strike", "kind", "bid", "ask", "price", "spot"]
    assert 100 * factors(data[columns])["model_free_volatility"] == approx(13.69, abs=0.15)


@pytest.mark.parametrize(
    ("options", "days", "present"),
    [
        ({}, 400, 0),
        ({}, 5, 0),
        ({"days": (50,)}, 30, "level skew curvature volatility skewness kurtosis"),
        ({"deviations": (-0.2, 0.2), "strikes": 5}, 30, "level slope"),
        ({"deviations": (-1.2, 1.2)}, 30, "level skew curvature slope volatility"),
        ({"deviations": (1.0, 2.5)}, 30, 0),
    ],
)
def test_what_the_quotes_do_not_reach_is_missing(options, days, present):
    table = bsbias.SurfaceModel(quotes(flat, **options)).fit().factors(days)
    found = table.iloc[0]
    assert [name.split("_")[-1] for name in found.iloc[:7].dropna().index] == (
        present or ""
    ).split()
    assert found.iloc[7:].notna().tolist() == found.iloc[:7].notna().tolist()
    assert "missing in 1 of 1 periods" in table.attrs["notes"][0]


def test_the_errors_match_the_scatter_of_repeated_quotes():
    rng = np.random.default_rng(0)

    def noisy(strike, years):
        return 0.2 + 0.004 * rng.standard_normal(len(strike))

    days = pd.bdate_range("2024-01-02", periods=50)
    data = pd.concat(quotes(noisy, deviations=(-2.5, 2.5), strikes=15).assign(time=d) for d in days)
    table = bsbias.SurfaceModel(data).fit().factors().to_numpy()
    ratios = table[:, :7].std(axis=0) / np.median(table[:, 7:], axis=0)
    assert ((ratios > 0.4) & (ratios < 1.3)).all(), ratios
    assert ratios[:2] == approx(1, abs=0.3)


def test_append_measures_only_the_new_periods(chain, surface, monkeypatch):
    days = chain["time"].unique()
    first = bsbias.SurfaceModel(chain[chain["time"] <= days[1]]).fit()
    first.factors()
    expected, calls, measure = surface.factors()[:3], [], _series.measure
    monkeypatch.setattr(_series, "measure", lambda *a, **k: calls.append(1) or measure(*a, **k))
    pd.testing.assert_frame_equal(first.append(chain[chain["time"] == days[2]]).factors(), expected)
    assert len(calls) == 1


def test_the_plot_draws_the_factors_in_points(surface):
    axes = surface.plot_factors(["skew", "level"]).axes
    assert axes[0].lines[0].get_ydata() == approx(100 * surface.factors()["skew"], nan_ok=True)
    with pytest.raises(SpecificationError, match="must name factors"):
        surface.plot_factors("slope")


@pytest.mark.parametrize("days", [0, -1, np.nan, "30", True])
def test_days_must_be_a_positive_number(surface, days):
    with pytest.raises(SpecificationError, match="positive number"):
        surface.factors(days)
