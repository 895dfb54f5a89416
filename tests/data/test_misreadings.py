"""Inputs that are easy to misread. Each is priced at a volatility of 0.2, and must give it back."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from misreading import advised, outcome
from pytest import approx

from bsbias import PanelBSModel, fit_groups, read_quotes
from bsbias.data.sample._validate import validate
from bsbias.exceptions import DataError, DataWarning, SpecificationError
from bsbias.pricing import black_scholes

pytestmark = pytest.mark.filterwarnings("error::bsbias.exceptions.DataWarning")
STRIKES = np.arange(88.0, 113)


def chain(
    time="2024-01-02",
    expiries=("2024-03-15", "2024-06-21"),
    strikes=STRIKES,
    *,
    rate=0.05,
    q=0.0,
    spot=100.0,
):
    axes = [pd.to_datetime([time]), pd.to_datetime(list(expiries)), strikes, ["call", "put"]]
    rows = pd.MultiIndex.from_product(axes, names=["time", "expiry", "strike", "kind"])
    rows = rows.to_frame(index=False).assign(spot=spot)
    terms = rows["strike"], years(rows), rate, 0.2
    rows["price"] = black_scholes(spot, *terms, kind=rows["kind"].to_numpy(), dividend_yield=q)
    return rows[rows["price"] > 0.01].reset_index(drop=True)


def years(rows):
    close = pd.Timedelta(hours=16 * (rows["time"].dt.hour > 0).any())
    return (rows["expiry"] + close - rows["time"]) / pd.Timedelta("365D")


def calls(rows):
    return rows[rows["kind"] == "call"]


def coded(rows, name, put, call):
    return rows.drop(columns="kind").assign(**{name: np.where(rows["kind"] == "put", put, call)})


def named(rows, spell):
    terms = zip(rows["expiry"], rows["kind"].str[0].str.upper(), rows["strike"], strict=True)
    return [spell(*each) for each in terms]


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" | ", "\n")))


def quoted(rows, bid, ask, **others):
    mid = rows["price"]
    return rows.drop(columns="price").assign(**{bid: mid - 0.005, ask: mid + 0.005}, **others)


def volatility(data, **options):
    return np.ravel(PanelBSModel(data, **{"rate": 0.05} | options).fit().volatility)[0]


BOTH, MARCH = chain(), chain(expiries=["2024-03-15"])
OCC = named(MARCH, lambda day, kind, strike: f"XYZ{day:%y%m%d}{kind}{1000 * strike:08.0f}")
FORWARDS = 100 * np.exp(0.05 * years(BOTH))
ORATS = calls(BOTH.assign(stockPrice=FORWARDS)).rename(
    columns={"time": "tradeDate", "expiry": "expirDate", "spot": "spotPrice"}
)
HOLIDAY = chain("2014-04-15 15:00", ["2014-04-17"], np.arange(96, 104.1, 0.25))
CURVE = "date,days,rate | {0},30,0.148412 | {0},91,0.150311 | {0},182,0.151177"
UNAIDED = {
    "kinds coded under an unknown name": (coded(BOTH, "PutCallDivision", 1, 2), {}),
    "kinds in another language": (coded(BOTH, "Art", "Verkauf", "Kauf"), {}),
    "kinds as truth values": (coded(BOTH, "x", False, True), {}),
    "kinds in full-width letters": (coded(BOTH, "kind", "Ｐ", "Ｃ"), {}),
    "kinds as signs": (coded(BOTH, "kind", -1, 1), {}),
    "kinds coded, out of the money only": (
        coded(BOTH[(BOTH["kind"] == "put") == (BOTH["strike"] < 100)], "option_type", 0.0, 1.0),
        {},
    ),
    "kinds as the index": (BOTH.drop(columns="kind").set_axis(BOTH["kind"].tolist()), {}),
    "symbols as the index": (
        MARCH[["strike", "price"]].set_axis(OCC),
        {"spot": 100, "time": "2024-01-02", "expiry": "2024-03-15"},
    ),
    "a low zero curve": (calls(chain(rate=0.0015)), {"rate": table(CURVE.format("2024-01-02"))}),
    "a projected dividend": (
        calls(
            chain(expiries=["2024-06-21"], spot=100 - np.exp(-0.05 * 36 / 365)).assign(spot=100.0)
        ),
        {"dividends": table("secid,ex_date,amount,distr_type,cancel_flag | 1,2024-02-07,0.01,%,0")},
    ),
    "a stale close beside quotes": (
        quoted(BOTH, "close_bid", "close_ask", close=1.2 * BOTH["price"], volume=3),
        {},
    ),
    "a stale last beside quotes": (quoted(BOTH, "BID_EOD", "OFFER_EOD", last=9.0, volume=3), {}),
    "ORATS's forward": (ORATS, {}),
    "ORATS's forward named as the spot": (ORATS, {"columns": {"spot": "stockPrice"}}),
    "ORATS's spot": (ORATS.assign(ticker="SPX"), {"columns": {"spot": "spotPrice"}}),
    "an expiry on Good Friday": (HOLIDAY.assign(expiry="2014-04-18"), {"market": "us"}),
    "a spot of zero": (BOTH.assign(spot=0.0), {"forward": "implied"}),
    "some spots of zero": (BOTH.assign(spot=100.0 * (years(BOTH) < 0.3)), {"forward": "implied"}),
    "TD Ameritrade's symbols": (
        BOTH[["time", "spot", "price"]].assign(symbol=named(BOTH, "XYZ_{:%m%d%y}{}{:g}".format)),
        {},
    ),
    "symbols of an unknown form": (
        BOTH.assign(symbol=named(BOTH, "XYZ:{:%Y:%m}:{}:{:g}".format)),
        {},
    ),
    "symbols that spell nothing": (BOTH.assign(ticker=[f"O{i}" for i in BOTH.index]), {}),
}


@pytest.mark.parametrize("case", UNAIDED)
def test_what_the_evidence_settles_is_read_rightly(case):
    data, options = UNAIDED[case]
    assert volatility(data, **options) == approx(0.2, abs=2e-4)


LOW = chain(rate=0.002)
UNDATED = BOTH.drop(columns="expiry")
WEEK = pd.concat([chain(f"2024-01-0{day}", rate=0.0) for day in (4, 5, 8)], ignore_index=True)
CURED = {
    "a low rate in percent": (
        calls(LOW).assign(InterestRate=0.2),
        {"rate": None},
        "rate is in percent",
    ),
    "coded kinds and a rate in percent": (
        coded(LOW, "Div", 1, 2),
        {"rate": 0.2},
        "rate is in percent",
    ),
    "a negative rate in percent": (chain(rate=-0.001), {"rate": -0.1}, "rate is in percent"),
    "a rate divided twice": (BOTH.assign(rate=0.0005), {"rate": None}, "once too often"),
    "another rate": (BOTH, {"rate": 0.0}, "parity gives 5.0%"),
    "a low yield in percent": (
        chain(q=0.002).assign(dividend_yield=0.2),
        {},
        "yield is in percent",
    ),
    "strikes in thousandths": (
        BOTH.assign(strike=1000 * BOTH["strike"]),
        {},
        "strike is 1,000 times",
    ),
    "a spot in pounds": (BOTH.assign(spot=1.0), {}, "spot is 100 times too small"),
    "prices in cents": (BOTH.assign(price=100 * BOTH["price"]), {}, "prices are 100 times"),
    "two wrong units": (
        BOTH.assign(strike=100 * BOTH["strike"]),
        {"rate": 5},
        "percent.*; and the strike",
    ),
    "swapped kinds": (coded(BOTH, "kind", "C", "P"), {}, "swapped"),
    "puts alone": (BOTH[BOTH["kind"] == "put"].drop(columns="kind"), {}, "rows are puts"),
    "a stale price": (quoted(BOTH, "bid", "ask", price=1.2 * BOTH["price"]), {}, "own bid and ask"),
    "volatilities as prices": (BOTH.assign(price=0.2, px=BOTH["price"]), {}, "in the column 'px'"),
    "forwards as spots": (
        BOTH.drop(columns="spot").assign(Underlying=FORWARDS),
        {},
        "is a forward",
    ),
    "one forward as the spot": (calls(BOTH.assign(spot=FORWARDS))[25:], {}, "is a forward"),
    "a spot divided for a split": (BOTH.assign(spot=50.0), {}, "split"),
    "a spot that is too high": (BOTH.assign(spot=110.0), {}, "spot is stale"),
    "a split, with calls alone": (calls(BOTH).assign(spot=50.0), {}, "split"),
    "a missing borrowing fee": (chain(q=0.3), {"puts": "drop"}, "borrowing fee"),
    "maturities in days": (UNDATED.assign(maturity=365 * years(BOTH)), {}, "in days"),
    "the same, under another name": (UNDATED.assign(ttm=365 * years(BOTH)), {}, "in days"),
    "the same, beside dates": (BOTH.assign(maturity=365 * years(BOTH)), {}, "the dates"),
    "maturities in months": (UNDATED.assign(maturity=12 * years(BOTH)), {}, "in months"),
    "days that are years": (UNDATED.assign(dte=years(BOTH)), {}, "holds years"),
    "calendar days over 252": (
        WEEK.drop(columns="expiry").assign(maturity=years(WEEK) * 365 / 252),
        {"rate": 0.0},
        "divided by 252",
    ),
}


@pytest.mark.parametrize("case", CURED)
def test_one_message_names_the_cause_and_a_cure_that_works(case):
    data, options, cause = CURED[case]
    options = {"rate": 0.05} | options
    (message,) = outcome(data, **options)[1]
    assert pd.Series([message]).str.contains(cause).item(), message
    assert volatility(data, **options | advised(message)) == approx(0.2, abs=2e-4)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (BOTH.drop(columns="kind"), "two prices far apart.*puts seem to be read as calls"),
        (calls(chain(q=0.3)), "under the no-arbitrage floor.*borrowing fee.$"),
        (BOTH.assign(price=1.2 * BOTH["price"]), "discounts the strike by a factor of 1.18"),
        (BOTH.assign(maturity=years(BOTH) * 252 / 365), "contradicts the dates"),
        (HOLIDAY.assign(expiry="2014-04-18"), 'a holiday in the US.*market="us"'),
    ],
)
def test_a_trace_with_no_sure_cure_is_still_named(data, words):
    with pytest.warns(DataWarning, match=words) as caught:
        validate(data, rate=0.05, puts="keep")
    assert len(caught) == 1


def test_trading_days_over_252_are_a_fair_maturity():
    dates = (WEEK[name].to_numpy("datetime64[D]") for name in ("time", "expiry"))
    rows = calls(WEEK.assign(maturity=np.busday_count(*dates) / 252))
    for data in (rows, rows.drop(columns="expiry")):
        assert outcome(data, rate=0.0) == (approx(0.2, abs=0.005), [])


def test_a_fit_with_puts_only_notes_a_borrowing_fee():
    (note,) = validate(chain(q=0.3), rate=0.05, puts="keep").sample.notes
    assert "borrowing fee" in note


@pytest.mark.parametrize("trades", [False, True])
def test_two_stocks_under_another_name(trades):
    other = chain(strikes=np.arange(35.0, 46), spot=40.0)
    data = pd.concat([BOTH.assign(firm="a"), other.assign(firm="b")], ignore_index=True)
    if trades:
        data["time"] += pd.to_timedelta(np.random.default_rng(0).permutation(len(data)), unit="s")
    with pytest.warns(DataWarning, match="spots far apart.*'firm'") as caught:
        validate(data, rate=0.05)
    assert advised(str(caught[0].message)) == {"columns": {"underlying": "firm"}}
    assert len(validate(data, rate=0.05, columns={"underlying": "firm"}, several=True)) == 72
    assert len(validate(data, rate=0.05, columns={"underlying": None})) == 72


def test_stocks_with_one_option_each_are_not_taken_for_contracts():
    rows = pd.concat(
        [chain(strikes=[s], spot=s)[:1].assign(symbol=f"S{s / 10:.0f}") for s in (40.0, 70.0)]
    )
    assert read_quotes(rows, rate=0.05)["underlying"].tolist() == ["S4", "S7"]


def test_a_column_that_does_not_sort_the_prices_is_no_kind():
    rows = calls(BOTH).drop(columns="kind").assign(venue=lambda q: np.arange(len(q)) % 2)
    assert "kind" not in read_quotes(rows, rate=0.05)
    with pytest.raises(DataError, match=r"neither a call nor a put.*kinds="):
        read_quotes(rows.rename(columns={"venue": "option_type"}), rate=0.05)


def test_codes_that_the_prices_showed_hold_for_new_rows():
    data = coded(BOTH, "Division", 1, 2)
    results = PanelBSModel(data, rate=0.05).fit()
    assert results.predict(data[1:2].drop(columns="price")).item() == approx(
        data["price"][1], abs=1e-4
    )


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (coded(BOTH, "x", 7, 8), {"kinds": {7: "put", 8: "call"}}),
        (
            coded(BOTH, "x", "C", "V"),
            {"kinds": {"C": "put", "V": "call"}, "columns": {"kind": "x"}},
        ),
        (coded(BOTH, "kind", "call", "put"), {"kinds": {"call": "put", "put": "call"}}),
        (BOTH.assign(strike=1000 * BOTH["strike"]), {"scale": {"strike": "thousandths"}}),
        (
            quoted(BOTH, "Bid", "Ask").eval("Bid = Bid * 8\nAsk = Ask * 8"),
            {"scale": {"price": 1 / 8}},
        ),
        (BOTH.assign(maturity=365 * years(BOTH)), {"scale": {"maturity": "days"}}),
    ],
)
def test_the_cures_apply_once_however_often_a_frame_is_read(data, options):
    once = read_quotes(data, rate=0.05, **options)
    for frame in (once, read_quotes(once, **options)):
        assert frame["kind"].tolist() == BOTH["kind"].tolist()
        assert frame["strike"].tolist() == BOTH["strike"].tolist()
        assert outcome(frame) == (approx(0.2, abs=1e-4), [])


def test_groups_are_read_with_the_cures():
    data = coded(WEEK, "x", 7, 8).assign(strike=lambda q: 1000 * q["strike"])
    options = {"rate": 0.0, "scale": {"strike": 0.001}, "kinds": {7: "put", 8: "call"}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = fit_groups(data, by="date", model="black_scholes", variance="constant", **options)
    assert fits["sigma2"].tolist() == approx([0.04] * 3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kinds": {1: "future"}}, "kinds=.* is not valid"),
        ({"kinds": ["call"]}, "kinds=.* is not valid"),
        ({"scale": 0.001}, "a dictionary"),
        ({"scale": {"volume": 2}}, "no role 'volume'"),
        ({"scale": {"strike": 0}}, "a positive factor"),
        ({"scale": {"rate": "days"}}, "one of 'percent'"),
        ({"scale": {"rate": 0.01}, "rate_quote": "percent"}, "Keep one"),
    ],
)
def test_a_bad_cure_is_refused(options, words):
    with pytest.raises(SpecificationError, match=words):
        read_quotes(BOTH.assign(rate=0.05), **options)


def test_a_cure_that_finds_nothing_to_act_on_says_so():
    with pytest.warns(DataWarning, match="the rate comes from none"):
        read_quotes(BOTH, rate=0.05, scale={"rate": "percent"})
    with pytest.raises(DataError, match="No column holds only the codes"):
        read_quotes(BOTH.drop(columns="kind"), rate=0.05, kinds={1: "put", 2: "call"})


def test_a_stub_ask_is_no_price():
    rows = chain(strikes=1000 * STRIKES, spot=100_000.0)
    rows = quoted(rows, "bid", "ask")
    rows.loc[48, ["bid", "ask"]] = 21, 69_859
    for data, options in ((rows, {}), (rows.drop(columns="spot"), {"forward": "implied"})):
        left_out = validate(data, rate=0.05, puts="keep", **options).sample.left_out
        assert left_out == {"placeholder for a price": 1}
