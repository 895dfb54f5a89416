"""A fit's reading options as JSON values, and back. Side data is stored, and never its path."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsbias.storage._packing import pack_frame, unpack_frame

_SIDE_DATA = ("spot", "forward", "rate", "dividends")


class _StoredFile(io.BytesIO):
    name: str

    def close(self) -> None:
        """It stays open, to be read for each batch of new rows."""


def _pack_side(value: Any, option: str) -> Any:
    if isinstance(value, list | tuple):
        return {"parts": [_pack_side(part, option) for part in value]}
    if isinstance(value, Mapping):
        value = pd.Series(value)
    if isinstance(value, pd.Series):
        value = value.to_frame(option if value.name is None else value.name)
    if isinstance(value, pd.DataFrame):
        return pack_frame(value, index=not isinstance(value.index, pd.RangeIndex))
    if isinstance(value, _StoredFile):
        name, content = value.name, value.getvalue()
    else:
        path = Path(os.fspath(value)).expanduser()
        name, content = path.name, path.read_bytes()
    return {"name": name, "content": base64.b64encode(content).decode("ascii")}


def _unpack_side(packed: Mapping[str, Any]) -> Any:
    if "parts" in packed:
        return [_unpack_side(part) for part in packed["parts"]]
    if "content" in packed:
        file = _StoredFile(base64.b64decode(packed["content"]))
        file.name = str(packed["name"])
        return file
    return unpack_frame(packed)


def _is_plain(name: str, value: Any) -> bool:
    if name in _SIDE_DATA:
        return isinstance(value, int | float) or (isinstance(value, str) and value == "implied")
    if isinstance(value, dict):
        return all(isinstance(column, str | int | None) for column in value.values())
    return isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value))


def pack_reading(options: Mapping[str, Any]) -> dict[str, Any]:
    """An option that cannot be stored is left out; new rows then get a warning that names it."""
    packed = {}
    for name, given in options.items():
        value = given.item() if isinstance(given, np.generic) else given
        if _is_plain(name, value):
            packed[name] = value
        elif name in _SIDE_DATA:
            try:
                packed[name] = _pack_side(value, name)
            except (OSError, TypeError):
                continue
    return packed


def unpack_reading(packed: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `pack_reading`. A file's text can name no path for us to open."""
    return {
        name: value if name not in _SIDE_DATA or _is_plain(name, value) else _unpack_side(value)
        for name, value in packed.items()
    }
