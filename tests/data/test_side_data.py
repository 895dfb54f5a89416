import numpy as np
import pandas as pd
import pytest

from bsbias import read_quotes
from bsbias.data.market._dividends import ToBeForecast
from bsbias.data.sample._validate import validate
from bsbias.exceptions import (
    AmbiguousDataError,
    DataError,
    DataWarning,
    InsufficientDataError,
    MissingColumnError,
    SpecificationError,
    UnitsError,
)
from bsbias.pricing import black_scholes


def dated(values, name=None):
    return pd.Series(list(values.values()), pd.to_datetime(list(values)), name=name)


def by_day(quotes, name):
    return quotes.groupby("time")[name].first().tolist()


def bill(percent, days=91):
    """The continuous rate of a bill, from its price."""
    return -np.log(1 - percent / 100 * days / 360) * 365 / days


def test_spots_come_from_the_close_and_not_the_adjusted_close(chain, write, assert_reads_as_chain):
    closes = chain.groupby("time")["spot"].first().rename_axis("Date")
    table = pd.DataFrame({"Open": 1.0, "Close": closes, "Adj Close": 2.0})[::-1]
    aware = closes.tz_localize("America/New_York")
    yahoo = write("Price,Close\nTicker,XYZ\nDate,\n" + closes.to_csv(header=False), "yahoo.csv")
    files = (yahoo, write(table.reset_index()))
    for spot in (
        closes,
        aware,
        closes.to_dict(),
        table,
        *files,
        chain["spot"],
        list(chain["spot"]),
    ):
        assert_reads_as_chain(chain.drop(columns="spot"), spot=spot)


def test_spots_are_never_from_the_future_nor_stale(chain):
    spot = dated({"2024-03-08": 1.0, "2024-03-14": 2.0})
    with pytest.warns(DataWarning, match="40 of 60 quotes take their spot from an earlier date"):
        quotes = read_quotes(chain, spot=spot)
    np.testing.assert_array_equal(by_day(quotes, "spot"), [1, 1, np.nan])
    assert quotes["left_out"].value_counts().to_dict() == {"no recent spot": 20}
    with pytest.raises(DataError, match=r"2024-03-08 to 2024-03-14.*2024-03-11.*max_age=0"):
        read_quotes(chain, spot=spot, max_age=0)


def test_a_close_is_not_known_during_its_day(chain):
    closes = dated({"2024-03-08": 1.0, "2024-03-11": 2.0})
    rows = chain[:2].assign(time=pd.to_datetime(["2024-03-11 10:00", "2024-03-11 16:00"]))
    with pytest.warns(DataWarning, match="earlier date"):
        assert read_quotes(rows, spot=closes)["spot"].tolist() == [1, 2]
    ticks = dated({"2024-03-11 09:59": 3.0, "2024-03-11 10:01": 4.0, "2024-03-11 16:01": 5.0})
    assert read_quotes(rows, spot=ticks)["spot"].tolist() == [3, 4]
    assert read_quotes(chain[:1], spot=ticks)["spot"].tolist() == [5]


def test_spots_go_by_underlying(chain):
    rows = chain[:3].assign(underlying=["^AAA", "BBB", "CCC"])
    table = pd.DataFrame({"ticker": ["bbb", "AAA"], "date": "2024-03-11", "close": [2.0, 1.0]})
    np.testing.assert_array_equal(read_quotes(rows, spot=table)["spot"], [1, 2, np.nan])
    for spot in (50, table[:1].drop(columns="ticker")):
        with pytest.raises(AmbiguousDataError, match="holds 3 underlyings"):
            read_quotes(rows, spot=spot)
    with pytest.raises(AmbiguousDataError, match="two values for 2024-03-11"):
        read_quotes(chain, spot=table.drop(columns="ticker"))


def test_one_spot_or_time_does_not_suit_several_days(chain):
    with pytest.warns(DataWarning, match="one price for quotes on 3 dates"):
        read_quotes(chain, spot=1250)
    with pytest.raises(SpecificationError, match="its own times"):
        read_quotes(chain, time="2024-03-11")


def test_no_rate_lists_the_ways_to_give_one(chain):
    with pytest.raises(MissingColumnError, match=r"0\.04.*FRED.*curve.*implied"):
        read_quotes(chain.drop(columns="rate"))


