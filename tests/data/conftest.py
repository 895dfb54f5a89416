import numpy as np
import pandas as pd
import pytest

from bsbias.data.sample._validate import validate
from bsbias.pricing import black_scholes


@pytest.fixture(scope="session")
def _chain():
    """Three days of made-up calls and puts on an index, with prices in eighths."""
    rows = pd.MultiIndex.from_product(
        [
            pd.to_datetime(["2024-03-11", "2024-03-12", "2024-03-13"]).as_unit("us"),
            pd.to_datetime(["2024-04-19", "2024-06-21"]).as_unit("us"),
            [1150.0, 1200.0, 1250.0, 1300.0, 1350.0],
            ["call", "put"],
        ],
        names=["time", "expiry", "strike", "kind"],
    ).to_frame(index=False)
    rows["spot"] = 1240.5 + 1.25 * rows["time"].dt.day
    years = (rows["expiry"] - rows["time"]).dt.days / 365
    call = black_scholes(rows["spot"], rows["strike"], years, 0.045, 0.25)
    parity = rows["spot"] - rows["strike"] * np.exp(-0.045 * years)
    rows["price"] = np.round(8 * np.where(rows["kind"] == "put", call - parity, call)) / 8
    return rows.assign(rate=0.045, volume=np.arange(1.0, 61.0))


@pytest.fixture
def chain(_chain):
    return _chain.copy()


@pytest.fixture
def write(tmp_path):
    """Save text, bytes or a frame (as CSV, with pandas' options), and return the path."""

    def save(contents, name="quotes.csv", **options):
        path = tmp_path / name
        if isinstance(contents, pd.DataFrame):
            contents.to_csv(path, index=False, **options)
        else:
            path.write_bytes(contents.encode(**options) if isinstance(contents, str) else contents)
        return path

    return save


@pytest.fixture
def assert_reads_as_chain(_chain):
    """Assert that a source gives a model the very arrays that `chain` does."""

    def check(source, **options):
        expected = validate(_chain, puts="parity")
        found = validate(source, puts="parity", **options)
        assert found.sample == expected.sample
        for name in ("price", "net_spot", "strike", "maturity", "rate", "is_put"):
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-12)

    return check


@pytest.fixture(scope="session")
def priced():
    """Make calls listed with a spot of 100, and priced at a volatility of 0.2 to ``ends``."""

    def make(times=("2024-03-12",), expiry="2024-06-21", *, ends=None, spot=100.0, **terms):
        rows = pd.MultiIndex.from_product(
            [pd.to_datetime(list(times)), np.arange(96.0, 105)], names=["time", "strike"]
        ).to_frame(index=False)
        years = (pd.Timestamp(ends or expiry) - rows["time"]) / pd.Timedelta("365D")
        price = black_scholes(spot, rows["strike"], years, terms.pop("rate", 0.04), 0.2, **terms)
        return rows.assign(expiry=pd.Timestamp(expiry), spot=100.0, price=price)

    return make


@pytest.fixture(scope="session")
def assert_right():
    """Assert that every row in use implies a volatility of 0.2, and return the sample."""

    def check(data, *, tolerance=1e-6, **options):
        quotes = validate(data, **{"rate": 0.04} | options)
        terms = (quotes.net_spot, quotes.strike, quotes.maturity, quotes.rate)
        np.testing.assert_allclose(black_scholes(*terms, 0.2), quotes.price, atol=tolerance)
        return quotes.sample

    return check
