"""Turn a file or DataFrame into a DataFrame in bsbias's own columns."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bsbias.exceptions import DataError, ReadError

_NUMBERS = ("price", "spot", "strike", "rate", "maturity", "dividend_yield", "volume")


def read_quotes(source: Any, *, rate: float | None = None) -> pd.DataFrame:
    """Read option quotes from a CSV file or a DataFrame."""
    try:
        frame = source.copy(deep=False) if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    except OSError as error:
        raise ReadError(f"Cannot read {source}: {error.strerror}.") from error
    if rate is not None:
        frame["rate"] = rate
    for name in frame.columns.intersection(_NUMBERS):
        try:
            frame[name] = frame[name].astype(float)
        except ValueError as error:
            raise DataError(f"Column {name!r} holds text: {error}.") from error
    for name in frame.columns.intersection(["time", "expiry"]):
        if frame[name].dtype.kind != "M":
            frame[name] = pd.to_datetime(frame[name])
    return frame


def standardize(data: Any, *, need_price: bool = True, **options: Any) -> pd.DataFrame:
    """The frame that validation starts from; ``options`` are those of `read_quotes`."""
    return read_quotes(data, **options)
