"""What publishers of rates, and exchanges, mean by their files."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bsbias import read_quotes
from bsbias.data.parsing._symbols import parse_symbol
from bsbias.data.sample._validate import validate
from bsbias.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error::bsbias.exceptions.DataWarning")


def rates_for(days, table, time="2021-03-12"):
    rows = pd.DataFrame(
        {"maturity": np.array(days) / 365, "time": time, "spot": 9.0, "strike": 9.0}
    )
    return read_quotes(rows, rate=table)["rate"].tolist()


@pytest.mark.parametrize("repeated", [False, True])
def test_the_treasurys_bills_grow_from_their_price_to_par(write, repeated):
    names = [
        f"{n} WEEKS BANK DISCOUNT,{f'{n} WEEKS ' * (not repeated)}COUPON EQUIVALENT"
        for n in (4, 52)
    ]
    path = write(f"Date,{','.join(names)}\n03/12/2021,5.28,5.39,4.80,5.04\n03/15/2021,5,5,5,5\n")
    prices = [1 - 0.0528 * 28 / 360, 1 - 0.048 * 364 / 360]
    assert np.exp(-np.array([28, 364]) / 365 * rates_for([28, 364], path)) == approx(prices)


def test_libor_is_simple_interest_to_twelve_months(write):
    path = write("DATE,USD3MTD156N,USD12MD156N\n2021-03-12,2.0,5.0\n")
    assert np.exp(rates_for([365], path)) == approx([1 + 0.05 * 365 / 360])


def test_a_column_left_out_of_a_curve_is_named(write):
    with pytest.warns(DataWarning, match="'long' of .* names no known series or tenor"):
        rates_for([365], write("DATE,DGS3MO,long\n2021-03-12,2.0,5.5\n"))


@pytest.mark.parametrize(
    ("date", "written", "meant"),
    [
        ("2021-03-12", 0.084125, 0.00084125),
        ("2021-03-12", 0.00084125, 0.00084125),
        ("2024-03-12", 0.05, 0.05),
        ("2024-03-12", 0.05312345, 0.05312345),
        ("2024-03-12", 5.312345, 0.05312345),
    ],
)
def test_a_zero_curve_is_in_percent_unless_it_has_been_divided(date, written, meant):
    curve = pd.DataFrame({"date": date, "days": [30, 91], "rate": written})
    assert rates_for([60], curve, date) == approx([meant])


def test_a_zero_curve_that_may_be_either_is_questioned():
    curve = pd.DataFrame({"date": "2024-03-12", "days": [30, 91], "rate": 0.053123})
    with pytest.warns(DataWarning, match="read as continuous rates as decimals"):
        assert rates_for([60], curve, "2024-03-12") == approx([0.053123])


@pytest.mark.parametrize(
    ("root", "time", "expiry", "hours"),
    [
        ("RUT", "2015-06-04", "150605", 23.5),
        ("RUT", "2015-06-29", "150630", 30),  # a quarter's end
        ("RUTW", "2016-06-02", "160603", 30),
        ("XYZ", "2019-04-17", "190419", 30),  # Good Friday
        ("XYZ", "2020-07-01", "200703", 30),  # Independence Day, observed
    ],
)
def test_when_an_option_ends(root, time, expiry, hours):
    row = {"symbol": f"{root}{expiry}C00100000", "time": f"{time} 10:00", "spot": 100, "price": 0.5}
    assert validate(row, rate=0.0).maturity * 365 * 24 == approx([hours])


def test_futures_in_a_bhavcopy_are_no_dear_calls(write):
    path = write(
        "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,CONTRACTS,TIMESTAMP\n"
        "FUTIDX,NIFTY,28-Mar-2024,0,XX,22400,5,12-Mar-2024\n"
        "OPTIDX,NIFTY,28-Mar-2024,22300,CE,260,5,12-Mar-2024\n"
        "OPTIDX,NIFTY,28-Mar-2024,22400,CE,205,5,12-Mar-2024\n"
    )
    quotes = read_quotes(path, spot=22335, rate=0.07)
    assert validate(quotes).sample.left_out == {"not an option": 1}


def test_the_orats_api_gives_an_index_its_forward_and_a_stock_its_spot(write):
    header = "ticker,tradeDate,expirDate,dte,strike,stockPrice,callBidPrice,callValue,callAskPrice,"
    header += "putBidPrice,putValue,putAskPrice,callMidIv,putMidIv,spotPrice,quoteDate,expiryTod"
    line = "{},2024-03-12,2024-06-21,102,100,{},4,9,5,3,9,4,0.2,0.2,100,2024-03-12T19:46:00Z,pm"
    path = write("\n".join([header, line.format("NEW", 101.5), line.format("XYZ", 100)]))
    quotes = validate(path, rate=0.04, puts="keep", several=True)
    growth = np.exp(0.04 * quotes.maturity)
    assert quotes.net_spot * growth == approx([101.5, 101.5, *100 * growth[2:]])
    assert quotes.own_price == approx([4.5, 3.5] * 2)
    assert str(quotes.time[0]).startswith("2024-03-12T15:46")


@pytest.mark.parametrize(
    ("text", "strike"),
    [
        ("XYZ_031524P88.5", 88.5),
        ("XRP_USDC-15MAR24-0d625-P", 0.625),
        ("BTC-240315-65000-P", 65000),
        ("BTC-USD-240315-65000-P", 65000),
        ("BTC-15MAR24-65000-P-USDT", 65000),
    ],
)
def test_brokers_and_crypto_exchanges_symbols(text, strike):
    symbol = parse_symbol(text)
    assert (str(symbol.expiry)[:10], symbol.kind, symbol.strike) == ("2024-03-15", "put", strike)
