"""What a table of dividends means: yields or cash, which dates, and which rows pay at all."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats
from bsbias.data._conventions import (
    CANCELLED,
    EX_DATES,
    NOT_CASH,
    OTHER_DATES,
    PROJECTED,
    RECORD_DATES,
    SPECIAL,
)
from bsbias.data._quotes import Times
from bsbias.data.files._table import Labels, as_code, says_yes
from bsbias.data.market._side import DATES, SideTable
from bsbias.data.parsing._calendar import dates_of
from bsbias.data.parsing._frame import note
from bsbias.data.parsing._numbers import holds_percentages
from bsbias.data.vendors._layouts import COMMON_NAMES
from bsbias.data.vendors._roles import name_key
from bsbias.exceptions import AmbiguousDataError, DataWarning, MissingColumnError, _warn

_AMOUNTS = {"amount", "cashamount", "divamt", "disdivamt", "dividendamount", "cash", "divcash"}
_DIVIDENDS = {"dividend", "dividends"}
_YIELDS = COMMON_NAMES["dividend_yield"] | {"yield", "dy", "q", "eqydvdyld12m"}
_CURE = (
    'Say which with dividend_quote="cash", dividend_quote="decimal" or dividend_quote="percent".'
)


def ex_dates(side: SideTable) -> Times:
    """A dividend leaves the price on its ex-date, and no other date can stand in for that."""
    if side.has(EX_DATES | DATES[0] | DATES[1]):
        return side.take_dates(EX_DATES, *DATES)
    if side.has(RECORD_DATES):
        _warn(
            f"There are no ex-dates in {side.name}, so its record dates are used. Those are up to "
            "two trading days too late; add a column 'ex_date'.",
            DataWarning,
        )
        return side.take_dates(RECORD_DATES)
    dated = side.dated_columns()
    other = [name for name in dated if re.search(OTHER_DATES, name_key(name))]
    if other and len(other) == len(dated):
        raise MissingColumnError(
            f"Column {other[0]!r} of {side.name} has dates of payment or declaration, but a "
            "dividend leaves the price on its ex-date, weeks from those. Add a column 'ex_date'."
        )
    side.spare = [name for name in side.spare if name not in other]
    return side.take_dates()


def take_dividends(side: SideTable, dates: Times, quote: str | None) -> tuple[Any, Floats, str]:
    """The column of dividends, its values, and whether they are "cash", "decimal" or "percent"."""
    yields = [name for name in side.spare if re.sub("pct|percent", "", name_key(name)) in _YIELDS]
    cash = side.has(_AMOUNTS | _DIVIDENDS) and not (yields and quote in ("decimal", "percent"))
    if yields and not cash:
        name = yields[0]
    else:
        name = side.take_values(
            _AMOUNTS, _DIVIDENDS, {"rate", "dividendrate", "divrate"}, {"value"}
        )
    values = side.read(name)
    if holds_percentages(side.table.frame[name]):
        return name, values, "decimal"
    if quote is not None or name_key(name) in _AMOUNTS:
        return name, values, quote or "cash"
    # OptionMetrics' table of index dividends has a secid, a date and a rate.
    if re.search("%|percent|pct", str(name), re.I) or (
        name_key(name) == "rate" and side.has_identifier
    ):
        return name, values, "percent"
    if name in yields:
        return name, values, _by_size(side, name, values)
    if name_key(name) == "rate" or _is_daily_level(side, dates, values):
        raise AmbiguousDataError(
            f"Column {name!r} of {side.name} may hold yields, and not cash paid on those dates. "
            f"{_CURE}"
        )
    return name, values, "cash"


def _by_size(side: SideTable, name: Any, values: Floats) -> str:
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    if largest <= 0.25:
        return "decimal"
    _warn(
        f"The yields in column {name!r} of {side.name} reach {largest:g}, so they are read as "
        'percent. Be exact with dividend_quote="percent" or dividend_quote="decimal".',
        DataWarning,
    )
    return "percent"


def _is_daily_level(side: SideTable, dates: Times, values: Floats) -> bool:
    """An index pays a little on most days, but never nearly the same from one day to the next."""
    rows = max(side.securities(dates), key=len, default=np.zeros(0, int))
    days, level = np.diff(dates_of(dates[rows])).astype(int), values[rows]
    steady = (days >= 1) & (days <= 4) & (np.abs(np.diff(level)) < 0.1 * level[1:])
    return bool(len(rows) > 2 and steady.mean() > 0.5)


def _matching(labels: Labels, pattern: str) -> Bools:
    return labels.among([n for n in labels.names if re.fullmatch(pattern, as_code(n))])


def projected_yields(side: SideTable) -> Bools:
    """The rows of OptionMetrics' type %, whose amount is a share of the stock's price."""
    name = side.peek({"distrtype", "distributiontype"})
    if name is None:
        return np.zeros(len(side.table.frame), dtype=bool)
    return Labels.of(side.table.frame[name]).among(["%"])


def cash_paid(frame: pd.DataFrame, side: SideTable, dates: Times, amounts: Floats) -> Floats:
    """The amounts, with zero for the rows that are cancelled, repeated or not in cash."""
    table = side.table.frame
    cancelled, in_kind, projected, special = np.zeros((4, len(table)), dtype=bool)
    for name in side.spare:
        word = name_key(name)
        if word in CANCELLED:
            flags = Labels.of(table[name])
            cancelled |= flags.among([text for text in flags.names if says_yes(text)])
        elif word == "status" or word in NOT_CASH:
            labels = Labels.of(table[name])
            cancelled |= _matching(labels, ".*(cancel|rescind|withdr|delet|omit|suspend).*")
            projected |= _matching(labels, PROJECTED)
            if word in NOT_CASH:
                in_kind |= _matching(labels, NOT_CASH[word])
                special |= _matching(labels, SPECIAL)
    unpaid = {"cancelled": cancelled, "not in cash": in_kind & ~cancelled}
    rows = pd.DataFrame({"of": side.security_codes(), "date": dates_of(dates), "amount": amounts})
    rows = rows.assign(special=special, projected=projected)[~(cancelled | in_kind) & (amounts > 0)]
    declared = ~rows.groupby(["of", "date"], dropna=False)["projected"].transform("all")
    again = rows.duplicated() | (rows["projected"] & declared)
    unpaid["repeated"] = np.isin(np.arange(len(table)), rows.index[again])
    if counts := [f"{reason}: {mask.sum():,}" for reason, mask in unpaid.items() if mask.any()]:
        note(frame, f"Some distributions are not deducted ({'; '.join(counts)}).")
    amounts = np.where(np.any(list(unpaid.values()), axis=0), 0.0, amounts)
    if "expiry" in frame and len(frame):
        start, end = (t.to_datetime64() for t in (frame["time"].min(), frame["expiry"].max()))
        if (special & (amounts > 0) & (dates > start) & (dates <= end)).any():
            note(
                frame,
                "Special dividends are deducted like others. Where strikes were lowered for one, "
                "as in the US they usually are, take it out of the table.",
            )
    return amounts
