"""Which contract each row is: whether its symbol bears out its columns, and what it delivers."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats
from bsbias.data._conventions import (
    DELIVERABLE,
    MINI,
    MINI_DIGIT,
    MINI_SIZE,
    NONSTANDARD_FLAGS,
    STANDARD_SIZE,
)
from bsbias.data.files._table import Labels, RawTable, key
from bsbias.data.parsing import _calendar
from bsbias.data.parsing._dates import DAY
from bsbias.data.parsing._frame import (
    group_codes,
    leave_out,
    note,
    numbers,
    puts_of,
    times,
    warrant_ratios,
)
from bsbias.data.parsing._symbols import Symbols, bare
from bsbias.data.vendors._roles import Roles
from bsbias.exceptions import DataWarning, _warn

ADJUSTED = (DELIVERABLE, MINI)
_SHOWN, _PROBE = 3, 1000


def check_symbols(
    frame: pd.DataFrame, table: RawTable, name: Any, symbols: Symbols, roles: Collection[str]
) -> None:
    """Leave out the rows whose symbol contradicts one of ``roles``, or refuse if most do."""
    for role in roles:
        wrong = _contradicted(frame, symbols, role)
        if not wrong.any():
            continue
        row = int(wrong.argmax())
        shown = str(frame[role].iloc[row]).removesuffix(" 00:00:00")
        off = "contract" if frame.columns.isin(["contract"]).any() else "root"
        error = table.refusal(
            name,
            row,
            f"which contradicts that row's {role}, {shown} (rows like it: {wrong.sum():,} of "
            f'{len(frame):,}). To go by the symbols, pass columns={{"{role}": None}}; to go by '
            f'the columns, columns={{"{off}": None}}.',
        )
        if wrong.mean() > 0.5:
            raise error
        _warn(f"{error} Until then those rows are left out.", DataWarning)
        leave_out(frame, wrong, f"symbol contradicts the {role}")


def _contradicted(frame: pd.DataFrame, symbols: Symbols, role: str) -> Bools:
    codes = symbols.codes
    if role == "strike":
        return np.asarray(np.abs(numbers(frame, role) - symbols.strike[codes]) > 0.011)
    if role == "kind":
        wrong = puts_of(frame) != symbols.is_put[codes]
        if wrong.any():
            wrong &= frame[role].notna().to_numpy() & np.isfinite(symbols.strike)[codes]
        return np.asarray(wrong)
    listed, own = times(frame, role), symbols.expiry[codes]
    rows = np.flatnonzero(listed.view(np.int64) != own.view(np.int64))
    # One may give the Saturday, or the eve of a morning settlement, and the other the Friday.
    first, last = (_calendar.last_trading_days(days[rows]) for days in (listed, own))
    apart = np.abs(first - last) / DAY
    wrong = np.zeros(len(frame), dtype=bool)
    wrong[rows] = apart > _calendar.in_third_week(last) * (first < last)
    return wrong


def leave_out_adjusted(
    frame: pd.DataFrame, roots: Labels, underlying: pd.Series | None, *, listed: bool
) -> None:
    """A root with a digit after it delivers something else than 100 shares.

    Unless the options are known to be ``listed`` in the US, the plain root must be there too, or be
    the ``underlying`` that the data states.
    """
    numbered = {root for root in roots.names if re.fullmatch(r"[A-Z./]+\d", root)}
    if not numbered:
        return
    tickers = set() if underlying is None else set(Labels.of(underlying).names)
    plain = set(map(bare, tickers)) | set(roots.names)
    numbered = {root for root in numbered - tickers if listed or root[:-1] in plain}
    minis = {root for root in numbered if root.endswith(MINI_DIGIT)}
    alone = {root for root in minis if root[:-1] not in roots.names}
    for names, reason, words in (
        (numbered - minis, DELIVERABLE, "Adjusted options, which are on another deliverable,"),
        (minis - alone, MINI, "Mini options, which repeat the standard ones,"),
    ):
        if names:
            leave_out(frame, roots.among(names), reason)
            listing = ", ".join(sorted(names)[:_SHOWN]) + ", ..." * (len(names) > _SHOWN)
            note(frame, f"{words} are left out ({listing}); keep_adjusted=True keeps them.")
    if alone:
        note(frame, f"{min(alone)} is taken for mini options, whose prices are per share too.")


def leave_out_flagged(frame: pd.DataFrame, flags: Labels) -> None:
    for reason in dict.fromkeys(NONSTANDARD_FLAGS.values()):
        words = [word for word, meaning in NONSTANDARD_FLAGS.items() if meaning == reason]
        leave_out(frame, flags.among(words, fold=True), reason)


def leave_out_odd_sizes(frame: pd.DataFrame, size: Floats, *, listed: bool) -> None:
    """Contracts on other than 100 shares, where that is the standard."""
    standard = size == STANDARD_SIZE
    odd = (size > 0) & ~standard
    if not odd.any():
        return
    beside = pd.Series(standard).groupby(group_codes(frame, ["underlying"])).transform("any")
    leave_out(frame, odd & beside.to_numpy() & (size == MINI_SIZE), MINI)
    leave_out(frame, odd & (beside.to_numpy() | listed) & (size != MINI_SIZE), DELIVERABLE)


def contracts_as_tickers(frame: pd.DataFrame, roles: Roles) -> Any:
    """The column that would give the underlying, if it names contracts in an unknown spelling.

    Each of its names then has one strike, and either spells that or shares a spot with others.
    """
    if "underlying" in roles.chosen or not roles.has("strike") or warrant_ratios(frame) is not None:
        return None
    name = roles.peek("underlying")
    if name is None or key(name) not in ("symbol", "ticker", "tickersymbol"):
        return None
    step = len(frame) // _PROBE + 1
    rows = pd.concat([frame.iloc[:_PROBE], frame.iloc[::step]], ignore_index=True)
    labels, strikes = Labels.of(rows[name]), Labels.of(rows[roles.peek("strike")])
    pairs = set(zip(labels.codes.tolist(), strikes.codes.tolist(), strict=True))
    if len(pairs) > len(set(labels.codes)) or len(set(strikes.codes)) < 2:
        return None
    digits = [re.sub(r"[.,]\d*$|\D", "", text) for text in strikes.names]
    if np.mean([digits[strike] in labels.names[label] for label, strike in pairs]) > 0.8:
        return name
    level = roles.peek("spot") or roles.peek("forward")
    sharing = 0 if level is None else rows.groupby(level, observed=True)[name].nunique().mean()
    return name if sharing >= 2 else None
