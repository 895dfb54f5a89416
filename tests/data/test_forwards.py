import numpy as np
import pandas as pd
import pytest

from bsbias import BlackScholesModel, pricing, read_quotes
from bsbias.data.sample._validate import validate
from bsbias.exceptions import DataError, DataWarning


@pytest.fixture
def futures(chain):
    """Black's prices at a volatility of 0.25, on a future for each expiry."""
    years = (chain["expiry"] - chain["time"]).dt.days / 365
    forward = chain.pop("spot") + 10 * chain["expiry"].dt.month
    price = pricing.black(forward, chain["strike"], years, 0.045, 0.25, kind=chain["kind"])
    return chain.assign(forward=forward, price=price)


def volatility(data, **options):
    return BlackScholesModel(data, **options).fit().params["sigma2"] ** 0.5


def test_a_forward_column_replaces_spot_and_dividends(futures):
    assert volatility(futures.assign(dividend_yield=0.03)) == pytest.approx(0.25)
    quotes = validate(read_quotes(futures))
    assert quotes.on_future
    np.testing.assert_allclose(-np.log(quotes.net_spot / quotes.spot) / quotes.maturity, 0.045)
    kept = quotes.keep(quotes.strike > 1200, "low")
    assert "Black (1976)" in repr(kept.sample)


def test_a_spot_beside_a_forward_is_used_unless_the_forward_is_chosen(futures):
    both = futures.assign(spot=1250.0)
    assert set(validate(both).spot) == {1250}
    for columns in ({"forward": "forward"}, {"spot": None}):
        assert volatility(both, columns=columns) == pytest.approx(0.25)


def test_forwards_as_side_data(futures, write):
    table = futures[["time", "expiry", "forward"]].drop_duplicates()
    series = table.set_index(["time", "expiry"])["forward"]
    bare = futures.drop(columns="forward").assign(spot=1250.0)
    for given in (table, write(table), series, series.to_dict(), futures["forward"]):
        assert volatility(bare, forward=given) == pytest.approx(0.25)
    one = table["time"].iloc[0]
    assert volatility(bare[bare["time"] == one], forward=series[one].to_dict()) == pytest.approx(
        0.25
    )
    june = table["expiry"].max()
    by_date = series.xs(june, level="expiry")
    assert volatility(bare[bare["expiry"] == june], forward=by_date) == pytest.approx(0.25)
    partial = validate(bare, forward=table[table["expiry"] == june], puts="keep")
    assert partial.sample.left_out == {"no recent forward": 30}
    with pytest.raises(DataError, match="of its own expiry"):
        read_quotes(bare, forward=table.assign(expiry=pd.Timestamp("2025-01-17")))
    with pytest.warns(DataWarning, match="one price for 2 expiries"):
        read_quotes(bare[bare["time"] == one], forward=1300)
