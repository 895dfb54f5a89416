"""Vendors' layouts, with made-up values, and the search for each role's column."""

import numpy as np
import pandas as pd
import pytest

from bsbias import read_quotes
from bsbias.exceptions import (
    AmbiguousDataError,
    DataWarning,
    MissingColumnError,
    SpecificationError,
)

# Each layout is its header and a template for a row, which is filled from the made-up chain.
LAYOUTS = {
    "OptionMetrics": (
        "secid,date,exdate,cp_flag,strike_price,best_bid,best_offer,optionid",
        "7,{time:%Y%m%d},{expiry:%Y%m%d},{C},{milli},{bid},{ask},{milli}",
    ),
    "OptionMetrics labels": (
        'The Date of this Price,Expiration Date of the Option,"C=Call, P=Put",'
        "Strike Price of the Option Times 1000,Highest Closing Bid Across All Exchanges,"
        "Lowest  Closing Ask Across All Exchanges",
        "{time:%d%b%Y},{expiry:%d%b%Y},{C},{milli},{bid},{ask}",
    ),
    "DeltaNeutral": (
        "underlying,underlying_last, exchange,optionroot,type,expiration,quotedate,strike,last,"
        "bid,ask",
        "XYZ,{spot},*,{symbol},{kind},{expiry:%m/%d/%Y},{time:%m/%d/%Y},{strike},1,{bid},{ask}",
    ),
    "NSE history": (
        "Symbol,Date,Expiry,Option Type,Strike Price,Close,LTP,Settle Price,No. of contracts,"
        "Underlying Value",
        "XYZ,{time:%d-%b-%Y},{expiry:%d-%b-%Y},{C}E,{strike},{price},-,1,{volume},{spot}",
    ),
    "NSE bhavcopy": (
        "SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,SETTLE_PR,CONTRACTS,TIMESTAMP",
        "XYZ,{expiry:%d-%b-%Y},{strike},{C}E,{price},1,{volume},{time:%d-%b-%Y}",
    ),
    "NSE UDiFF": (
        "TradDt,TckrSymb,XpryDt,StrkPric,OptnTp,ClsPric,LastPric,UndrlygPric,TtlTradgVol",
        "{time:%F},XYZ,{expiry:%F},{strike},{C}E,{price},1,{spot},{volume}",
    ),
    "symbols alone": ("As of,Option,Premium ($)", "{time:%F},{symbol},{price}"),
    "common names": (
        "Quote Date,MATURITY,exercise-price,Art,Underlying,OptionPrice",
        "{time:%F},{expiry:%F},{strike},{C},{spot},{price}",
    ),
    "days": ("date,DTE,strike,right,mark", "{time:%F},{days},{strike},{C},{price}"),
    "textbook": ("S,K,T,type,C", "{spot},{strike},{years},{kind},{price}"),
}


def records(chain):
    rows = chain.assign(bid=chain["price"] - 0.25, ask=chain["price"] + 0.25)
    rows["C"], rows["milli"] = rows["kind"].str[0].str.upper(), (rows["strike"] * 1000).astype(int)
    rows["days"] = (rows["expiry"] - rows["time"]).dt.days
    rows["years"] = rows["days"] / 365
    symbol = "XYZ{expiry:%y%m%d}{C}{milli:08}"
    return [row | {"symbol": symbol.format(**row)} for row in rows.to_dict("records")]


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_as_files_and_as_frames(name, chain, write, assert_reads_as_chain):
    header, row = LAYOUTS[name]
    path = write("\n".join([header, *(row.format(**values) for values in records(chain))]))
    side = {} if "{spot}" in row else {"spot": chain.groupby("time")["spot"].first()}
    for source in (path, pd.read_csv(path)):
        assert_reads_as_chain(source, rate=0.045, **side)
    once = read_quotes(path, rate=0.045, **side)
    pd.testing.assert_frame_equal(read_quotes(once), once)
    assert_reads_as_chain(write(once, "again.csv"))


@pytest.mark.parametrize(
    "header",
    [
        "[QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [C_BID], [C_ASK], [STRIKE], [P_BID], "
        "[P_ASK]",
        "Date, Spot, Expiry, Call Bid, Call Ask, Strike, Put Bid, Put Ask",
        "date, spot, expiry, bid_call, ask_call, strike, bid_put, ask_put",
    ],
)
def test_calls_beside_puts(header, chain, write, assert_reads_as_chain):
    rows = records(chain)
    call = "{time:%F}, {spot}, {expiry:%F}, {bid}, {ask}, {strike}, "
    lines = [
        call.format(**left) + "{bid}, {ask}".format(**right)
        for left, right in zip(rows[::2], rows[1::2], strict=True)
    ]
    path = write("\n".join([header, *lines]))
    assert_reads_as_chain(path, rate=0.045)
    assert list(read_quotes(pd.read_csv(path), rate=0.045).index[:4]) == [0, 0, 1, 1]