@pytest.mark.parametrize(
    ("rate", "quote", "expected"),
    [
        (-0.005, None, -0.005),
        ("0.04", None, 0.04),
        ("4.5%", None, 0.045),
        (4.5, "percent", 0.045),
        (4.5, "yield", np.log(1.0225**2)),
        ("4.5%", "discount", bill(4.5)),
        (None, "percent", 0.00045),
    ],
)
def test_one_rate(rate, quote, expected, chain):
    np.testing.assert_allclose(read_quotes(chain, rate=rate, rate_quote=quote)["rate"], expected)


@pytest.mark.parametrize(
    ("name", "convert"),
    [
        ("DTB3", bill),
        ("DTB6", lambda percent: bill(percent, 182)),
        ("DGS3MO", lambda percent: 2 * np.log(1 + percent / 200)),
        ("SOFR", lambda percent: 365 * np.log(1 + percent / 36_000)),
        ("rate (%)", lambda percent: percent / 100),
    ],
)
def test_published_rates_even_near_zero(name, convert, chain, write):
    path = write(f"DATE,{name}\n2024-03-11,0.05\n2024-03-12,.\n2024-03-13,0.07\n2024-03-14,0.2\n")
    expected = convert(np.array([0.05, 0.05, 0.07]))
    np.testing.assert_allclose(by_day(read_quotes(chain, rate=path), "rate"), expected)


def test_unnamed_rates_go_by_their_size(chain):
    def rate_from(value, name=None, **options):
        return read_quotes(chain, rate=dated({"2024-03-11": value}, name), **options)["rate"][0]

    assert rate_from(0.0525) == rate_from(0.0525, "DTB3") == 0.0525
    with pytest.warns(DataWarning, match="in percent.*rate_quote="):
        assert rate_from(5.25) == 0.0525
    with pytest.raises(AmbiguousDataError, match="rate_quote="):
        rate_from(0.5)
    assert rate_from(0.5, rate_quote="percent") == 0.005


def test_stale_rates_are_counted(chain):
    rate = dated({"2024-03-05": 0.04, "2024-03-14": 0.05})
    assert validate(chain, rate=rate).sample.left_out == {"put": 30, "no recent rate": 10}
    assert set(read_quotes(chain, rate=rate, max_age=31)["rate"]) == {0.04}


def test_curves_are_interpolated_to_each_maturity(write):
    rows = pd.DataFrame({"maturity": [0.01, 0.375, 0.75, 3]})
    rows = rows.assign(time="2024-03-13", spot=50, strike=50, price=5)
    treasury = write("Date,3 Mo,4 Mo,6 Mo,1 Yr\n03/14/2024,9,9,9,9\n03/13/2024,2,,4,5\n")
    low, middle, high = 2 * np.log(1 + np.array([2, 4, 5]) / 200)
    expected = [low, (low + middle) / 2, (middle + high) / 2, high]
    np.testing.assert_allclose(read_quotes(rows, rate=treasury)["rate"], expected)
    zeros = pd.DataFrame({"date": 20240313, "days": [91.25, 182.5, 365], "rate": [2, 4, 5]})
    labelled = {"3M": "2%", "6M": "4%", "1Y": "5%"}
    for rate in (zeros, zeros.drop(columns="date"), labelled, {1: 0.05, 0.25: 0.02, 0.5: 0.04}):
        np.testing.assert_allclose(read_quotes(rows, rate=rate)["rate"], [0.02, 0.03, 0.045, 0.05])
    with pytest.raises(UnitsError, match="30 to 90, which do not look like years"):
        read_quotes(rows, rate={30: 0.04, 90: 0.05})


def test_a_percent_sign_is_applied_once(chain):
    for source, rate in [(chain.assign(rate="4.5%"), None), (chain, dated({"2024-03-11": "4.5%"}))]:
        quotes = read_quotes(source, rate=rate, rate_quote="discount")
        np.testing.assert_allclose(quotes["rate"], bill(4.5))


