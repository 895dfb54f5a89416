"""Which contract a row is, when it ends, and values that are no price. All prices are simulated."""

import numpy as np
import pandas as pd
import pytest

from bsbias import read_quotes
from bsbias.data.parsing._calendar import is_half_day
from bsbias.data.parsing._symbols import parse_symbol
from bsbias.data.sample._validate import settled_options, validate
from bsbias.exceptions import DataError, DataWarning, InsufficientDataError, UnitsError

pytestmark = pytest.mark.filterwarnings("error::bsbias.exceptions.BSBiasWarning")


def symbols(rows, root, style="{root}{expiry:%y%m%d}C{milli:08}"):
    terms = rows.assign(milli=(1000 * rows["strike"]).astype(int)).to_dict("records")
    return rows.assign(symbol=[style.format(root=root, **row) for row in terms])


def optionmetrics(rows, **more):
    terms = {"secid": 1, "date": rows["time"], "exdate": rows["expiry"], "cp_flag": "C"}
    terms |= {"strike_price": 1000 * rows["strike"], "close": rows["spot"]}
    return pd.DataFrame(terms | {"best_bid": rows["price"], "best_offer": rows["price"]} | more)


@pytest.mark.parametrize(
    "dress",
    [
        symbols,
        lambda rows, root: symbols(rows, root).rename(columns={"symbol": "what it is"}),
        lambda rows, root: rows.assign(root=root),
        lambda rows, root: optionmetrics(rows, ss_flag=int(root != "XYZ")),
        lambda rows, root: optionmetrics(rows, contract_size=100 if root == "XYZ" else 110),
        lambda rows, root: rows.assign(multiplier=100 if root == "XYZ" else 110),
        lambda rows, root: optionmetrics(
            rows,
            optionid=rows.index,
            symbol=symbols(rows, root, "{root} {expiry:%y%m%d}C{milli}")["symbol"],
        ),
    ],
)
def test_adjusted_contracts_are_left_out_and_counted(dress, priced, assert_right, write):
    data = pd.concat([dress(priced(), "XYZ"), dress(priced(spot=110.0), "XYZ1")])
    for source in (data, write(data), write(read_quotes(data, rate=0.04), "again.csv")):
        assert assert_right(source).left_out == {"non-standard deliverable": 9}
    assert validate(read_quotes(data, rate=0.04, keep_adjusted=True)).sample.used == 18


def test_adjusted_contracts_alone_need_the_spot_of_their_deliverable(priced, assert_right):
    data = symbols(priced(spot=110.0), "XYZ1")
    with pytest.raises(InsufficientDataError, match="keep_adjusted=True"):
        validate(data, rate=0.04)
    assert_right(read_quotes(data, rate=0.04), keep_adjusted=True, spot=110)


def test_minis_count_only_alone_and_a_digit_may_be_part_of_a_name(priced, assert_right):
    mini = symbols(priced(), "XYZ7")
    assert assert_right(pd.concat([mini, symbols(priced(), "XYZ")])).left_out == {
        "mini contract": 9
    }
    for data in (mini, priced().assign(root="EW1"), priced().assign(multiplier=50)):
        assert assert_right(data).used == 9


@pytest.mark.parametrize(
    ("day", "listed", "ends"),
    [("2012-01-18", "2012-01-21", "2012-01-20"), ("2014-04-15", "2014-04-19", "2014-04-17")],
)
def test_saturday_is_the_trading_day_before(day, listed, ends, priced, assert_right, write):
    data = priced([day], listed, ends=ends)
    for source in (optionmetrics(data), symbols(data, "XYZ")):
        assert "Saturday" in repr(assert_right(source))
        assert_right(write(read_quotes(source, rate=0.04)))
    with pytest.warns(DataWarning, match='Saturday.*market="us"'):
        once = read_quotes(data, rate=0.04)
    assert validate(once).maturity[0] == (data["expiry"][0] - data["time"][0]).days / 365
    assert "market=" not in repr(assert_right(once, market="us"))
    assert_right(read_quotes(symbols(priced([day], listed), "XYZ"), rate=0.04, market="none"))