QUOTE_TABLE = """
{title}
Expiration Date,Calls,Last Sale,Bid,Ask,Volume,Strike,Puts,Last Sale,Bid,Ask,Volume
Fri Apr 19 2024,SPX240419C01200000,1,70,71,5,1200.00,SPX240419P01200000,1,20,21,6
Fri Apr 19 2024,SPXW240419C01200000,1,72,73,7,1200.00,SPXW240419P01200000,1,22,23,8
"""


@pytest.mark.parametrize(
    "title",
    [
        'AN INDEX,Last: 1250.5,Change:  1.5\n"Date: March 11, 2024 at 3:10 PM EDT",Bid: 1250',
        'AN INDEX,"Last: 1,250.5",Change: 1\n"Date: 11 March 2024 at 20:10 GMT+1",Bid: 1250',
        "SPX (AN INDEX),1250.5,+1.5,\nMar 11 2024 @ 15:10 ET,Bid,1250,",
    ],
)
def test_cboe_quote_table(title, write):
    quotes = read_quotes(write(QUOTE_TABLE.format(title=title)), rate=0.04)
    assert quotes["price"].tolist() == [70.5, 20.5, 72.5, 22.5]
    assert quotes["volume"].tolist() == [5, 6, 7, 8]
    assert quotes["contract"].is_unique
    shared = quotes[["time", "spot", "underlying"]].drop_duplicates()
    assert shared.to_numpy().tolist() == [[pd.Timestamp("2024-03-11 15:10"), 1250.5, "SPX"]]


def test_a_quote_table_from_a_weekend_warns(write):
    path = write(QUOTE_TABLE.format(title='X,Last: 1250\n"Date: March 10, 2024 at 9:00 AM EDT"'))
    with pytest.warns(DataWarning, match="weekend.*time="):
        read_quotes(path, rate=0.04)
    assert read_quotes(path, rate=0.04, time="2024-03-08")["time"][0].day == 8


def test_cboe_end_of_day_uses_1545_and_tells_roots_apart(write):
    header = (
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,trade_volume,"
        "bid_1545,ask_1545,underlying_bid_1545,underlying_ask_1545,bid_eod,ask_eod\n"
    )
    row = "^XYZ,2024-03-11,{},2024-04-19,1200.000,C,9,3,70,71,1250,1251,60,80\n"
    quotes = read_quotes(write(header + row.format("XYZ") + row.format("XYZW")), rate=0.04)
    assert quotes["contract"].tolist() == ["XYZ240419C01200000", "XYZW240419C01200000"]
    first = quotes.loc[0, ["time", "price", "spot"]].tolist()
    assert first == [pd.Timestamp("2024-03-11 15:45"), 70.5, 1250.5]


def test_cboe_trades(write):
    header = (
        "underlying_symbol,quote_datetime,root,expiration,strike,option_type,trade_size,"
        "trade_price,trade_condition_id,canceled_trade_condition_id,best_bid,best_ask,"
        "underlying_bid,underlying_ask,number_of_exchanges,"
        "{exchange,bid_size,bid,ask_size,ask}[number_of_exchanges]\n"
    )
    row = "XYZ,2024-03-11 10:00:00.125,XYZ,2024-04-19,50,C,2,3.3,{},{},3,4,{},52,2"
    cases = [(0, 0, 51), (0, 1, 51), (40, 0, 51), (0, 0, 0)]
    body = "".join(row.format(*case) + ",5,1,2.5,1,4.5,6,1,3,1,4\n" for case in cases)
    quotes = read_quotes(write(header + body), rate=0.04)
    assert quotes.loc[0, ["price", "spot", "bid", "volume"]].tolist() == [3.3, 51.5, 3, 2]
    assert quotes["left_out"].tolist()[1:] == [*["cancelled"] * 2, "no quote for the underlying"]


def test_yfinance_last_trades_are_not_quote_times():
    chain = pd.DataFrame(
        {
            "contractSymbol": ["XYZ240419C00050000", "XYZ240419P00050000"],
            "lastTradeDate": pd.to_datetime(["2024-03-12 00:10Z", "2024-03-08 15:00Z"]),
        }
    ).assign(strike=50.0, lastPrice=9.0, bid=3.0, ask=4.0, volume=1)
    with pytest.raises(MissingColumnError, match=r"no column 'time'\. .*time="):
        read_quotes(chain, spot=51, rate=0.04)
    side = {"time": "2024-03-11", "spot": 51, "rate": 0.04}
    assert read_quotes(chain, **side)[["kind", "price"]].to_numpy().tolist() == [
        ["call", 3.5],
        ["put", 3.5],
    ]
    assert read_quotes(chain, price="last", **side)["left_out"].isna().tolist() == [True, False]


