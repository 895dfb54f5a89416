"""Saved fits: one JSON file with the specification, the estimate and the estimation sample.

Nothing in the file is run. Formulas pass the same check as those that a user types.
"""

from __future__ import annotations

import hashlib
import json
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsbias._files import write_text
from bsbias._options._reading import File
from bsbias._version import __version__
from bsbias.data._quotes import Quotes, Sample
from bsbias.data.sample._cells import Grid
from bsbias.data.sample._panel import Panel
from bsbias.exceptions import SavedFileError
from bsbias.inference._clustered import Clustering
from bsbias.inference._estimate import Estimate
from bsbias.storage._packing import pack_array, pack_frame, unpack_array, unpack_frame
from bsbias.storage._reading import pack_reading, unpack_reading
from bsbias.storage._schema import CORRECTION, FORMAT, SECTIONS, VERSION, WAY, version_needed

_CURE = "Restore it from a copy, or fit and save again."


@dataclass(frozen=True)
class FitRecord:
    """What a file holds.

    ``options`` are JSON values that, with the panel, construct the model again. ``columns`` names
    the data's columns to keep. ``state`` has whatever else a model estimated, as named arrays.
    """

    model: str
    options: Mapping[str, Any]
    estimate: Estimate
    panel: Panel
    columns: Sequence[str]
    state: Mapping[str, NDArray[Any]] = field(default_factory=dict)


def checksum(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write_fit(record: FitRecord, path: File) -> None:
    """Write the record whole, or not at all."""
    panel, estimate = record.panel, record.estimate
    frame = panel.quotes.frame
    sources = {"estimate": estimate, "sample": panel.quotes.sample, "grid": panel.grid}
    sources |= {"panel": panel, "quotes": panel.quotes}
    content = {
        "model": record.model,
        "options": dict(record.options),
        "params": dict(zip(estimate.names, estimate.params.tolist(), strict=True)),
        **{name: section.write(sources[name]) for name, section in SECTIONS.items()},
        **pack_frame(frame[[name for name in record.columns if name in frame]]),
    }
    if reading := pack_reading(panel.reading):
        content["reading"] = reading
    if record.state:
        content["state"] = {name: pack_array(array) for name, array in record.state.items()}
    elif estimate.spread:  # a model with a state makes its own again from that
        ways = [WAY.write(way) for way in estimate.spread]
        content["correction"] = {**CORRECTION.write(estimate), "ways": ways}
    document = {
        "format": FORMAT,
        "version": version_needed(content),
        "written_by": f"bsbias {__version__}",
        "sha256": checksum(content),
        "content": content,
    }
    write_text(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def _record(content: Mapping[str, Any]) -> FitRecord:
    parts = {name: section.read(content[name]) for name, section in SECTIONS.items()}
    if "correction" in content:
        ways = tuple(Clustering(**WAY.read(way)) for way in content["correction"]["ways"])
        parts["estimate"] |= {**CORRECTION.read(content["correction"]), "spread": ways}
    frame = unpack_frame(content)
    quotes = Quotes(frame, Sample(**parts["sample"]), **parts["quotes"])
    rules: dict[str, Any] = {k: v if v is None else tuple(v) for k, v in parts["grid"].items()}
    params = np.array([content["params"][name] for name in parts["estimate"]["names"]], float)
    reading = unpack_reading(content.get("reading", {}))
    return FitRecord(
        content["model"],
        content["options"],
        Estimate(params=params, **parts["estimate"]),
        Panel(quotes, Grid(**rules), reading=reading, **parts["panel"]),
        list(frame.columns),
        {name: unpack_array(array) for name, array in content.get("state", {}).items()},
    )


def _document(path: File, name: object) -> dict[str, Any]:
    try:
        named = isinstance(path, str | os.PathLike)
        document = json.loads(Path(path).expanduser().read_bytes() if named else path.read())  # type: ignore[arg-type, union-attr]
    except OSError as error:
        cause = error.strerror or error
        raise SavedFileError(f"Cannot open {name}: {cause}. Check the path.") from None
    except (ValueError, RecursionError):
        raise SavedFileError(f"{name} is damaged, or is not a saved fit. {_CURE}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise SavedFileError(f"{name} is not a saved fit. Give a file that results.save() wrote.")
    return document


@contextmanager
def opened(path: File) -> Iterator[FitRecord]:
    """The file's record. Whatever goes wrong in rebuilding the fit is reported as damage."""
    name = path if isinstance(path, str | os.PathLike) else getattr(path, "name", "The file")
    document = _document(path, name)
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise SavedFileError(
            f"{name} has format version {version}, and bsbias {__version__} reads up to version "
            f"{VERSION}. Upgrade to a newer bsbias."
        )
    try:
        if checksum(document["content"]) != document["sha256"]:
            raise ValueError("its contents have changed since it was saved")
        if version != version_needed(document["content"]):
            raise SavedFileError(
                f"its contents are not those of format version {version}. Upgrade bsbias if a "
                "newer one wrote it"
            )
        yield _record(document["content"])
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, zlib.error) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise SavedFileError(f"{name} is damaged: {cause.rstrip('.')}. {_CURE}") from None
