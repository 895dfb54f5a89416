"""Arrays and columns as JSON values, exact to the bit, and back."""

from __future__ import annotations

import base64
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_TYPES = ("|b1", "<i4", "<i8", "<f8", "<M8[us]", "<m8[us]")
_WIDEST = {"i": "<i8", "u": "<i8", "f": "<f8", "M": "<M8[us]", "m": "<m8[us]"}


def pack_array(array: NDArray[Any]) -> dict[str, Any]:
    """Little-endian bytes, deflated and in base64."""
    code = array.dtype.newbyteorder("<").str
    if code not in _TYPES:
        code = _WIDEST[array.dtype.kind]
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


def _zone_name(zone: Any) -> str:
    """A zone with no name that can be read back is saved as UTC, which keeps the instants."""
    try:
        pd.DatetimeTZDtype(tz=str(zone))
    except (LookupError, ValueError):
        return "UTC"
    return str(zone)


def pack_column(column: pd.Series | pd.Index) -> dict[str, Any]:
    """Numbers and times as they are; anything else as codes into a list of labels."""
    packed, dtype = {"name": _label(column.name)}, column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = pack_array(column.array.codes)
        return packed | {"codes": codes, "categories": pack_column(dtype.categories)}
    if isinstance(dtype, pd.DatetimeTZDtype):
        values = pack_array(pd.DatetimeIndex(column).tz_convert(None).to_numpy())
        return packed | {"values": values, "zone": _zone_name(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return packed | {"values": pack_array(column.array.asi8), "period": column.array.freqstr}
    if isinstance(dtype, np.dtype) and dtype.kind in "biufMm":
        return packed | {"values": pack_array(column.to_numpy())}
    if pd.api.types.infer_dtype(column) == "date":
        return packed | {"values": pack_array(pd.DatetimeIndex(column).to_numpy()), "dates": True}
    codes, labels = pd.factorize(column)
    kind = dtype.kind if dtype.kind in "biuf" else "O"
    return packed | {"codes": pack_array(codes), "labels": list(map(_label, labels)), "kind": kind}


def _values(packed: dict[str, Any]) -> Any:
    if "categories" in packed:
        categories = unpack_column(packed["categories"])
        return pd.Categorical.from_codes(unpack_array(packed["codes"]), categories)
    if "labels" in packed:
        labels = np.array([*packed["labels"], None], dtype=object)[unpack_array(packed["codes"])]
        kinds = {"b": "boolean", "i": "Int64", "u": "Int64", "f": "Float64", "O": None}
        return pd.Index(labels, dtype=kinds[packed["kind"]])
    values = pd.Index(unpack_array(packed["values"]))
    if "period" in packed:
        return pd.PeriodIndex.from_ordinals(values, freq=packed["period"])
    if "zone" in packed:
        return values.tz_localize("UTC").tz_convert(packed["zone"])
    return values.date if "dates" in packed else values


def unpack_column(packed: dict[str, Any]) -> pd.Index:
    """The inverse of `pack_column`."""
    return pd.Index(_values(packed)).rename(packed["name"])


def pack_frame(frame: pd.DataFrame, *, index: bool = True) -> dict[str, Any]:
    """The columns, and the levels of the index."""
    levels = map(frame.index.get_level_values, range(frame.index.nlevels if index else 0))
    columns = [pack_column(column) for _, column in frame.items()]
    return {"index": list(map(pack_column, levels)), "columns": columns}


def unpack_frame(packed: Mapping[str, Any]) -> pd.DataFrame:
    """The inverse of `pack_frame`."""
    columns = {column.name: column.array for column in map(unpack_column, packed["columns"])}
    levels = [unpack_column(level) for level in packed["index"]]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else next(iter(levels), None)
    return pd.DataFrame(columns, index=index)
