"""Which of a table's prices is the option's price, and which rows have none."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from bsbias._typing import Floats
from bsbias.data.parsing._frame import leave_out, numbers
from bsbias.data.vendors._roles import Roles
from bsbias.exceptions import DataWarning, MissingColumnError, _warn

PRICES = ("trade", "mid", "close", "last", "settlement", "bid", "ask")


def choose_price(roles: Roles, asked: str | None, usual: str | None) -> str | None:
    """The role that gives the price, or "quotes" for the midpoint of bid and ask."""
    quoted = roles.has("bid") and roles.has("ask")
    if asked == "mid" and quoted:
        return "quotes"
    if asked == "trade" and not roles.has("trade") and roles.has("price"):
        return "price"
    if asked is not None:
        if not roles.has(asked):
            offered = [p for p in PRICES if roles.has(p) or (p == "mid" and quoted)]
            raise MissingColumnError(
                f"price={asked!r} needs a column that the data lacks. It offers "
                f"{', '.join(offered) or 'none of the usual prices'}; price= also takes the name "
                "of a column."
            )
        return asked
    for role in ("price", usual, "trade"):
        if role is not None and roles.has(role):
            return role
    if quoted:
        return "quotes"
    return next((role for role in ("mid", "close", "last") if roles.has(role)), None)


def set_price(frame: pd.DataFrame, role: str, roles: Roles, read: Callable[[str], Floats]) -> str:
    """Fill the frame's ``price`` from ``role``, and say in words what it is."""
    if role == "quotes":
        bid, ask = numbers(frame, "bid"), numbers(frame, "ask")
        quoted = np.isfinite(bid) & np.isfinite(ask)
        leave_out(frame, ~quoted, "missing bid or ask")
        leave_out(frame, bid <= 0, "zero bid")
        leave_out(frame, ask < bid, "crossed quote")
        frame["price"] = (np.where(quoted & (bid > 0) & (ask >= bid), bid, np.nan) + ask) / 2
        return f"the midpoint of {roles.get('bid')!r} and {roles.get('ask')!r}"
    name = roles.get(role)
    price, words = read(role), f"the column {name!r}"
    if role in ("close", "last") and "volume" in frame:
        traded = numbers(frame, "volume") > 0
        leave_out(frame, ~traded, "not traded")
        price, words = np.where(traded, price, np.nan), f"{words}, in rows that traded"
    elif role in ("close", "last"):
        _warn(
            f"The price is {words}, but with no volume there is no telling which rows traded and "
            f"which are stale. Add a volume, or accept them all with "
            f"columns={{'price': {name!r}}}.",
            DataWarning,
        )
    frame["price"] = price
    return words
