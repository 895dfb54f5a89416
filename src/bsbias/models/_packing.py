"""Arrays and columns as JSON values, exact to the bit, and back."""

from __future__ import annotations

import base64
import math
import zlib
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_TYPES = ("|b1", "<i4", "<i8", "<f8", "<M8[us]")


def pack_array(array: NDArray[Any]) -> dict[str, Any]:
    """Little-endian bytes, deflated and in base64."""
    code = array.dtype.newbyteorder("<").str
    if code not in _TYPES:
        code = {"i": "<i8", "u": "<i8", "f": "<f8", "M": "<M8[us]"}[array.dtype.kind]
    data = base64.b64encode(zlib.compress(array.astype(code).tobytes(), 1)).decode("ascii")
    return {"dtype": code, "shape": list(array.shape), "data": data}


def unpack_array(packed: dict[str, Any]) -> NDArray[Any]:
    """The inverse of `pack_array`. It inflates no more than the stated shape needs."""
    if packed["dtype"] not in _TYPES:
        raise ValueError(f"an array has the unknown type {packed['dtype']!r}")
    dtype, shape = np.dtype(packed["dtype"]), [int(length) for length in packed["shape"]]
    size = max(math.prod(shape) * dtype.itemsize, 0)
    data = zlib.decompressobj().decompress(base64.b64decode(packed["data"]), size + 1)
    return np.frombuffer(data, dtype).reshape(shape).astype(dtype.newbyteorder("="))


def _label(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    exact = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
    return value if exact or value is None else str(value)


def pack_column(column: pd.Series | pd.Index) -> dict[str, Any]:
    """Numbers and times as they are; anything else as codes into a list of labels."""
    packed = {"name": _label(column.name)}
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        times = pd.DatetimeIndex(column)
        values = pack_array(times.tz_convert(None).to_numpy())
        return packed | {"values": values, "zone": str(times.tz)}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
        return packed | {"values": pack_array(column.to_numpy())}
    codes, labels = pd.factorize(column)
    kind = column.dtype.kind if column.dtype.kind in "biuf" else "O"
    return packed | {"codes": pack_array(codes), "labels": list(map(_label, labels)), "kind": kind}


def unpack_column(packed: dict[str, Any]) -> pd.Index:
    """The inverse of `pack_column`."""
    if "values" in packed:
        values = pd.Index(unpack_array(packed["values"]), name=packed["name"])
        return values.tz_localize("UTC").tz_convert(packed["zone"]) if "zone" in packed else values
    labels = np.array([*packed["labels"], None], dtype=object)[unpack_array(packed["codes"])]
    dtype = {"b": "boolean", "i": "Int64", "u": "Int64", "f": "Float64", "O": None}[packed["kind"]]
    return pd.Index(labels, dtype=dtype, name=packed["name"])
