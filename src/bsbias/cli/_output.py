"""Machine-readable output of the commands."""

from __future__ import annotations

import dataclasses
import json
import math
from typing import Any


def _plain(value: Any) -> Any:
    """``value`` in JSON's types: a table is a list of records, and a missing number is null."""
    import numpy as np
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        return _plain(value.reset_index(drop=not any(value.index.names)).to_dict("records"))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _plain(dataclasses.asdict(value))
    if isinstance(value, dict | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if pd.isna(value):
        return None
    return value if isinstance(value, int | str) else str(value)


def print_json(value: Any) -> None:
    """Print ``value`` as strict JSON."""
    print(json.dumps(_plain(value), indent=2, allow_nan=False))
