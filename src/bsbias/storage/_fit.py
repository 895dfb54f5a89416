"""Saved fits: one JSON file with the specification, the estimate and the estimation sample.

Nothing in the file is run. Formulas pass the same check as those that a user types.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsbias._options._reading import File
from bsbias.data._quotes import Quotes, Sample
from bsbias.data.sample._cells import Grid
from bsbias.data.sample._panel import Panel
from bsbias.exceptions import SavedFileError
from bsbias.inference._clustered import Clustering
from bsbias.inference._estimate import Estimate
from bsbias.storage._document import Document, write_document
from bsbias.storage._packing import pack_array, pack_frame, unpack_array, unpack_frame
from bsbias.storage._reading import pack_reading, unpack_reading
from bsbias.storage._schema import CORRECTION, FORMAT, SECTIONS, WAY, version_needed

# Forecasts use these too: to screen wide quotes, and to carry an implied forward.
_ALWAYS_KEPT = ("bid", "ask", "quoted_spot", "quoted_forward")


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


def write_fit(record: FitRecord, path: File) -> None:
    """Write the record whole, or not at all."""
    panel, estimate = record.panel, record.estimate
    frame = panel.quotes.frame
    sources = {"estimate": estimate, "sample": panel.quotes.sample, "grid": panel.grid}
    sources |= {"panel": panel, "quotes": panel.quotes}
    columns = dict.fromkeys([*record.columns, *_ALWAYS_KEPT])
    content = {
        "model": record.model,
        "options": dict(record.options),
        "params": dict(zip(estimate.names, estimate.params.tolist(), strict=True)),
        **{name: section.write(sources[name]) for name, section in SECTIONS.items()},
        **pack_frame(frame[[name for name in columns if name in frame]]),
    }
    if reading := pack_reading(panel.reading):
        content["reading"] = reading
    if record.state:
        content["state"] = {name: pack_array(array) for name, array in record.state.items()}
    elif estimate.spread:  # a model with a state makes its own again from that
        ways = [WAY.write(way) for way in estimate.spread]
        content["correction"] = {**CORRECTION.write(estimate), "ways": ways}
    write_document(path, FORMAT, version_needed(content), content)


def record_of(document: Document) -> FitRecord:
    """The fit in an opened document."""
    content = document.content
    if document.version != version_needed(content):
        raise SavedFileError(
            f"its contents are not those of format version {document.version}. Upgrade bsbias if "
            "a newer one wrote it"
        )
    parts = {name: section.read(content[name]) for name, section in SECTIONS.items()}
    if "correction" in content:
        ways = tuple(Clustering(**WAY.read(way)) for way in content["correction"]["ways"])
        parts["estimate"] |= {**CORRECTION.read(content["correction"]), "spread": ways}
    frame = unpack_frame(content)
    quotes = Quotes(frame, Sample(**parts["sample"]), **parts["quotes"])
    rules: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in parts["grid"].items()}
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
