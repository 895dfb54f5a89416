"""What columns are called: the common names of each role, and the vendors' layouts.

Names here are written as `key` makes them: in lower case, without spaces or punctuation.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

_COMMON = {
    "time": "timestamp datetime quotetime quotedatetime quotetimestamp tradetime tradedatetime "
    "timeofday observedat snapshottime",
    "date": "quotedate tradedate datadate tradingdate pricedate asofdate asof valuationdate "
    "observationdate snapshotdate businessdate dlycaldt caldt",
    "expiry": "expiration expirationdate expirydate expiredate expires exdate expdate exp "
    "maturitydate expirydt optionexpiration optionexpiry expirdate",
    "ends": "",
    "maturity": "timetomaturity timetoexpiry timetoexpiration yearstoexpiry yearstomaturity ttm "
    "tau",
    "days": "dte daystoexpiry daystoexpiration daystomaturity",
    "strike": "strikeprice exerciseprice strikepx",
    "kind": "optiontype callput putcall callorput putorcall cp cpflag pc opttype optionright "
    "contracttype type right flag side",
    "is_call": "",
    "is_put": "",
    "spot": "spotprice underlyingprice underlyinglast underlyinglastprice underlyingclose "
    "underlyingvalue underlyingmid underlyingspot underlyingpx stockprice stockclose shareprice "
    "indexlevel indexprice assetprice undprice stockpriceclose stkpx",
    "forward": "forwardprice fwd fwdprice futuresprice futureprice underlyingforward",
    "spot_bid": "underlyingbid stockbid",
    "spot_ask": "underlyingask stockask",
    "spot_fallback": "activeunderlyingprice activeunderlyingprice1545",
    "price": "optionprice premium optionpremium callprice marketprice warrantprice",
    "trade": "tradeprice transactionprice",
    "bid": "bidprice bestbid bidpx optionbid callbid",
    "ask": "askprice bestask offer bestoffer offerprice askpx optionask callask",
    "mid": "midprice midpoint midquote mark markprice meanprice",
    "close": "closeprice closingprice optionclose",
    "last": "lastprice lastsale ltp lasttradeprice lasttradedprice",
    "last_time": "lasttradedate lasttradetime",
    "settlement": "settle settleprice settlementprice",
    "volume": "tradevolume tradesize tradedvolume totalvolume contracts optionvolume quantity qty "
    "volu",
    "rate": "riskfreerate riskfree interestrate risklessrate rf rfr",
    "dividend_yield": "divyield",
    "dividend": "cashdividend dividendamount",
    "ex_dividend": "exdividenddate exdivdate",
    "underlying": "underlyingsymbol underlyingticker ticker tickersymbol symbol stocksymbol "
    "actsymbol",
    "contract": "contractsymbol optionsymbol occsymbol osisymbol optionid contractid contractname "
    "optionticker warrant instrumentname",
    "root": "rootsymbol",
    "cancelled": "canceled iscancelled iscanceled",
    "am_settlement": "amsettled amset amsetflag expirytod settlementtime settlementstyle "
    "settlementtype",
    "nonstandard": "ssflag isnonstandard isadjusted adjustedflag specialsettlement",
    "contract_size": "sharespercontract multiplier contractmultiplier deliverableshares",
    "style": "exercisestyle",
    "iv": "impliedvolatility implvolatility impliedvol implvol markiv midiv impliedvolatility1545",
}
# How WRDS's long labels begin.
LABELS = {"settlementflag": "nonstandard", "specialsettlement": "nonstandard"}
LABELS |= {"amsettle": "am_settlement", "impliedvolatilityof": "iv"}
COMMON_NAMES = {role: {role.replace("_", ""), *names.split()} for role, names in _COMMON.items()}
# These name other things as often, so they give the kind only if they hold calls and puts.
VAGUE_KINDS = frozenset({"type", "right", "flag", "side", "cp", "pc", "contracttype"})


@dataclass(frozen=True)
class Layout:
    """A vendor's headers.

    A table has the layout if it has every name in one of the ``signatures``. ``columns`` lists
    the names for a role, the best first; roles that it does not list go by their common names.
    ``divisors`` undo a column's scale, ``price`` is the price to use by default, and ``clock`` is
    the time of day of quotes that have only a date. ``flags`` give a reason to leave a row out,
    with the column and its values that mean so. ``ignored`` columns have a common name and another
    meaning. ``index_forward`` is a column of spots that for an index holds the expiry's forward.
    ``iv_rate`` is the fixed rate, with no dividends, behind the vendor's implied volatilities.
    """

    name: str
    signatures: tuple[str, ...]
    columns: Mapping[str, str] = field(default_factory=dict)
    divisors: Mapping[str, float] = field(default_factory=dict)
    flags: tuple[tuple[str, str, str], ...] = ()
    price: str | None = None
    clock: str | None = None
    timezone: str | None = "America/New_York"
    market: str | None = "us"
    ignored: str = ""
    index_forward: str | None = None
    iv_rate: float | None = None


_OPTIONMETRICS_STRIKE = "strikepriceoftheoptiontimes1000"
CBOE_TABLE = Layout(
    "Cboe quote table",
    ("calls puts lastsale bid ask", "calls puts lastsale1"),
    {"volume": "volume vol"},
)
OWN = Layout("bsbias's own columns", ("spot strike price",), timezone=None, market=None)
GENERIC = Layout("common column names", (), timezone=None, market=None)
LAYOUTS = (
    Layout(
        "OptionMetrics",
        ("exdate strikeprice bestbid bestoffer", "exdate strikeprice cpflag secid"),
        {
            "strike": "strikeprice",
            "underlying": "ticker secid",
            "contract": "optionid symbol",
            # A price in a merged file is the stock's: the option tables have only quotes.
            "spot": "spot close prc dlyprc",
        },
        divisors={"strikeprice": 1000},
    ),
    Layout(
        "OptionMetrics (long labels)",
        (_OPTIONMETRICS_STRIKE,),
        {
            "date": "thedateofthisprice",
            "expiry": "expirationdateoftheoption",
            "kind": "ccallpput",
            "strike": _OPTIONMETRICS_STRIKE,
            "bid": "highestclosingbidacrossallexchanges",
            "ask": "lowestclosingaskacrossallexchanges",
            "underlying": "tickersymbol securityid",
            "contract": "uniqueidfortheoptioncontract optionsymbol",
        },
        divisors={_OPTIONMETRICS_STRIKE: 1000},
    ),
    Layout(
        "Cboe DataShop end-of-day quotes",
        ("quotedate bid1545 ask1545",),
        {
            "bid": "bid1545",
            "ask": "ask1545",
            "spot_bid": "underlyingbid1545",
            "spot_ask": "underlyingask1545",
        },
        clock="15:45",
    ),
    Layout(
        "Cboe DataShop trades",
        ("underlyingsymbol quotedatetime tradeprice tradesize",),
        {"bid": "bestbid", "ask": "bestask", "cancelled": "canceledtradeconditionid"},
        flags=(("cancelled", "tradeconditionid", "40 41 42 43 44"),),
    ),
    Layout("Cboe DataShop interval quotes", ("underlyingsymbol quotedatetime root bid ask",)),
    CBOE_TABLE,
    Layout(
        "OptionsDX (Deribit)",
        ("quoteunixtime expiryunix basecurrency", "instrumentname underlyingindex underlyingprice"),
        {"time": "quoteunixtime", "expiry": "expiryunix", "forward": "underlyingprice"},
        timezone="UTC",
        market="deribit",
    ),
    Layout(
        "OptionsDX",
        ("underlyinglast expiredate cbid cask", "quotereadtime expiredate"),
        {"time": "quotereadtime quoteunixtime"},
    ),
    Layout(
        "DeltaNeutral",
        ("underlyinglast optionroot quotedate", "underlyingsymbol underlyingprice datadate"),
        {"contract": "optionsymbol optionroot"},
    ),
    Layout(
        "IVolatility",
        ("optionsymbol callput style",),
        {"spot": "spot unadjusted unadjustedstockprice stockpriceclose"},
    ),
    Layout(
        "ORATS",
        ("stkpx expirdate",),
        {"rate": "irate", "dividend_yield": "divrate", "contract": "opra"},
        index_forward="stkpx",
    ),
    Layout(
        "ORATS API",
        ("tradedate expirdate stockprice",),
        {"spot": "stockprice", "date": "tradedate", "time": "quotedate"},
        index_forward="stockprice",
    ),
    # Time is that of the last trade, and Premium is the price of a whole contract.
    Layout(
        "Barchart",
        ("strike last change openint time type", "strike last change openinterest time premium"),
        timezone=None,
        market=None,
        ignored="time premium",
    ),
    Layout(
        "NSE option chain", ("chnginoi ltp",), timezone="Asia/Kolkata", market="nse", iv_rate=0.1
    ),
    Layout(
        "NSE contract history",
        ("strikeprice noofcontracts settleprice",),
        {"volume": "noofcontracts"},
        price="close",
        timezone="Asia/Kolkata",
        market="nse",
    ),
    Layout(
        "NSE bhavcopy (to July 2024)",
        ("expirydt strikepr optiontyp",),
        {"strike": "strikepr", "kind": "optiontyp", "settlement": "settlepr"},
        timezone="Asia/Kolkata",
        market="nse",
    ),
    Layout(
        "NSE bhavcopy (UDiFF)",
        ("traddt xprydt strkpric optntp",),
        {
            "date": "traddt",
            "expiry": "fininstrmactlxprydt xprydt",
            "strike": "strkpric",
            "kind": "optntp",
            "underlying": "tckrsymb",
            "spot": "undrlygpric",
            "close": "clspric",
            "last": "lastpric",
            "settlement": "sttlmpric",
            "volume": "ttltradgvol",
        },
        price="close",
        timezone="Asia/Kolkata",
        market="nse",
    ),
    Layout(
        "yfinance",
        ("contractsymbol lasttradedate lastprice",),
        {"contract": "contractsymbol"},
        iv_rate=0.0,
    ),
    OWN,
    Layout(
        "textbook symbols",
        ("s k t",),
        {"spot": "s", "strike": "k", "maturity": "t", "rate": "r", "dividend_yield": "q"}
        | {"price": "c"},
        timezone=None,
        market=None,
    ),
)
KNOWN_NAMES = frozenset(
    {name for names in COMMON_NAMES.values() for name in names}
    | {
        name
        for layout in LAYOUTS
        for names in (*layout.signatures, *layout.columns.values())
        for name in names.split()
    }
)


def recognise(keys: Collection[str]) -> Layout:
    """The first layout whose signature is among ``keys``."""
    for layout in LAYOUTS:
        if any(all(name in keys for name in names.split()) for names in layout.signatures):
            return layout
    return GENERIC
