import pandas as pd
import pytest

import bsbias


@pytest.fixture(scope="session")
def chain():
    return bsbias.simulate_chain(days=30, expiries=2, strikes=15, skew=1).drop(columns="level")


@pytest.fixture(scope="session")
def surface(chain):
    return bsbias.SurfaceModel(chain).fit()


@pytest.fixture(scope="session")
def flat_market():
    """Fit calls whose volatility is given: a Series by time for each underlying."""

    def fit(**volatilities):
        rows = pd.concat(volatilities, names=["underlying", "time"]).rename("true").reset_index()
        rows = rows.merge(pd.DataFrame({"strike": [95.0, 100.0, 105.0]}), how="cross")
        rows = rows.assign(spot=100.0, rate=0.0, maturity=30 / 365)
        price = bsbias.pricing.black_scholes(100, rows["strike"], 30 / 365, 0, rows.pop("true"))
        return bsbias.SurfaceModel(rows.assign(price=price), family="black_scholes").fit()

    return fit
