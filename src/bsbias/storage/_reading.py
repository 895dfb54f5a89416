"""A fit's reading options as JSON values, and back. Side data is stored, and never its path."""

from __future__ import annotations

import base64
import datetime
import glob
import io
import os
import sys
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsbias.data._options import is_implied
from bsbias.data.market._side import as_number
from bsbias.data.parsing._numbers import parse_number
from bsbias.exceptions import DataWarning, _warn
from bsbias.storage._packing import pack_column, pack_frame, unpack_column, unpack_frame

_SIDE_DATA = ("spot", "forward", "rate", "dividends")


class _StoredFile(io.BytesIO):
    name: str

    def close(self) -> None:
        """It stays open, to be read for each batch of new rows."""


def _pack_file(file: Any) -> dict[str, Any]:
    if isinstance(file, Path):
        name, content = file.name, file.read_bytes()
    else:
        file.seek(0)
        name, content = Path(str(getattr(file, "name", "the file"))).name, file.read()
    content = content.encode() if isinstance(content, str) else content
    return {"name": name, "content": base64.b64encode(content).decode("ascii")}


def _pack_table(table: pd.DataFrame) -> dict[str, Any]:
    indexed = not isinstance(table.index, pd.RangeIndex)
    if table.columns.nlevels == 1 and table.columns.is_unique:
        return pack_frame(table, index=indexed)
    header = pack_frame(pd.DataFrame(index=table.columns))
    body = pack_frame(table.set_axis(range(table.shape[1]), axis=1), index=indexed)
    return {"form": "table", "header": header, **body}


def _pack_side(value: Any) -> Any:
    """The form is kept, since a Series, a dictionary and a table are read by different rules."""
    value = value.to_pandas() if hasattr(value, "to_pandas") else value
    if isinstance(value, Mapping):
        return {"form": "mapping", **pack_frame(pd.Series(value).to_frame())}
    if isinstance(value, pd.Series):
        return {"form": "series", "named": value.name is not None, **pack_frame(value.to_frame())}
    if isinstance(value, pd.DataFrame):
        return _pack_table(value)
    if isinstance(value, str) and as_number("", value) is not None:
        return {"form": "number", "text": value}
    if isinstance(value, str | os.PathLike):
        path = os.path.expanduser(value)
        matches = [] if os.path.exists(path) else sorted(glob.glob(path))
        files = [_pack_file(Path(match)) for match in matches or [path]]
        return files[0] if len(files) == 1 else {"parts": files}
    if hasattr(value, "read"):
        return _pack_file(value)
    if isinstance(value, np.ndarray) or all(isinstance(part, Real) for part in value):
        return {"form": "array", **pack_column(pd.Series(list(value)))}
    if all(isinstance(part, Mapping) for part in value):
        return _pack_table(pd.DataFrame(value))
    parts = [_pack_side(part) for part in value]
    return {"parts": parts} | ({"form": "list"} if any("form" in part for part in parts) else {})


def _unpack_side(packed: Mapping[str, Any], option: str) -> Any:
    form = packed.get("form")
    if "parts" in packed:
        return [_unpack_side(part, "") for part in packed["parts"]]
    if "content" in packed:
        file = _StoredFile(base64.b64decode(packed["content"]))
        file.name = str(packed["name"])
        return file
    if form == "number":
        if parse_number(packed["text"]) is None:
            raise ValueError(f"its {option} is not a number")
        return packed["text"]
    if form == "array":
        return unpack_column(dict(packed)).to_numpy()
    table = unpack_frame(packed)
    if form == "table":
        return table.set_axis(unpack_frame(packed["header"]).index, axis=1)
    # Version 2 stored a dictionary or a Series as a table whose one column is named as the option.
    if form is None and not (packed["index"] and list(table.columns) == [option]):
        return table
    series = table.iloc[:, 0]
    if form == "mapping":
        return series.to_dict()
    return series if packed.get("named") else series.rename(None)


def _is_plain(value: Any) -> bool:
    return isinstance(value, int | float) or is_implied(value)


def _scalar(value: Any) -> Any:
    """JSON has no infinity, and the largest float is as good a limit."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Decimal | Real) and not isinstance(value, int):
        return min(float(value), sys.float_info.max)
    return value


def _pack_option(name: str, value: Any) -> Any:
    if name in _SIDE_DATA:
        return value if _is_plain(value) else _pack_side(value)
    if isinstance(value, Mapping):
        return {str(key): _pack_option("", _scalar(each)) for key, each in value.items()}
    if not isinstance(value, str | int | float | None):
        raise TypeError(f"{value!r} is neither text nor a number")
    return value


def pack_reading(options: Mapping[str, Any]) -> dict[str, Any]:
    """An option that cannot be stored is left out, with a warning."""
    packed = {}
    for name, value in options.items():
        if isinstance(value, datetime.date):  # one day's date is never inherited
            continue
        try:
            packed[name] = _pack_option(name, _scalar(value))
        except (OSError, TypeError, ValueError) as error:
            _warn(
                f"The fit is saved without its {name}=, which cannot be stored ({error}). Give "
                f"{name}= again with new rows.",
                DataWarning,
            )
    return packed


def unpack_reading(packed: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `pack_reading`. A file's text can name no path for us to open."""
    return {
        name: _unpack_side(value, name) if name in _SIDE_DATA and not _is_plain(value) else value
        for name, value in packed.items()
    }
