"""Checks that a whole frame is what it claims to be: its columns and its underlying."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from bsbias.data.files._table import in_words
from bsbias.data.parsing._frame import doubt, missing_columns, several_underlyings, warrant_ratios
from bsbias.data.parsing._symbols import bare
from bsbias.exceptions import DataWarning, MissingColumnError, MultipleUnderlyingsError, _warn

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
        doubt(
            frame,
            "vix",
            "Options on the VIX are priced off its futures, so against its spot they only seem "
            "mispriced. Give the futures prices by date and expiry as forward=, or use "
            'forward="implied".',
            noted=False,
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