def test_morning_settlement_by_flag_root_or_option(priced, assert_right):
    closing = priced(["2024-01-17"], "2024-01-19", ends="2024-01-18 17:30")
    timed = priced(["2024-01-18 10:00"], "2024-01-19", ends="2024-01-19 09:30")
    evening = priced(["2024-01-17"], "2024-01-19")
    for data in (closing, timed):
        assert_right(data.assign(expiry_tod="am"))
        assert_right(symbols(data, "NDX"))
        assert_right(data.assign(root="SPX", settlement_type="cash"))
        assert_right(data, expiry_time="09:30")
    assert_right(pd.concat([symbols(closing, "SPX"), symbols(evening, "SPXW")]))
    assert_right(
        pd.concat(
            [optionmetrics(closing, am_settlement=1), optionmetrics(evening, am_settlement=0)]
        )
    )
    assert_right(symbols(priced(["2012-01-18"], "2012-01-21", ends="2012-01-19 17:30"), "SPX"))
    assert_right(
        symbols(priced(["2024-01-12"], "2024-01-17", ends="2024-01-16 17:30"), "VIXW")
        .rename(columns={"spot": "forward"})
        .assign(forward=100 * np.exp(0.04 * 4.7291667 / 365))
    )
    assert_right(evening, expiry_time="17:30")


def test_a_dividend_on_the_morning_of_settlement_counts(priced, assert_right):
    net = 100 - np.exp(-0.04 * (2 - 6.5 / 24) / 365)
    data = priced(["2024-01-17"], "2024-01-19", ends="2024-01-18 17:30", spot=net)
    assert_right(data.assign(am_settlement=True), dividends={"2024-01-19": 1})


def test_half_days_are_the_exchanges():
    days = np.arange("2022", "2025", dtype="datetime64[D]")
    announced = ["2022-11-25", "2023-07-03", "2023-11-24", "2024-07-03", "2024-11-29", "2024-12-24"]
    assert days[is_half_day(days)].astype(str).tolist() == announced


def test_half_days_end_at_one(priced, assert_right):
    assert_right(symbols(priced(["2024-11-29 10:00"], "2024-11-29", ends="2024-11-29 13:00"), "X"))
    assert_right(optionmetrics(priced(["2024-11-27"], "2024-11-29", ends="2024-11-28 21:00")))
    assert_right(optionmetrics(priced(["2024-11-29"], "2024-12-02", ends="2024-12-02 03:00")))
    rows = priced(["2024-11-29 12:45"], "2024-12-02", ends="2024-12-02 16:00")
    datashop = rows[["expiry", "strike", "spot"]].assign(quote_date="2024-11-29")
    assert_right(datashop.assign(bid_1545=rows["price"], ask_1545=rows["price"]))


def test_other_markets_close_at_their_own_hour(priced, assert_right):
    data = priced(["2024-03-14 10:00"], "2024-03-14", ends="2024-03-14 15:30")
    assert_right(data, market="nse")
    assert_right(priced(["2024-03-12"], "2024-03-14"), market="nse")


def test_whole_days_beside_a_time_of_day(priced, assert_right):
    for expiry, days in (("2024-03-15 16:00", 0), ("2024-03-18 16:00", 3)):
        data = priced(["2024-03-15 10:00", "2024-03-15 13:00"], expiry).drop(columns="expiry")
        assert assert_right(data.assign(DTE=days)).used == 18
    assert_right(data.assign(DTE=(pd.Timestamp(expiry) - data["time"]) / pd.Timedelta("1D")))
    with pytest.warns(DataWarning, match="whole days"):
        read_quotes(data.assign(maturity=0.0), rate=0.04)


def test_dates_beside_expiries_with_an_hour_are_questioned(priced, assert_right):
    data = priced(["2024-03-12"], "2024-03-15").assign(expiry=pd.Timestamp("2024-03-15 16:00"))
    with pytest.warns(DataWarning, match='time="16:00"'):
        read_quotes(data, rate=0.04)
    assert_right(data, time="16:00")


