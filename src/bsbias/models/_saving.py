"""Saved fits: one JSON file with the specification, the estimate and the estimation sample.

Nothing in the file is run. Formulas pass the same check as those that a user types.
"""

from __future__ import annotations

import hashlib
import json
import os
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsbias._files import write_atomically
from bsbias._version import __version__
from bsbias.data._cells import Grid
from bsbias.data._panel import Panel
from bsbias.data._quotes import Quotes, Sample
from bsbias.estimation._estimate import Estimate
from bsbias.exceptions import SavedFileError
from bsbias.models._cev import CEVModel
from bsbias.models._dynamic import DynamicBSModel
from bsbias.models._exponential import ExponentialBSModel
from bsbias.models._packing import pack_array, pack_column, unpack_array, unpack_column
from bsbias.models._results import ModelResults
from bsbias.models._robust import BlackScholesModel, RobustBSModel

_FORMAT, _VERSION = "bsbias-fit", 1
MODELS: dict[str, Any] = {
    "robust": RobustBSModel,
    "black_scholes": BlackScholesModel,
    "cev": CEVModel,
    "exponential": ExponentialBSModel,
    "dynamic": DynamicBSModel,
}
_OPTIONS = {
    *("variance", "moneyness_effect", "maturity_effect", "ar"),
    *("stationary", "pricer", "psi", "knots"),
}


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _packed(record: Any, *, skip: tuple[str, ...] = ()) -> dict[str, Any]:
    values = {f.name: getattr(record, f.name) for f in fields(record) if f.name not in skip}
    return {k: pack_array(v) if isinstance(v, np.ndarray) else v for k, v in values.items()}


def _unpacked(record: dict[str, Any]) -> dict[str, Any]:
    return {k: unpack_array(v) if isinstance(v, dict) else v for k, v in record.items()}


def save(results: ModelResults, path: str | os.PathLike[str]) -> None:
    """See `ModelResults.save`."""
    model, panel = results.model, results.model._source
    frame, index = panel.quotes.frame, panel.quotes.frame.index
    names = dict.fromkeys(["underlying", "contract", *model._needs])
    content = {
        "model": next(name for name, kind in MODELS.items() if isinstance(model, kind)),
        "options": model._options,
        "params": results.params.to_dict(),
        "estimate": _packed(results._estimate, skip=("params",)),
        "sample": asdict(panel.quotes.sample),
        "grid": asdict(panel.grid),
        "panel": _packed(panel, skip=("quotes", "grid")),
        "quotes": _packed(panel.quotes, skip=("frame", "sample")),
        "index": [pack_column(index.get_level_values(level)) for level in range(index.nlevels)],
        "columns": [pack_column(frame[name]) for name in names if name in frame],
    }
    header = {"format": _FORMAT, "version": _VERSION, "written_by": f"bsbias {__version__}"}
    document = header | {"sha256": _checksum(content), "content": content}
    write_atomically(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def _restore(content: dict[str, Any]) -> ModelResults:
    levels = [unpack_column(level) for level in content["index"]]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    columns = {column.name: column.array for column in map(unpack_column, content["columns"])}
    frame = pd.DataFrame(columns, index=index)
    quotes = Quotes(frame, Sample(**content["sample"]), **_unpacked(content["quotes"]))
    rules: dict[str, Any] = {k: v if v is None else tuple(v) for k, v in content["grid"].items()}
    panel = Panel(quotes, Grid(**rules), **_unpacked(content["panel"]))
    if not _OPTIONS.issuperset(content["options"]):
        raise ValueError("it has options that no model takes")
    model = MODELS[content["model"]](panel, **content["options"])
    params = np.array([content["params"][name] for name in model.exog_names], dtype=float)
    estimate = Estimate(params=params, **_unpacked(content["estimate"]))
    if (estimate.names, estimate.nobs) != (model.exog_names, len(model._problem)):
        raise ValueError("its estimate does not match its model")
    results: ModelResults = model._results_class(model, estimate)
    return results


def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit that ``results.save`` wrote.

    The results give the same summary, tables, tests and forecasts as the original.

    Raises
    ------
    SavedFileError
        If the file is missing, is damaged, or comes from a newer bsbias.
    """
    cure = "Restore it from a copy, or fit and save again."
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise SavedFileError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError):
        raise SavedFileError(f"{path} is damaged, or is not a saved fit. {cure}") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise SavedFileError(f"{path} is not a saved fit. Give a file that results.save() wrote.")
    version = document.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise SavedFileError(
            f"{path} has format version {version}, and bsbias {__version__} reads up to version "
            f"{_VERSION}. Upgrade to a newer bsbias."
        )
    try:
        if version != _VERSION or _checksum(document["content"]) != document["sha256"]:
            raise ValueError("its contents have changed since it was saved")
        return _restore(document["content"])
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, zlib.error) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise SavedFileError(f"{path} is damaged: {cause.rstrip('.')}. {cure}") from None
