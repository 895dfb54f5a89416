"""From a saved fit back to results."""

from __future__ import annotations

from typing import Any

from bsbias._options._declare import keywords
from bsbias._options._reading import File, ReadOptions
from bsbias.models import model_class
from bsbias.models.base._model import restore
from bsbias.models.surface._results import SurfaceResults
from bsbias.models.surface.results._saving import from_saved
from bsbias.storage import _schema, _surface
from bsbias.storage._document import opened_document
from bsbias.storage._fit import record_of

_NEWEST = {_schema.FORMAT: _schema.VERSION, _surface.FORMAT: _surface.VERSION}


def load(path: File) -> Any:
    """Read a fit that ``results.save`` wrote.

    Parameters
    ----------
    path : path or open file

    Returns
    -------
    results
        Of the class that was saved, with the same summary, tables, tests and forecasts.

    Raises
    ------
    SavedFileError
        If the file is missing, is damaged, or comes from a newer bsbias.
    """
    with opened_document(path, _NEWEST) as document:
        if document.format == _surface.FORMAT:
            return SurfaceResults(from_saved(_surface.read_surfaces(document)))
        record = record_of(document)
        kind = model_class(record.model)
        if not set(record.options) <= set(keywords(kind)) - set(ReadOptions.__annotations__):
            raise ValueError("it has options that no model takes")
        return restore(kind(record.panel, **record.options), record)
