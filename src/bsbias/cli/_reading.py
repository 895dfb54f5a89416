"""The options that every command shares for reading quotes."""

from __future__ import annotations

import argparse
from typing import Any

# Each flag is its keyword of `read_quotes`, and has the placeholder for its value and its help.
_READING = {
    "price": ("WHICH", "trade, mid, close, last, settlement, bid, ask, or a column's name"),
    "spot": ("X", "the underlying's price: a number, or a file of prices by date"),
    "time": ("WHEN", "the date of a chain that has none, such as 2024-01-31"),
    "rate": ("X", "a decimal such as 0.04, a file of rates or curves by date, or 'implied'"),
    "rate_quote": ("HOW", "how rates are quoted: decimal, percent, yield or discount"),
    "dividends": ("X", "a yield such as 0.02, or a file of ex-dates and amounts"),
    "max_age": ("DAYS", "how old side data may be (default: 4 for spots, 7 for rates)"),
    "decimal": ("MARK", "the decimal mark, if the numbers do not show it"),
    "timezone": ("ZONE", "the exchange's zone, such as America/New_York, for times in UTC"),
    "encoding": ("NAME", "the encoding of text files, such as cp1252"),
    "sheet": ("NAME", "the sheet of a workbook"),
}
_SCREENS = {
    "min_volume": ("N", "the least volume"),
    "min_minutes": ("N", "the fewest minutes after the open"),
    "open_time": ("HH:MM", "when the market opens (default: 09:30)"),
    "min_price": ("X", "the lowest price"),
    "min_days": ("N", "the fewest days to expiry"),
    "max_days": ("N", "the most days to expiry"),
    "min_moneyness": ("X", "the lowest S/K"),
    "max_moneyness": ("X", "the highest S/K"),
    "max_spread": ("X", "the widest bid-ask spread, as a share of the midpoint"),
}
_SWITCHES = {
    "drop_arbitrage": "leave out prices that break a no-arbitrage bound",
    "drop_duplicates": "leave out repeats of a time, contract and price",
}


def _role_and_column(text: str) -> tuple[str, str | None]:
    role, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not ROLE=NAME, such as spot=Stock")
    return role, name or None


def as_flag(name: str) -> str:
    """The flag for one of the library's keywords."""
    return "--" + name.replace("_", "-")


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the quote files (as ``files``) and the options of `read_quotes`."""
    parser.add_argument(
        "files", metavar="FILE", nargs="+", help="option quotes: CSV, Excel, Parquet, Stata or SAS"
    )
    reading = parser.add_argument_group("reading the quotes")
    reading.add_argument(
        "--column",
        dest="columns",
        metavar="ROLE=NAME",
        action="append",
        type=_role_and_column,
        help="the column for a role, such as spot=Stock; may be repeated",
    )
    screens = parser.add_argument_group("screens (the rows left out are counted)")
    for group, options in ((reading, _READING), (screens, _SCREENS)):
        for name, (metavar, words) in options.items():
            kind = float if name.startswith(("min_", "max_")) else str
            group.add_argument(as_flag(name), metavar=metavar, type=kind, help=words)
    reading.add_argument(
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="whether 03/04/2024 is in April, if no date shows the order",
    )
    for name, words in _SWITCHES.items():
        screens.add_argument(as_flag(name), action="store_true", default=None, help=words)


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_quotes` that the command line gave."""
    given = {name: getattr(arguments, name) for name in (*_READING, *_SCREENS, *_SWITCHES)}
    given |= {"dayfirst": arguments.dayfirst, "columns": dict(arguments.columns or ()) or None}
    return {name: value for name, value in given.items() if value is not None}