def test_midnight_can_be_a_time_of_day(priced, assert_right):
    assert_right(priced(["2024-03-12"], "2024-03-15", ends="2024-03-15 16:00"), intraday=True)


@pytest.mark.parametrize(
    ("role", "wrong"), [("strike", 50.0), ("kind", "put"), ("expiry", pd.Timestamp("2024-07-19"))]
)
def test_a_symbol_against_its_columns(role, wrong, priced, assert_right):
    data = symbols(priced(), "XYZ").assign(kind="call")
    data.loc[3, role] = wrong
    with pytest.warns(DataWarning, match=f"row 3, which contradicts that row's {role}"):
        assert assert_right(data, puts="keep").left_out == {f"symbol contradicts the {role}": 1}
    with pytest.raises(DataError, match="contradicts"):
        read_quotes(data.assign(**{role: wrong}), rate=0.04)
    assert assert_right(data, columns={role: None}).used == 9
    assert validate(data, rate=0.04, puts="keep", columns={"contract": None}).sample.used == 9


def test_symbols_show_the_order_of_day_and_month(priced, assert_right):
    data = symbols(priced(["2024-03-01"], "2024-04-05"), "XYZ")
    data = data.assign(time="01/03/2024", expiry="05/04/2024")
    assert_right(data)
    assert settled_options(validate(data, rate=0.04)) == {"dayfirst": True}


@pytest.mark.parametrize(
    "label",
    [
        ".XYZ240119P152.5",
        "XYZ 240119P152500",
        "24 Jan 152.50 (XYZ2419M152.5-E)",
        "XYZ-19JAN24-152.5-P",
        "XYZ 01/19/2024 152.50 P",
        "XYZ Jan 19 '24 $152.5 Put",
        "XYZ US 01/19/24 P152.5 Equity",
        "XYZ|20240119|152.50P",
    ],
)
def test_labels_give_the_terms(label):
    assert parse_symbol(label)[:4] == ("XYZ", np.datetime64("2024-01-19"), "put", 152.5)


@pytest.mark.parametrize(
    ("column", "value", "what"),
    [
        ("ask", 9999, "price"),
        ("ask", 99.99, "price"),
        ("ask", 4294.67, "price"),
        ("price", 999.99, "price"),
        ("price", 1e6, "price"),
        ("spot", 9999, "spot"),
        ("rate", -99.99, "rate"),
    ],
)
def test_placeholders_are_left_out(column, value, what, priced, assert_right):
    data = priced().assign(rate=0.04)
    if column == "ask":
        data = data.assign(bid=data["price"]).rename(columns={"price": "ask"})
    data.loc[4, column] = value
    assert assert_right(data, rate=None).left_out == {f"placeholder for a {what}": 1}


def test_nines_that_can_be_prices_stay():
    row = {"maturity": 0.5, "spot": 5000, "strike": [4100, 5400], "rate": 0.04}
    data = pd.DataFrame(row | {"bid": [995, 98], "ask": [999, 99.99]})
    assert validate(data).sample.used == 2


def test_a_call_dearer_than_its_stock_is_named(priced, assert_right):
    data = priced()
    data.loc[4, "price"] = 120
    with pytest.warns(DataWarning, match="row 4 a call costs more than its spot"):
        assert validate(data, rate=0.04).sample.above_ceiling == 1
    assert assert_right(data, drop_arbitrage=True).used == 8
    with pytest.raises(UnitsError):
        validate(data.assign(price=1000 * data["price"]), rate=0.04)


def test_prices_in_coin_are_converted_once(priced, assert_right):
    data = priced()
    data["price"] /= 100
    assert_right(read_quotes(data, rate=0.04, quoted_in="underlying"), quoted_in="underlying")
    forward = 100 * np.exp(0.04 * 101 / 365)
    assert_right(data.drop(columns="spot"), forward=forward, quoted_in="underlying")
