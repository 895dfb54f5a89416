"""What exchanges, vendors and publishers mean by what they write. This module holds only data.

Names of columns are written as `key` makes them. The vendors' headers are in `_layouts`.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Market:
    """When a market's options stop, on the clock of its ``zone``.

    A ``us_calendar`` brings half days, and ends an expiry dated on a Saturday or a holiday on the
    trading day before it.
    """

    zone: str | None
    close: str
    us_calendar: bool = False


MARKETS = {
    "us": Market("America/New_York", "16:00", us_calendar=True),
    "nse": Market("Asia/Kolkata", "15:30"),
    "deribit": Market("UTC", "08:00"),
    "none": Market(None, "16:00"),
}
OPENING, CLOSE, HALF_DAY_CLOSE = "09:30", "16:00", "13:00"
EARLIEST_CLOSE = "15:00"  # an earlier expiry time is a settlement, and not the market's close
FIRST_HALF_DAY_YEAR, FIRST_JUNETEENTH = 1993, 2022

# Contracts. The OCC gives an adjusted class a digit after its root, and a mini class a 7.
MINI_DIGIT = "7"
NOT_AN_OPTION = "not an option"  # such as a future in an exchange's daily file
STANDARD_SIZE, MINI_SIZE = 100, 10
INDEX_OF_ROOT = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "XSPAM": "XSP"}
INDEX_OF_ROOT |= {"RUTW": "RUT", "RUTQ": "RUT", "VIXW": "VIX", "DJXW": "DJX"}
MORNING_MONTHLIES = frozenset({"SPX", "NDX", "RUT", "DJX", "MNX", "XSPAM"})
# Roots whose weeklies settled at the open too, and the day by which the last of those had ended.
MORNING_WEEKLIES = {"RUT": "2016-01-29"}
ALWAYS_MORNING = frozenset({"VIX", "VIXW"})
US_INDEX_ROOTS = MORNING_MONTHLIES | ALWAYS_MORNING | set(INDEX_OF_ROOT) | {"XSP", "OEX", "XEO"}
EUROPEAN_INDEXES = US_INDEX_ROOTS - {"OEX"} | {"NIFTY", "BANKNIFTY", "FINNIFTY", "BTC", "ETH"}
MORNING_WORDS = frozenset({"1", "true", "t", "yes", "y", "am", "a.m.", "open", "opening"})
EVENING_WORDS = frozenset({"0", "false", "f", "no", "n", "pm", "p.m.", "close", "closing"})
# The values of a flag such as OptionMetrics' ss_flag, and the reason that each gives.
DELIVERABLE, MINI = "non-standard deliverable", "mini contract"
NONSTANDARD_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y"), DELIVERABLE)
NONSTANDARD_FLAGS |= {"e": "non-standard expiry"}

# What one of each unit is in ours, which are money a share, decimals and years.
TIME_UNITS = {"days": 1 / 365, "trading days": 1 / 252, "weeks": 7 / 365, "months": 1 / 12}
_RATE_UNITS = {"percent": 0.01, "basis points": 1e-4, "decimal": 1.0}
_MONEY_UNITS = {"cents": 0.01, "pence": 0.01, "thousandths": 0.001}
UNITS = dict.fromkeys(("price", "bid", "ask", "strike", "spot", "forward"), _MONEY_UNITS)
UNITS |= {"dividend": _MONEY_UNITS, "rate": _RATE_UNITS, "dividend_yield": _RATE_UNITS}
UNITS |= {"maturity": TIME_UNITS | {"years": 1.0}}

# Values that stand for none. Runs of nines do too, where they cannot be prices.
NEGATIVE_PLACEHOLDERS = (-99.99, -999.0, -999.99, -9999.0, -9999.99, -99999.0)
NINES = tuple(
    round(10.0**digits - step, 3) for digits in range(2, 10) for step in (1, 0.1, 0.01, 0.001)
)[2:]

# Securities. Identifiers of one kind match only each other, and the first kind in both is used.
IDENTIFIERS = ({"secid", "securityid"}, {"permno", "lpermno"}, {"isin"})
TICKER_ALIASES = {"GSPC": "SPX", "INX": "SPX", "NSEI": "NIFTY", "NIFTY50": "NIFTY"}
TICKER_ALIASES |= {"NSEBANK": "BANKNIFTY", "NIFTYBANK": "BANKNIFTY", "BTCUSD": "BTC"}
TICKER_ALIASES |= {"ETHUSD": "ETH"}
TICKER_SUFFIXES = r"(\.(NS|BO|US)|( US)? (EQUITY|INDEX))$"
# CRSP and OptionMetrics negate a price that is a bid-ask average, on a day with no trade.
SIGNED_PRICES = frozenset({"prc", "dlyprc"})
ADJUSTED_PRICES = frozenset({"adjclose", "adjustedclose", "closeadj", "adjprice", "adjustedprice"})
# Columns of split ratios, and whether their vendor has already divided the earlier prices.
SPLITS = {"stocksplits": True, "splits": True, "split": True, "splitratio": False}
SPLITS |= {"splitfactor": False, "splitcoefficient": False}


@dataclass(frozen=True)
class RateSeries:
    """A family of published rates, all in percent.

    ``names`` is a pattern whose groups give the tenor, if ``days`` does not. A series with more
    than its ``decimals`` has been divided by 100 since; None where any number may be published.
    """

    names: str
    quote: str
    days: float | None = None
    decimals: int | None = 2


RATE_SERIES = (
    RateSeries("[dw]?tb4wk", "discount", 28),
    RateSeries("dtb3|w?tb3ms", "discount", 91),
    RateSeries("dtb6|w?tb6ms", "discount", 182),
    RateSeries("[dw]?tb1yr", "discount", 364),
    RateSeries("irx", "discount", 91, 3),
    RateSeries("fvx", "yield", 5 * 365, 3),
    RateSeries("tnx", "yield", 10 * 365, 3),
    RateSeries("tyx", "yield", 30 * 365, 3),
    RateSeries(r"[dw]?gs(?P<count>\d+)(?P<unit>mo?|yr)?", "yield"),
    RateSeries("d?ff|fedfunds|effr|sofr|obfr|tgcr|bgcr|iorb|ioer|dfedtar[ul]?", "overnight", 1),
    RateSeries(r"sofr(?P<count>\d+)(?P<unit>d)ayavg", "overnight", decimals=None),
    RateSeries(r"ameribor|ecbestr\w+|ecbdfr|ecbmrrfr|usdontd156n", "overnight", 1, None),
    RateSeries(r"(usd|eur|chf|jpy)(?P<count>\d+)(?P<unit>[mw])[tk]?d156n", "simple", None, None),
    RateSeries(r"gbp(?P<count>\d+)(?P<unit>[mw])[tk]?d156n", "sterling", None, None),
    # The US Treasury's bill file has each bill's discount rate, and beside it a yield.
    RateSeries(r"(?P<count>\d+)(?P<unit>w)(ee)?ks?bankdiscount(rate)?", "discount"),
    RateSeries(r"(?P<count>\d+)(?P<unit>w)(ee)?ks?couponequivalent", "coupon"),
    RateSeries(r"d?cp[fn](?P<count>\d+)(?P<unit>m)", "discount"),
    RateSeries(r"iudsoia|\w+(156|193)n", "percent", 91, None),
)
MONTHLY_SERIES = r"fedfunds|tb\w+|gs\d\w*|\w+m(156|193)n"
# The spans in which short dollar rates were under a quarter of a percent.
ZERO_RATE_YEARS = (("2008-12-01", "2015-12-31"), ("2020-03-01", "2022-03-31"))
FRED_HEADERS = frozenset({"observationdate", "realtimestart"})

# Distributions.
EX_DATES = frozenset(
    {"exdate", "exdividend", "exdividenddate", "exdivdate", "exeffdate", "exdt", "disexdt"}
)
RECORD_DATES = frozenset({"recorddate", "dateofrecord", "rcrddt"})
OTHER_DATES = r"pa(y|id)|de?cl|announce"  # of payment or declaration, by any spelling
CANCELLED = frozenset({"cancelflag", "cancelled", "canceled", "iscancelled", "iscanceled"})
# A column of types, and the pattern of its values that pay no cash. OptionMetrics: 2 split,
# 3 stock dividend, 6 spin-off, 7 to 9 issues of shares, rights and warrants. CRSP: the first digit
# is 1 or 2 for a dividend, and the second is under 5 for cash.
_IN_KIND = r"(?!.*cash).*(split|stock|share|spin|right|bonus|scrip|merger|warrant|in.kind).*"
NOT_CASH = {"distrtype": "[236789]", "distcd": r"[3-7]\d{3}|\d[5-9]\d\d"}
NOT_CASH |= {"distributiontype": f"[236789]|{_IN_KIND}"}
NOT_CASH |= dict.fromkeys(("type", "dividendtype", "action", "event", "kind"), _IN_KIND)
PROJECTED, SPECIAL = r"%|project.*|estimat.*", r"5|1\d7\d|sc|.*special.*"
