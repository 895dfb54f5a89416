"""Dividends: a yield, or a schedule of cash amounts spread over the quotes that it affects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._typing import Floats
from bsbias.data._conventions import EX_DATES
from bsbias.data._quotes import Times
from bsbias.data.market._distributions import cash_paid, ex_dates, projected_yields, take_dividends
from bsbias.data.market._histories import split_ratios
from bsbias.data.market._rates import rate_age
from bsbias.data.market._side import SideTable, as_number, end_of_day, needs_times, row_values
from bsbias.data.parsing._calendar import midnights
from bsbias.data.parsing._frame import YEAR, dividend_suffixes, note, numbers, times
from bsbias.data.vendors._layouts import COMMON_NAMES
from bsbias.exceptions import DataError, DataWarning, MissingColumnError, SpecificationError, _warn

_MOST_DIVIDENDS = 200


@dataclass(frozen=True)
class ToBeForecast:
    """Wraps ``dividends=`` for a caller that repeats each quote's next dividend until expiry."""

    dividends: Any


def forget_dividends(frame: pd.DataFrame) -> None:
    """Remove the frame's own dividends, which would otherwise be counted as well."""
    cash = [f"{ex}dividend{suffix}" for suffix in dividend_suffixes(frame) for ex in ("", "ex_")]
    for name in ("dividend_yield", *cash):
        if name in frame:
            del frame[name]


def join_dividends(frame: pd.DataFrame, options: ReadOptions, zone: str | None) -> str:
    """Fill the frame's dividend columns from ``dividends=``, and say in words what they are."""
    forget_dividends(frame)
    given: Any = options["dividends"]
    forecast = isinstance(given, ToBeForecast)
    given = given.dividends if forecast else given
    quote, number = options["dividend_quote"], as_number("dividends", given)
    yields = row_values("dividends", given, frame) if number is None else number
    if yields is not None:
        if quote == "cash":
            raise SpecificationError(
                "Cash dividends need their ex-dates. Give dividends= a table with the columns "
                "'ex_date' and 'amount'."
            )
        percent = quote == "percent" and not (isinstance(given, str) and "%" in given)
        frame["dividend_yield"] = yields = yields / (100 if percent else 1)
        words = "given for each row" if number is None else f"{yields:.4%} a year"
        return f"The dividend yield is {words}."
    side = SideTable("dividends", given, options, zone)
    needs_times(frame, "dividends")
    dates = ex_dates(side)
    name, values, unit = take_dividends(side, dates, quote)
    if unit != "cash":
        _join_yields(frame, side, dates, values / (100 if unit == "percent" else 1))
        words = f"The dividend yield is the latest {name!r} of {side.name}"
        if unit == "percent":
            words += ", read in percent"
            note(frame, f"{words}.")
        return f"{words}."
    amounts = cash_paid(frame, side, dates, values)
    bad = ~(amounts >= 0) | (np.isnat(dates) & (amounts > 0))
    if bad.any():
        complaint = "but each dividend needs an ex-date and a cash amount that is not negative."
        raise side.table.refusal(name, int(bad.argmax()), complaint)
    days = midnights(dates)
    shares = projected_yields(side) & (amounts > 0)
    if (impossible := shares & (amounts >= 1)).any():
        complaint = "but the amount of type % is a yield, as a decimal. Give cash the type 1."
        raise side.table.refusal(name, int(impossible.argmax()), complaint)
    schedule = pd.DataFrame({"cash": np.where(shares, 0, amounts)}, days)
    schedule["share"] = np.where(shares, amounts, 0)
    _spread(frame, side, schedule, forecast)
    _undo_splits(frame, side, days)
    return f"Cash dividends that go ex between a quote and its expiry come from {side.name}."


def _join_yields(frame: pd.DataFrame, side: SideTable, dates: Times, yields: Floats) -> None:
    """Each quote's latest yield: that for its own expiry, if the table goes by expiry."""
    expiries = None
    if side.has(COMMON_NAMES["expiry"] - EX_DATES) and "expiry" in frame:
        expiries = side.take_dates(COMMON_NAMES["expiry"])
    age, when = side.max_age(rate_age(dates)), end_of_day(times(frame, "time"))
    found = side.latest_of(frame, dates, yields, when, age, expiries)
    values = np.where(found < 0, np.nan, yields[found])
    side.require_any(frame, values, dates, age)
    frame["dividend_yield"] = values