def test_a_schedule_gives_the_dividends_before_each_expiry(chain, write):
    text = "symbol,ex_date,amount\nXYZ,2024-03-12,1\nXYZ,2024-06-21,2\nXYZ,2024-09-20,4\n"
    path = write(text + "ABC,2024-04-01,8\n")
    chain = chain.assign(underlying="XYZ", dividend_yield=0.1)
    quotes = validate(chain, dividends=path)
    worth = [
        amount * np.exp(-0.045 * wait) * (wait > 0) * (wait <= quotes.maturity)
        for day, amount in [("2024-03-12", 1), ("2024-06-21", 2)]
        for wait in [(np.datetime64(day) - quotes.time) / np.timedelta64(365, "D")]
    ]
    np.testing.assert_allclose(quotes.net_spot, quotes.spot - sum(worth))
    saved = write(read_quotes(chain, dividends=path), "saved.csv")
    np.testing.assert_array_equal(validate(saved).net_spot, quotes.net_spot)
    with pytest.warns(DataWarning, match="no dividends for QQQ"):
        read_quotes(chain.assign(underlying="QQQ"), dividends=path)


def test_a_schedule_that_stops_early_warns(chain):
    history = dated({"2023-08-01": 1, "2023-11-01": 1, "2024-02-01": 1}, "Dividends")
    with pytest.warns(DataWarning, match="end on 2024-02-01, and 30 quotes expire after"):
        read_quotes(chain, dividends=history)


@pytest.mark.filterwarnings("error")
def test_a_schedule_to_be_forecast_needs_only_each_quotes_next_dividend(chain):
    history = dated({"2024-01-13": 1, "2024-02-13": 1, "2024-03-13": 1}, "Dividends")
    quotes = read_quotes(chain[chain["time"] < "2024-03-13"], dividends=ToBeForecast(history))
    assert set(quotes["dividend"]) == {1}
    with pytest.warns(DataWarning, match="end on 2024-03-13, and 10 quotes"):
        read_quotes(chain, dividends=ToBeForecast(history))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date\n2024-03-11\n", "only dates in .*side.csv. Add a column with the spot"),
        ("date,close\n2024-03-11,\n", "'close' of .*side.csv has no values"),
    ],
)
def test_side_data_without_values_is_named(text, message, chain, write):
    with pytest.raises(DataError, match=message):
        read_quotes(chain, spot=write(text, "side.csv"))


def test_one_spot_for_several_underlyings_names_them(chain):
    chain["underlying"] = ["xyz", *["XYZ"] * 59]
    with pytest.raises(AmbiguousDataError, match=r"'xyz' and 'XYZ' \(row 1\), but spot="):
        read_quotes(chain, spot=1250)


def test_dividend_yields(chain):
    for dividends in (0.02, "2%", dated({"2024-03-11": 0.02}, "dividend_yield")):
        assert set(read_quotes(chain, dividends=dividends)["dividend_yield"]) == {0.02}


@pytest.fixture
def exact(chain):
    """Unrounded prices, with a rate that rises with maturity and a dividend yield of 2%."""
    years = (chain["expiry"] - chain["time"]).dt.days / 365
    rate, net_spot = 0.03 + 0.05 * years, chain["spot"] * np.exp(-0.02 * years)
    call = black_scholes(net_spot, chain["strike"], years, rate, 0.25)
    put = call - net_spot + chain["strike"] * np.exp(-rate * years)
    return chain.assign(rate=rate, price=np.where(chain["kind"] == "put", put, call))


def test_parity_recovers_the_rate_and_the_yield(exact):
    quotes = read_quotes(exact.drop(columns="rate"), rate="implied")
    np.testing.assert_allclose(quotes["rate"], exact["rate"], atol=1e-9)
    np.testing.assert_allclose(quotes["dividend_yield"], 0.02, atol=1e-9)
    spotless = validate(exact.drop(columns=["rate", "spot"]), rate="implied")
    np.testing.assert_allclose(spotless.net_spot, validate(quotes).net_spot)


def test_parity_shrugs_off_a_stale_quote(exact):
    stale = exact.copy()
    stale.loc[[4, 18], "price"] += 5
    quotes = read_quotes(stale, rate="implied")
    np.testing.assert_allclose(quotes["rate"], exact["rate"], atol=1e-9)
    np.testing.assert_allclose(quotes["dividend_yield"], 0.02, atol=1e-9)


def test_parity_needs_pairs(exact):
    lone = exact.drop(exact.index[1:10:2])
    assert validate(lone, rate="implied").sample.left_out["no put-call pairs"] == 5
    for rows, message in [(exact[::2], "no puts"), (exact[:4], "three or more strikes")]:
        with pytest.raises(InsufficientDataError, match=message):
            read_quotes(rows, rate="implied")
    with pytest.raises(SpecificationError, match="dividends="):
        read_quotes(exact, rate="implied", dividends=0.02)