def test_two_candidates_ask_unless_they_agree(chain, assert_reads_as_chain):
    frame = chain.rename(columns={"spot": "Stock Price"}).assign(underlying_price=chain["spot"])
    assert_reads_as_chain(frame)
    frame["underlying_price"] += 1
    with pytest.raises(AmbiguousDataError, match=r"'Stock Price' and 'underlying_price'.*columns="):
        read_quotes(frame)
    for columns in ({"spot": "stock price"}, {"Stock Price": "spot"}):
        assert_reads_as_chain(frame, columns=columns)
        assert_reads_as_chain(read_quotes(frame, columns=columns))


def test_a_repeated_header_asks(chain, write):
    frame = pd.concat([chain, chain[["price"]] + 1], axis=1)
    for source in (frame, write(frame)):
        with pytest.raises(AmbiguousDataError, match=r"'price' and 'price\.1'"):
            read_quotes(source)


def test_columns_can_displace_and_unset(chain, assert_reads_as_chain):
    frame = chain.assign(premium=chain["price"], price=chain["spot"], spot=0.0)
    assert_reads_as_chain(frame, columns={"price": "premium", "spot": "price"})
    assert_reads_as_chain(chain.assign(underlying=chain["kind"]), columns={"underlying": None})
    with pytest.raises(MissingColumnError, match="no column 'Preis'"):
        read_quotes(chain, columns={"price": "Preis"})
    with pytest.raises(SpecificationError, match="no role 'cost'"):
        read_quotes(chain, columns={"cost": "Preis"})


def test_other_columns_are_kept_with_their_types(chain, write):
    extra = {"open_interest": 12, "iv": 0.25, "desk": "A", "cusip": "007", "weekly": True}
    extra |= {"side": "buy", "ticker": "XYZ"}
    quotes = read_quotes(write(chain.assign(**extra)))
    assert quotes.loc[0, [*extra, "underlying"]].tolist() == [*extra.values(), "XYZ"]


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype(str),
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype({"rate": np.float32, "strike": np.int16, "time": "M8[s]"}),
        lambda frame: frame.astype({"price": "Sparse[float]", "expiry": "period[D]"}),
        lambda frame: frame.astype({"rate": "Float32", "expiry": "date32[pyarrow]"}),
        lambda frame: frame.astype({"rate": "float32[pyarrow]", "kind": "S4"}),
        lambda frame: frame.set_index(["time", "expiry", "strike"]),
        lambda frame: frame.set_index("time").rename_axis(None),
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.to_dict("records"),
        lambda frame: frame.assign(maturity=frame["expiry"] - frame["time"]),
        lambda frame: frame.assign(IsPut=frame["kind"] == "put").drop(columns="kind"),
        lambda frame: frame.assign(**{"Rate (%)": 4.5}).drop(columns="rate"),
    ],
)
def test_any_dtypes(convert, chain, assert_reads_as_chain):
    assert_reads_as_chain(convert(chain))


def test_a_frame_keeps_its_index_and_is_never_changed(chain):
    frame = chain.sample(frac=1, random_state=0).rename(index=lambda i: f"q{i // 2}")
    before = frame.copy()
    pd.testing.assert_frame_equal(read_quotes(frame), before)
    quotes = read_quotes(frame, rate=0.01, dividends={"2024-04-01": 2}, min_volume=9)
    assert quotes.index.equals(frame.index)
    quotes.iloc[0, quotes.columns.get_loc("price")] = -1
    pd.testing.assert_frame_equal(frame, before)


def test_cash_dividends_in_any_spelling(chain, write):
    cash = {"Dividend": 1, "Ex-Dividend Date": "15 Mar 2024", "Dividend 2": 2, "Ex Dividend 2": 0.2}
    first = read_quotes(write(chain.assign(**cash))).iloc[0, -4:].to_dict()
    day = pd.Timestamp("2024-03-15")
    assert first == {"dividend": 1, "ex_dividend": day, "dividend_2": 2, "ex_dividend_2": 0.2}


def test_what_a_reading_set_aside_stays_aside(chain):
    frame = chain.assign(**{"Ticker": chain["kind"], "Div Yield": 0.02})
    once = read_quotes(frame, columns={"underlying": None}, dividends={"2024-04-01": 2})
    assert not {"underlying", "dividend_yield"} & set(once.columns)
    pd.testing.assert_frame_equal(read_quotes(once), once)