def _undo_splits(frame: pd.DataFrame, side: SideTable, dates: Times) -> None:
    """Yahoo states every dividend per share of today, and a quote is of the shares of its day."""
    ratios, adjusted = split_ratios(side) or (np.ones(len(dates)), False)
    if not adjusted or (ratios == 1).all():
        return
    when, factor = times(frame, "time"), np.ones(len(frame))
    for _, quoted, own in side.by_underlying(frame):
        for row in np.flatnonzero(own & (ratios != 1)):
            factor[quoted & (when < dates[row])] *= ratios[row]
    if (factor != 1).any():
        note(frame, "The dividends were divided for later splits, which is undone.")
        for suffix in dividend_suffixes(frame):
            frame[f"dividend{suffix}"] *= factor


def _spots_for_yields(frame: pd.DataFrame, side: SideTable) -> Floats:
    if "spot" not in frame:
        raise MissingColumnError(
            f"The projected dividends in {side.name} are yields, which need the spot. Give spot=."
        )
    note(frame, "A projected dividend (type %) is a yield, and is multiplied by the quote's spot.")
    return np.fmax(numbers(frame, "spot"), 0)


def _spread(frame: pd.DataFrame, side: SideTable, payments: pd.DataFrame, forecast: bool) -> None:
    """``payments`` has each row's ``cash`` and its ``share`` of the spot, by ex-date."""
    when = times(frame, "time")
    if "expiry" in frame:
        expiry = times(frame, "expiry")
    else:
        left = pd.to_timedelta(frame["maturity"].clip(0, 100) * 365, unit="D").dt.round("s")
        expiry = when + left.to_numpy("timedelta64[us]")
    columns: dict[str, Any] = {}
    unlisted = []
    for ticker, quoted, own in side.by_underlying(frame):
        schedule = payments[own & (payments > 0).any(axis=1).to_numpy()].groupby(level=0).sum()
        if schedule.empty:
            unlisted.append(ticker)
            continue
        days, (cash, share) = schedule.index.to_numpy("datetime64[us]"), schedule.to_numpy().T
        rows = np.flatnonzero(quoted & ~np.isnat(when) & ~np.isnat(expiry))
        first = np.searchsorted(days, when[rows], side="right")
        due = np.searchsorted(days, expiry[rows], side="right") - first
        if due.max(initial=0) > _MOST_DIVIDENDS:
            raise DataError(
                f"One option spans {due.max():,} dividends of {side.name}. If those are yields, "
                "name the column 'dividend_yield'."
            )
        for number in range(max(due.max(initial=0), 1)):
            suffix = f"_{number + 1}" if number else ""
            paid = columns.setdefault(f"dividend{suffix}", np.zeros(len(frame)))
            ex = columns.setdefault(f"ex_dividend{suffix}", np.full(len(frame), "NaT", days.dtype))
            has = due > number
            at, payment = rows[has], first[has] + number
            paid[at], ex[at] = cash[payment], days[payment]
            if share[payment].any():
                paid[at] += share[payment] * _spots_for_yields(frame, side)[at]
        # A forecast runs on from the next dividend, so only quotes without one fall short.
        _check_reach(side, ticker, days, expiry[rows[due == 0] if forecast else rows])
    if unlisted:
        whose = f" for {', '.join(unlisted[:5])}" if any(unlisted) else ""
        _warn(f"There are no dividends{whose} in {side.name}, so none are deducted.", DataWarning)
    for name, values in columns.items():
        frame[name] = values


def _check_reach(side: SideTable, ticker: str, days: Times, expiry: Times) -> None:
    """A history of dividends stops at its download, while options run on past it."""
    if len(days) < 3:
        return
    beyond = (expiry - days[-1]) / YEAR > 1.25 * np.median(np.diff(days) / YEAR)
    if beyond.any():
        _warn(
            f"The dividends{f' of {ticker}' if ticker else ''} in {side.name} end on "
            f"{days[-1].astype('M8[D]')}, and {beyond.sum():,} quotes expire after the next would "
            "be due. Add the expected ones, or those quotes are priced without them.",
            DataWarning,
        )
