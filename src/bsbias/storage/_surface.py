"""Saved surfaces, ``bsbias-surface``: each period's values and arrays, and the rows' labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bsbias._options._reading import File
from bsbias.data._quotes import Sample
from bsbias.storage._document import Document, write_document
from bsbias.storage._packing import pack_array, pack_frame, unpack_array, unpack_frame
from bsbias.storage._reading import pack_reading, unpack_reading
from bsbias.storage._schema import SECTIONS

FORMAT, VERSION = "bsbias-surface", 1
Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class SavedSurfaces:
    """What a file holds.

    ``options`` and each period's single values are JSON's. A period's arrays come back flat.
    Each batch of quotes has its account, its rows' labels and its crossed quotes.
    """

    options: Mapping[str, Any]
    reading: Mapping[str, Any]
    periods: Sequence[tuple[Mapping[str, Any], Arrays]]
    batches: Sequence[tuple[Sample, pd.DataFrame, pd.DataFrame]]


def _joined(name: str, periods: Sequence[Arrays]) -> dict[str, Any]:
    """All periods' arrays of one name, end to end. A length of -1 stands for none."""
    lengths = np.array([arrays[name].size if name in arrays else -1 for arrays in periods])
    values = np.concatenate([arrays[name].ravel() for arrays in periods if name in arrays])
    return {"lengths": pack_array(lengths), "values": pack_array(values)}


def write_surfaces(saved: SavedSurfaces, path: File) -> None:
    arrays = [own for _, own in saved.periods]
    content = {
        "options": dict(saved.options),
        "reading": pack_reading(saved.reading),
        "periods": [dict(values) for values, _ in saved.periods],
        "arrays": {name: _joined(name, arrays) for name in max(arrays, key=len)},
        "batches": [
            {
                "sample": SECTIONS["sample"].write(sample),
                "labels": pack_frame(labels),
                "crossed": pack_frame(crossed),
            }
            for sample, labels, crossed in saved.batches
        ],
    }
    write_document(path, FORMAT, VERSION, content)


def read_surfaces(document: Document) -> SavedSurfaces:
    content = document.content
    arrays: list[dict[str, NDArray[Any]]] = [{} for _ in content["periods"]]
    for name, packed in content["arrays"].items():
        lengths = unpack_array(packed["lengths"])
        parts = np.split(unpack_array(packed["values"]), np.maximum(lengths, 0).cumsum()[:-1])
        for own, length, part in zip(arrays, lengths, parts, strict=True):
            own |= {name: part} if length >= 0 else {}
    batches = [
        (
            Sample(**SECTIONS["sample"].read(batch["sample"])),
            unpack_frame(batch["labels"]),
            unpack_frame(batch["crossed"]),
        )
        for batch in content["batches"]
    ]
    periods = list(zip(content["periods"], arrays, strict=True))
    return SavedSurfaces(content["options"], unpack_reading(content["reading"]), periods, batches)
