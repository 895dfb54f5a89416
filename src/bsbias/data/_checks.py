"""Checks that a whole frame is what it claims to be: its columns, its underlying, its units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bsbias._typing import Floats, Ints
from bsbias.exceptions import (
    DataWarning,
    MissingColumnError,
    MultipleUnderlyingsError,
    UnitsError,
    _warn,
)


def check_columns(frame: pd.DataFrame, needs: Sequence[str], *, need_price: bool) -> None:
    """Raise unless every needed column is there."""
    needed = [*(["price"] if need_price else []), "spot", "strike", "rate", *needs]
    if "maturity" not in frame:
        needed += ["time", "expiry"]
    missing = [name for name in needed if name not in frame]
    if missing:
        timing = {"time", "expiry"}.intersection(missing)
        alternative = " A 'maturity' column, in years, can replace 'time' and 'expiry'."
        raise MissingColumnError(
            f"The data has no column {' or '.join(map(repr, missing))}. Its columns are "
            f"{', '.join(map(str, frame.columns))}. Add or rename it."
            + (alternative if timing else "")
        )


def check_one_underlying(frame: pd.DataFrame) -> None:
    """Raise if the frame holds options on more than one underlying."""
    if "underlying" not in frame:
        return
    names = frame["underlying"].dropna().unique()
    if len(names) > 1:
        row = frame.index[(frame["underlying"] == names[1]).to_numpy(bool, na_value=False)][0]
        raise MultipleUnderlyingsError(
            f"Column 'underlying' holds {len(names)} underlyings, such as {names[0]!r} and "
            f"{names[1]!r} (row {row}), and one fit takes one. Select one, or use "
            'bsbias.fit_groups(data, by="underlying"); on the command line, fit --by underlying.'
        )


def check_units(frame: pd.DataFrame, position: Ints, rows: Mapping[str, Any]) -> None:
    """Raise where the usable rows cannot be in our units, and warn where they may not be."""

    def judge(values: Floats, doubt: float, limit: float, message: str, *, every: bool) -> None:
        """Judge the largest value if ``every`` row must pass, else the median."""
        probe = np.arange(0, len(values), len(values) // 2000 + 1)
        row = values.argmax() if every else probe[np.argsort(values[probe])[len(probe) // 2]]
        if values[row] > doubt:
            label = frame.index[position[row]]
            text = message.format(row=f"row {label}", value=values[row])
            if values[row] > limit:
                raise UnitsError(text)
            _warn(text, DataWarning)

    for name in ("rate", "dividend_yield"):
        if name in frame:
            message = (
                f"Column {name!r} looks like percentages: its size is {{value:g}} in {{row}}. "
                "It must be a decimal (0.04 for 4%); if it is in percent, divide it by 100."
            )
            judge(np.abs(frame[name].to_numpy(float)[position]), 0.25, 1, message, every=True)
    ratio = rows["strike"] / rows["spot"]
    message = (
        "Column 'strike' is typically {value:,.0f} times the spot, as in {row}. Put both in the "
        "same units; some vendors multiply strikes by 1,000."
    )
    judge(ratio, 5, 50, message, every=False)
    message = (
        "Column 'spot' is typically {value:,.0f} times the strike, as in {row}. Put both in the "
        "same units."
    )
    judge(1 / ratio, 5, 50, message, every=False)
    if "maturity" in frame:
        message = (
            "Column 'maturity' is typically {value:g}, as in {row}. It must be in years; "
            "if it is in days, divide it by 365."
        )
        judge(rows["maturity"], 6, 30, message, every=False)
    message = (
        "Column 'price' is typically {value:.3g} times the larger of spot and strike, as in "
        "{row}, which no option is worth. Give the price per share, in the spot's units."
    )
    ceiling = np.maximum(rows["spot"], rows["strike"])
    judge(np.nan_to_num(rows["price"] / ceiling), 1, 1, message, every=False)
