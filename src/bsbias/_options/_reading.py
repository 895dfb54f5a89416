"""The options of `bsbias.read_quotes`, which every model, study and command takes too."""

import datetime
import os
from collections.abc import Hashable, Mapping, Sequence
from typing import IO, Annotated, Any, Literal, Protocol, TypedDict

from bsbias._options._declare import Option


class Labelled(Protocol):
    """A pandas DataFrame or Series."""

    @property
    def axes(self) -> Any: ...


File = str | os.PathLike[str] | IO[Any]
SideData = float | Labelled | Mapping[Any, float] | File | Sequence[File]
Kind = Literal["call", "put"]
RateQuote = Literal["decimal", "percent", "yield", "discount"]
Exercise = Literal["european", "american"]
DividendQuote = Literal["cash", "decimal", "percent"]
MarketName = Literal["us", "nse", "deribit", "none"]
Bars = Literal["start", "end"]
QuotedIn = Literal["currency", "underlying"]
DecimalMark = Literal[".", ","]
_SIDE = "float, Series, DataFrame, dict or path"


def _screen(about: str, metavar: str | None, kind: str = "float", default: Any = None) -> Option:
    return Option(kind, about, metavar, default, "screens (the rows left out are counted)")


class ReadOptions(TypedDict, total=False):
    """How quotes are read and screened."""

    columns: Annotated[
        Mapping[str, Hashable] | None,
        Option(
            "dict",
            'The column for a role, as in ``{"spot": "Stock", "price": "Premium"}``. None for a '
            "column leaves its role unfilled.",
        ),
    ]
    price: Annotated[
        str | None,
        Option(
            "str",
            '"trade", "mid", "close", "last", "settlement", "bid", "ask" or a column\'s name. The '
            "default is a trade price, else the bid-ask midpoint, else the close of a row that "
            "traded.",
            "WHICH",
        ),
    ]
    kinds: Annotated[
        Mapping[Any, Kind | None] | Kind | None,
        Option(
            "dict or str",
            'What a column\'s codes mean, as in ``{1: "put", 2: "call"}``, with None for rows that '
            'are no option. "put" alone says that every row is a put.',
        ),
    ]
    scale: Annotated[
        Mapping[str, float | str] | None,
        Option(
            "dict",
            "The factor that puts a role's column in our units, or the name of its unit, as in "
            '``{"strike": 0.001, "rate": "percent", "maturity": "days"}``. The factor for "price" '
            "is also that of the bid and the ask.",
        ),
    ]
    spot: Annotated[
        SideData | None,
        Option(
            _SIDE,
            "The underlying's price: a number, or prices by date. Each quote takes the latest "
            "that was known at its time.",
            "X",
        ),
    ]
    forward: Annotated[
        SideData | None,
        Option(
            _SIDE,
            'The forward or futures price: a number, prices by date and expiry, or "implied". It '
            'replaces the spot and the dividends. "implied" takes it from put-call parity near '
            "the money, for each time and expiry, given the rate.",
            "X",
        ),
    ]
    exercise: Annotated[
        Exercise,
        Option(
            '{"european", "american"}',
            "The style that put-call parity allows for. With American options, the premium for "
            "early exercise is taken out before a forward or a rate is implied. It does not "
            "choose a model's formula.",
            None,
            "european",
        ),
    ]
    time: Annotated[
        str | datetime.date | None,
        Option(
            "str or datetime",
            "The date of a chain that has none, such as 2024-01-31. A time of day alone, such as "
            '"15:45", is that of quotes that have only dates.',
            "WHEN",
        ),
    ]
    expiry: Annotated[
        str | datetime.date | None,
        Option("str or datetime", "The expiry of a chain that has none.", "WHEN"),
    ]
    market: Annotated[
        MarketName | None,
        Option(
            '{"us", "nse", "deribit", "none"}',
            "Whose calendar says when options end, if the layout and symbols do not show it. "
            '"us" ends a Saturday expiry on the trading day before, and knows half days. "none" '
            "takes dates as written.",
        ),
    ]
    quoted_in: Annotated[
        QuotedIn | None,
        Option(
            '{"currency", "underlying"}',
            "The unit of the prices: the strike's currency, or the underlying, as for options on "
            "bitcoin.",
        ),
    ]
    keep_adjusted: Annotated[
        bool,
        Option(
            "bool",
            "Keep adjusted and mini contracts. The spot must then be that of what they deliver.",
            None,
            False,
        ),
    ]
    bars: Annotated[
        Bars | None,
        Option(
            '{"start", "end"}',
            "Where intraday bars of spots or forwards are stamped, if their hours do not show it.",
        ),
    ]
    rate: Annotated[
        SideData | None,
        Option(
            _SIDE,
            'A decimal such as 0.04, rates or curves by date, or "implied". Curves are '
            "interpolated to each maturity. FRED's and the US Treasury's files and OptionMetrics' "
            'zero curve are converted from their own conventions. "implied" takes the rate and '
            "the forward from put-call parity.",
            "X",
        ),
    ]
    rate_quote: Annotated[
        RateQuote | None,
        Option(
            '{"decimal", "percent", "yield", "discount"}',
            "How the rates are quoted. They are continuously compounded, as decimals or in "
            "percent, or in percent as semiannual yields or as bill discount rates (of 91 days, "
            "unless named).",
        ),
    ]
    dividends: Annotated[
        SideData | None,
        Option(_SIDE, "A continuous yield such as 0.02, or cash amounts by ex-date.", "X"),
    ]
    dividend_quote: Annotated[
        DividendQuote | None,
        Option(
            '{"cash", "decimal", "percent"}',
            "Whether the dividends are cash amounts, or yields as decimals or in percent.",
        ),
    ]
    max_age: Annotated[
        float | None,
        Option(
            "float",
            "The days by which side data may predate a quote: by default 4 for spots, and 7 for "
            "rates and yields.",
            "DAYS",
        ),
    ]
    min_volume: Annotated[float | None, _screen("The least volume. A missing one is zero.", "N")]
    min_minutes: Annotated[float | None, _screen("The fewest minutes after the open.", "N")]
    open_time: Annotated[str, _screen("When the market opens.", "HH:MM", "str", "09:30")]
    min_price: Annotated[float | None, _screen("The lowest price.", "X")]
    min_days: Annotated[float | None, _screen("The fewest calendar days to expiry.", "N")]
    max_days: Annotated[float | None, _screen("The most calendar days to expiry.", "N")]
    min_moneyness: Annotated[
        float | None, _screen("The lowest S/K. S is the spot net of dividends.", "X")
    ]
    max_moneyness: Annotated[float | None, _screen("The highest S/K.", "X")]
    max_spread: Annotated[
        float | None, _screen("The widest bid-ask spread, as a share of the midpoint.", "X")
    ]
    drop_arbitrage: Annotated[
        bool, _screen("Leave out prices that break a no-arbitrage bound.", None, "bool", False)
    ]
    drop_duplicates: Annotated[
        bool, _screen("Leave out repeats of a time, contract and price.", None, "bool", False)
    ]
    dayfirst: Annotated[
        bool | None,
        Option("bool", "Whether 03/04/2024 is in April, if no date in the data shows the order."),
    ]
    decimal: Annotated[
        DecimalMark | None,
        Option('{".", ","}', "The decimal mark, if no number in the data shows it.", "MARK"),
    ]
    timezone: Annotated[
        str | None,
        Option("str", "The exchange's zone, such as America/New_York, for times in UTC.", "ZONE"),
    ]
    encoding: Annotated[
        str | None,
        Option("str", "The encoding of text files, such as cp1252, if it is misread.", "NAME"),
    ]
    sheet: Annotated[
        str | None, Option("str", "The sheet to read, if a workbook has several.", "NAME")
    ]
