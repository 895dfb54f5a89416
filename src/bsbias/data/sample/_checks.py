"""Checks that a whole frame is what it claims to be: its columns, its underlying, its units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bsbias._typing import Floats, Ints
from bsbias.data.files._table import in_words
from bsbias.data.parsing._frame import missing_columns, several_underlyings, warrant_ratios
from bsbias.data.parsing._symbols import bare
from bsbias.exceptions import (
    DataWarning,
    MissingColumnError,
    MultipleUnderlyingsError,
    UnitsError,
    _warn,
)

CURES = {
    "rate": "Give a decimal, as in rate=0.04; rates by date, such as FRED's DTB3 file; a yield "
    'curve, such as the US Treasury\'s file; or rate="implied", to take it from put-call '
    "parity. A column 'rate' works too.",
    "spot": "Give the underlying's price with spot=: a number, or a Series or file of "
    'prices by date. For options on a future give forward=, and with puts forward="implied" will '
    "do.",
    "time": 'Give the date of the quotes with time="2024-01-31".',
    "expiry": 'If all the options have one expiry, give it with expiry="2024-06-21". A column '
    "'maturity', in years, can replace 'time' and 'expiry'.",
    "price": "The price can also come from 'bid' and 'ask', or from a close.",
}
_CASH = (
    ', or give dividends= with dividend_quote="percent". Cash dividends go in dividends= too, as '
    "amounts by ex-date"
)
_PROBE = 2000


def check_columns(frame: pd.DataFrame, needs: Sequence[str], *, given: Sequence[str] = ()) -> None:
    """Raise unless the frame has ``needs`` and the columns that pricing needs.

    ``given`` columns are side data, which is joined only once the rest is there.
    """
    lacking = [*(name for name in needs if name not in frame), *missing_columns(frame)]
    missing = [name for name in dict.fromkeys(lacking) if name not in given]
    if not missing:
        return
    names = [str(name)[:40] for name in frame.columns[:40]] + ["..."] * (frame.shape[1] > 40)
    cures = [CURES[name] for name in missing if name in CURES]
    if missing[0] not in (*CURES, "strike", "contract", "volume", "underlying"):
        cures.append("Add it, or correct the name.")
    else:
        cures.append(
            f"If a column goes by another name, say so with columns={{{missing[0]!r}: 'NAME'}}."
        )
    raise MissingColumnError(
        f"The data has no column {in_words(list(map(repr, missing)), 'or')}. {' '.join(cures)} "
        f"Its columns are {', '.join(names) or 'none'}."
    )


def check_one_underlying(frame: pd.DataFrame) -> None:
    """Raise if the frame holds options on more than one underlying."""
    if several := several_underlyings(frame):
        raise MultipleUnderlyingsError(
            f"{several}, and one fit takes one. Select one, or use "
            'bsbias.fit_groups(data, by="underlying").'
        )


def check_not_vix(frame: pd.DataFrame) -> None:
    """Warn if the underlying is one whose options are not priced off its spot."""
    if "forward" in frame or "underlying" not in frame:
        return
    if bare(frame["underlying"].iloc[:1].squeeze()) == "VIX":
        _warn(
            "Options on the VIX are priced off its futures, so against its spot they only seem "
            "mispriced. Give the futures prices by date and expiry as forward=, or use "
            'forward="implied".',
            DataWarning,
        )


def check_warrants(frame: pd.DataFrame) -> None:
    """Warn if prices that are to be taken as options on one share are for part of one."""
    ratios = warrant_ratios(frame)
    if ratios is not None and len(other := ratios[ratios != 1].dropna()):
        _warn(
            f"Column {other.name!r} is {other.iloc[0]:g} in row {other.index[0]}, but here each "
            "price is taken as that of an option on one share. Multiply 'price' by it and drop "
            "it, or use the warrant study.",
            DataWarning,
        )


def _judge(values: Floats, labels: pd.Index, doubt: float, limit: float, message: str) -> None:
    """Warn if the median of ``values`` is above ``doubt``, and raise if it is above ``limit``."""
    if not len(values):
        return
    row = np.argsort(values)[len(values) // 2]
    if values[row] > doubt:
        text = message.format(row=f"row {labels[row]}", value=values[row])
        if values[row] > limit:
            raise UnitsError(text)
        _warn(text, DataWarning)


def check_units(frame: pd.DataFrame, position: Ints, rows: Mapping[str, Any]) -> None:
    """Raise where the usable rows cannot be in our units, and warn where they may not be."""
    # A yield that stands for a forward can be huge over a few days, and rightly so.
    for name in ["rate"] if "forward" in frame else ["rate", "dividend_yield"]:
        if name in frame:
            values = rows[name] if name in rows else frame[name].to_numpy(float)[position]
            row = max(values.argmax(), values.argmin(), key=lambda i: abs(values[i]))
            cure = ', or pass rate_quote="percent"' if name == "rate" else _CASH
            message = (
                f"Column {name!r} looks like percentages: its size is {{value:g}} in {{row}}. "
                f"It must be a decimal (0.04 for 4%); if it is in percent, divide it by 100{cure}."
            )
            _judge(np.abs(values[[row]]), frame.index[position[[row]]], 0.25, 1, message)
    # An odd step, so that the probe does not see only one of two kinds that alternate.
    step = len(position) // _PROBE | 1
    probe, labels = {k: v[::step] for k, v in rows.items()}, frame.index[position[::step]]
    ratio = probe["strike"] / probe["spot"]
    message = (
        "Column 'strike' is typically {value:,.0f} times the spot, as in {row}. Put both in the "
        "same units; some vendors multiply strikes by 1,000."
    )
    _judge(ratio, labels, 5, 50, message)
    message = (
        "Column 'spot' is typically {value:,.0f} times the strike, as in {row}. Put both in the "
        "same units."
    )
    _judge(1 / ratio, labels, 5, 50, message)
    if "maturity" in frame:
        message = (
            "Column 'maturity' is typically {value:g}, as in {row}. It must be in years; "
            'if it is in days, divide it by 365, or pass columns={{"days": "maturity"}}.'
        )
        _judge(probe["maturity"], labels, 6, 30, message)
    # A warrant is a right to part of a share, so its price has no fixed scale.
    if "warrants_per_share" not in frame:
        _check_prices(probe, labels)


def _check_prices(rows: Mapping[str, Any], labels: pd.Index) -> None:
    price, spot, strike = rows["price"], rows["spot"], rows["strike"]
    priced = price > 0
    message = (
        "Column 'price' is typically {value:.3g} times the larger of spot and strike, as in "
        "{row}, which no option is worth. Give the price per share, in the spot's units."
    )
    _judge((price / np.maximum(spot, strike))[priced], labels[priced], 1, 1, message)
    cure = (
        " Prices must be in the spot's currency: if they are in units of the underlying, as "
        'options on bitcoin often are, quoted_in="underlying" will multiply them by the spot. '
        "Or is the spot another stock's, or adjusted for a later split?"
    )
    exercise = np.where(rows.get("is_put", False), strike - spot, spot - strike)
    deep = priced & (exercise > 0.02 * spot)
    if deep.any():
        message = (
            "Options in the money typically pay {value:,.1f} times their 'price' on exercise, as "
            "in {row}."
        )
        _judge(exercise[deep] / price[deep], labels[deep], 3, 20, message + cure)
    else:
        near = priced & (exercise > -0.05 * spot) & (rows["maturity"] > 7 / 365)
        message = (
            "The spot is typically {value:,.0f} times the 'price' near the money, as in {row}."
        )
        if near.any() and (price[near] < 1e-4 * spot[near]).all():
            _judge(spot[near] / price[near], labels[near], 0, np.inf, message + cure)
