"""What histories, rates and dividends mean, by their vendors' conventions. Values are made up."""

import io

import numpy as np
import pandas as pd
import pytest

from bsbias import read_quotes
from bsbias.exceptions import AmbiguousDataError, DataError, DataWarning, MissingColumnError

pytestmark = pytest.mark.filterwarnings("error::bsbias.exceptions.BSBiasWarning")
DAYS = pd.bdate_range("2024-03-01", "2024-06-28")


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" | ", "\n")))


@pytest.mark.parametrize(
    "history",
    [
        "Date,Close,Stock Splits | 2024-03-12,25,0 | 2024-04-02,25.5,4",
        "Date,Close,Stock Splits | 2024-05-02,501,0.1 | 2024-04-02,500,2 | 2024-03-12,500,0",
        "Date,Close,Split | 2024-03-12,50, | 2024-04-02,51,2:1",
        "date,close,splitFactor | 2024-03-12,100,1 | 2024-04-02,25.5,4",
        "Date,Close,Stock Splits | 2024-03-12,100,0 | 2024-04-02,25.5,4",
        "Date,Close,Stock Splits | 2024-03-11,99,0 | 2024-03-12,100,4",
        "Date,Close,Dividends,Stock Splits | 2024-03-12,100,0,0 | 2024-04-02,101,1,0",
        "Date,Close,Dividends,Stock Splits | 2024-03-12,99.029126,0,0 | 2024-04-01,102,0,0"
        " | 2024-04-02,101,1,0",
        "permno,date,PRC | 7,20240312,-100",
        "Date,Close | 2024-03-11,99 | 2024-03-12,100 | 2024-03-13,9999",
    ],
)
def test_the_spot_is_the_price_as_traded(history, priced, assert_right):
    assert_right(priced(), spot=table(history), tolerance=1e-5)


@pytest.mark.parametrize("divisor", [1.5, 2, 4])
def test_a_split_that_the_history_does_not_show_is_named(divisor, priced):
    with pytest.warns(DataWarning, match="looks too low.*splits"):
        read_quotes(priced(), rate=0.04, spot={"2024-03-12": 100 / divisor})


def test_an_adjusted_close_is_named(priced):
    with pytest.warns(DataWarning, match="adjusted for later dividends"):
        read_quotes(priced(), rate=0.04, spot=table("Date,Adj Close | 2024-03-12,99"))


def test_identifiers_and_spellings_of_tickers(priced, assert_right):
    prices = table("secid,date,close | 1,2024-03-12,-100 | 2,2024-03-12,7")
    assert_right(priced().assign(secid=1, ticker="XYZ"), spot=prices)
    assert_right(priced().assign(ticker="XYZ"), spot=prices[:1])
    with pytest.raises(AmbiguousDataError, match="Add a column 'secid'"):
        read_quotes(priced().assign(ticker="XYZ"), spot=prices)
    for ours, theirs in (("BRK.B", "BRK-B"), ("XYZ", "XYZ US Equity"), ("^SPX", "^GSPC")):
        prices = table(f"ticker,date,close | {theirs},2024-03-12,100 | Q,2024-03-12,7")
        assert_right(priced().assign(ticker=ours), spot=prices)
    with pytest.raises(DataError, match="has 'SPX' where the quotes have 'XYZ'"):
        read_quotes(priced().assign(ticker="XYZ"), spot=prices)


def spots_at(times, priced, history, **options):
    quotes = priced([f"2024-03-12 {time}" for time in times]).groupby("time").head(1)
    return read_quotes(quotes, rate=0.04, spot=history, **options)["spot"].tolist()


def test_a_bar_closes_at_its_end(priced):
    start = pd.date_range("2024-03-12 09:30", periods=7, freq="h")
    bars = pd.DataFrame({"time": start, "open": np.arange(100.0, 107)})
    bars["close"] = bars["open"] + 0.5
    times = ["10:29", "10:31", "16:00"]
    assert spots_at(times, priced, bars) == [100, 101, 106.5]
    assert spots_at(times[1:], priced, bars.set_index("time")["close"]) == [100.5, 106.5]
    assert spots_at(times, priced, bars, bars="end") == [100.5, 101.5, 106.5]
    ended = bars.assign(time=start + pd.Timedelta("30min"))
    assert spots_at(times, priced, ended) == [100.5, 100.5, 106.5]
    closes = ended[:4].set_index("time")["close"]
    with pytest.warns(DataWarning, match='bars="start"'):
        spots_at(["11:01"], priced, closes)
    assert spots_at(["11:01"], priced, closes, bars="start") == [100.5]


