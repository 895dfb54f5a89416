import numpy as np
import pandas as pd
import pytest

from bsbias import read_quotes
from bsbias.data.sample._validate import validate
from bsbias.exceptions import DataWarning, MissingColumnError, SpecificationError

NAN = np.nan


@pytest.fixture
def offers():
    prices = {"bid": [2, 0, 3, NAN, 2], "ask": [3, 1, 2, 3, 2], "volume": [1, 1, 0, NAN, 1]}
    frame = pd.DataFrame(prices).assign(close=7.0, last=8.0, settle=9.0)
    return frame.assign(spot=50, strike=50, maturity=0.5, rate=0.04)


def test_a_bad_quote_never_falls_back_on_the_last_price(offers):
    quotes = read_quotes(offers)
    np.testing.assert_array_equal(quotes["price"], [2.5, NAN, NAN, NAN, 2])
    assert quotes["left_out"].dtype == "category"
    counts = {"missing bid or ask": 1, "zero bid": 1, "crossed quote": 1}
    assert validate(quotes).sample.left_out == counts


def test_an_infinite_quote_is_missing(offers):
    quotes = read_quotes(offers[:2].assign(bid=[np.inf, 1], ask=[3, np.inf]))
    assert set(quotes["left_out"]) == {"missing bid or ask"}
    assert quotes["price"].isna().all()


def test_a_trade_comes_first_and_a_traded_close_last(offers):
    assert set(read_quotes(offers.assign(trade_price=6.0))["price"]) == {6}
    closes = offers.drop(columns="ask")
    np.testing.assert_array_equal(read_quotes(closes)["price"], [7, 7, NAN, NAN, 7])
    with pytest.warns(DataWarning, match="no volume"):
        read_quotes(closes.drop(columns="volume"))


@pytest.mark.parametrize(
    ("price", "first"), [("mid", 2.5), ("last", 8), ("settlement", 9), ("ask", 3), ("model", 4)]
)
def test_price_overrides(price, first, offers):
    assert read_quotes(offers.assign(price=1.0, model=4), price=price)["price"][0] == first


def test_an_absent_price_lists_those_on_offer(offers):
    with pytest.raises(MissingColumnError, match="offers mid, close, last, settlement, bid, ask"):
        read_quotes(offers, price="trade")


def test_rows_to_predict_need_no_price(chain, offers):
    unpriced = read_quotes(chain.drop(columns="price"), min_price=1, drop_arbitrage=True)
    assert len(validate(unpriced, need_price=False)) == 30
    assert len(validate(offers, need_price=False)) == 5


@pytest.mark.parametrize(
    ("options", "reason", "rejected"),
    [
        ({"min_volume": 11}, "volume below 11", "volume < 11"),
        ({"min_price": 30}, "price below 30", "price < 30"),
        ({"min_days": 38}, "days to expiry below 38", "days < 38"),
        ({"max_days": 100}, "days to expiry above 100", "days > 100"),
        ({"min_moneyness": 0.95}, "S/K below 0.95", "strike == 1350"),
        ({"max_moneyness": 1.05}, "S/K above 1.05", "strike == 1150"),
        ({"max_spread": 0.05}, "spread above 0.05", "price < 40"),
        ({"min_minutes": 1000 / 60}, "under 16.67 minutes after the open", "volume < 10"),
        ({"min_minutes": 35, "open_time": "9:00"}, "under 35 minutes after the open", "volume < 3"),
    ],
)
def test_each_screen_is_counted(options, reason, rejected, chain):
    chain = chain.assign(bid=chain["price"] - 1, ask=chain["price"] + 1)
    chain["days"] = (chain["expiry"] - chain["time"]).dt.days
    chain["time"] += pd.to_timedelta(34_200 + 100 * chain["volume"], unit="s")
    expected = chain.eval(rejected)
    assert 0 < expected.sum() < len(chain)
    assert (read_quotes(chain, **options)["left_out"].notna() == expected).all()
    assert validate(chain, puts="parity", **options).sample.left_out == {reason: expected.sum()}


def test_arbitrage_bounds_hold_for_both_kinds(chain):
    chain.loc[[0, 9, 2, 3], "price"] = [100.0, 80.0, 1260.0, 1201.0]
    reasons = read_quotes(chain, drop_arbitrage=True)["left_out"].dropna()
    assert reasons.str.split().str[-1].to_dict() == {
        **dict.fromkeys([0, 9], "floor"),
        **dict.fromkeys([2, 3], "ceiling"),
    }


@pytest.mark.parametrize("name", ["warrants_per_share", "Warrants Per Share"])
def test_arbitrage_bounds_allow_for_the_conversion_ratio(name, chain):
    chain.loc[[0, 2], "price"] = [100.0, 1260.0]
    warrants = chain.assign(price=chain["price"] / 4, **{name: 4.0})
    warrants.loc[4, name] = NAN
    assert read_quotes(warrants, drop_arbitrage=True)["left_out"].dropna().to_dict() == {
        0: "below the no-arbitrage floor",
        2: "above the no-arbitrage ceiling",
        4: "no warrants_per_share to screen by",
    }


def test_duplicates_spare_the_first_and_other_roots(chain):
    frame = pd.concat([chain.assign(root="XYZ"), chain[:3].assign(root=["XYZ", "XYZ", "XYZ1"])])
    reasons = read_quotes(frame, drop_duplicates=True)["left_out"]
    assert np.flatnonzero(reasons == "duplicate").tolist() == [60, 61]


def test_screens_add_up_over_readings_and_survive_saving(chain, write):
    screened = write(read_quotes(chain, min_volume=3))
    sample = validate(screened, puts="parity", min_volume=6).sample
    assert sample.left_out == {"volume below 3": 2, "volume below 6": 3}


@pytest.mark.parametrize("option", ["min_volume", "max_spread", "min_minutes"])
def test_a_screen_without_its_column_is_refused(option, chain):
    with pytest.raises(MissingColumnError, match=f"{option}= needs"):
        read_quotes(chain.drop(columns="volume"), **{option: 1})


@pytest.mark.parametrize(
    "options",
    [
        {"min_volume": -1},
        {"min_price": "cheap"},
        {"max_age": NAN},
        {"min_days": 9, "max_days": 2},
        {"dayfirst": "yes"},
        {"decimal": ";"},
        {"timezone": "Atlantis"},
        {"encoding": "runes"},
        {"columns": ["price"]},
        {"rate_quote": "bps"},
        {"open_time": "dawn"},
        {"rate": NAN},
        {"spot": True},
        {"time": "soon"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_bad_options_are_named(options, chain):
    with pytest.raises(SpecificationError, match=next(iter(options))):
        read_quotes(chain[:4], **options)