def test_bars_of_options_go_with_bars_of_the_stock(priced):
    stamps = pd.date_range("2024-03-12 09:30", periods=2, freq="h")
    bars = pd.DataFrame({"time": stamps, "open": [98, 99], "close": [99, 100]})
    quotes = priced(stamps[1:]).rename(columns={"price": "close"}).assign(open=4.0, volume=1)
    assert set(read_quotes(quotes, rate=0.04, spot=bars)["spot"]) == {100}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *(
            ("fred.csv", f"observation_date,{series}\n2024-03-11,0.08\n")
            for series in ("FEDFUNDS", "TB3MS", "WGS3MO", "GS1", "DCPF3M", "RIFSPFFNB", "IUDSOIA")
        ),
        ("fred.csv", "DATE,FEDFUNDS\n2024-02-01,0.07\n2024-03-01,0.08\n"),
        ("fred.csv", "DATE,USD3MTD156N\n2024-03-11,0.08001\n"),
        ("api.csv", "realtime_start,realtime_end,date,value\n2025-01-02,2025-01-02,2024-03-11,.08"),
        ("^IRX.csv", "Date,Close\n2024-03-11,0.080\n"),
        ("yahoo.csv", "Price,Close\nTicker,^IRX\nDate,\n2024-03-11,0.07999999821\n"),
        ("yahoo.csv", "Date,Open,High,Low,Close,Adj Close\n2024-03-11,0.1,0.1,0.07,0.08,0.08\n"),
    ],
)
def test_published_rates_are_in_percent_however_small(name, text, priced, write):
    quotes = read_quotes(priced(), rate=write(text, name))
    np.testing.assert_allclose(quotes["rate"], 0.0008, rtol=0.015)


def test_a_small_rate_under_yahoos_name_is_questioned(priced):
    with pytest.warns(DataWarning, match="even small rates"):
        read_quotes(priced(), rate=pd.Series({"2024-03-11": 0.08}, name="Close"))


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"secid": 1, "rate": 1.45}, {}),
        ({"secid": 1, "expiration": "2024-06-21", "rate": 1.45}, {}),
        ({"Dividend Yield (%)": 1.45}, {}),
        ({"value": "1.45%"}, {}),
        ({"rate": 1.45}, {"dividend_quote": "percent"}),
        ({"dividends": 0.0145}, {"dividend_quote": "decimal"}),
    ],
)
def test_yields_are_not_cash(columns, options, priced, assert_right):
    yields = pd.DataFrame({"date": DAYS} | columns)
    assert_right(priced(dividend_yield=0.0145), dividends=yields, **options)
    if options:
        with pytest.raises(AmbiguousDataError, match="may hold yields"):
            read_quotes(priced(), rate=0.04, dividends=yields)


@pytest.mark.parametrize(
    "schedule",
    [
        "secid,ex_date,amount,cancel_flag | 1,2024-03-20,1,0 | 1,2024-04-20,2,1",
        "ex_date,amount,status | 2024-03-20,1,Paid | 2024-04-20,2,Cancelled",
        "ex_date,amount,distr_type | 2024-03-20,0.01,% | 2024-04-20,2,6.0",
        "ex_date,amount | 2024-03-20,1 | 2024-03-20,1",
        "ex_date,amount,distr_type | 2024-03-20,1,1 | 2024-03-20,0.9,% | 2024-04-20,,2",
        "ex_date,amount,distr_type | 2024-03-20,0.5,1 | 2024-03-20,0.5,5 | 2024-04-20,9,6",
        "exdt,divamt,distcd,paydt | 20240320,1,1232,20240701 | 20240420,9,3763,20240420",
        "Ex/EFF Date,Type,Cash Amount | 03/20/2024,Cash,$1.00 | 04/20/2024,Stock,0.05",
        "Date,Dividends,Stock Splits | 2024-03-20,0.25,0 | 2024-08-01,0,4",
    ],
)
def test_only_cash_that_is_paid_counts_and_only_once(schedule, priced, assert_right):
    assert_right(priced(spot=100 - np.exp(-0.04 * 8 / 365)), dividends=table(schedule))


def test_what_was_not_deducted_is_said(priced, assert_right):
    schedule = table("ex_date,amount,cancelled | 2024-03-20,1,yes | 2024-09-20,1,no")
    assert "not deducted (cancelled: 1)" in repr(assert_right(priced(), dividends=schedule))


@pytest.mark.parametrize("name", ["payment_date", "Pay Date", "PAYDT", "Declaration Date"])
def test_no_other_date_stands_for_the_ex_date(name, priced):
    with pytest.raises(MissingColumnError, match="ex-date"):
        read_quotes(priced(), rate=0.04, dividends=table(f"{name},amount | 2024-03-28,2"))
