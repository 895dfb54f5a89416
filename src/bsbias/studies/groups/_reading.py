"""Read every group's rows, so that what cannot be read costs only the group that it is in.

The rows are read together, since together they settle the order of day and month and the like.
If that fails, the groups at fault are found by halving, and the rest are read without them.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._declare import declared
from bsbias._options._reading import ReadOptions
from bsbias._typing import Ints
from bsbias.data._options import checked
from bsbias.data.files._files import load_with_damage
from bsbias.data.files._table import RawTable, cell_text, distinct
from bsbias.data.parsing._frame import marks_of
from bsbias.data.sample._pipeline import read
from bsbias.data.sample._read import standardize
from bsbias.data.vendors._layouts import KNOWN_NAMES
from bsbias.exceptions import AmbiguousDataError, DataError, _collect_warnings
from bsbias.storage._checkpoint import Outcome
from bsbias.studies.groups._keys import Key, has_keys, joined, places, with_keys
from bsbias.studies.groups._settings import rewound

_ROW = "_place_in_source"
# The options that can bear on a row's keys.
_FOR_KEYS = ("columns", "price", "time", "expiry", "dayfirst", "decimal", "timezone")
_MOST_READINGS = 200
Group = tuple[Key, Ints]


def _copied(table: RawTable, frame: pd.DataFrame, **changes: Any) -> RawTable:
    """Reading changes a table, so each reading needs its own."""
    parts = {f.name: copy.copy(getattr(table, f.name)) for f in fields(table) if f.name != "frame"}
    return replace(table, **parts | changes, frame=frame.copy(deep=False))


@dataclass
class _Watched(RawTable):
    """A table that keeps the row and the text of each cell that it refuses."""

    refused: list[tuple[int, str]] = field(default_factory=list)

    def refusal(
        self, name: Any, position: int, complaint: str, error: type[DataError] = DataError
    ) -> DataError:
        row, value = (self.frame[column].iloc[position] for column in (_ROW, name))
        self.refused.append((int(row), cell_text(value)))
        return super().refusal(name, position, complaint, error)


class _Source:
    """Tables whose rows are numbered through, and can be read in any selection."""

    def __init__(self, tables: list[RawTable], keys: list[str], options: dict[str, Any]) -> None:
        self._tables, self._keys, self._options = tables, keys, options
        self._firsts = np.cumsum([0, *(len(table.frame) for table in tables)])

    def read_all(self) -> pd.DataFrame:
        return self._read([_copied(table, table.frame) for table in self._tables])

    def _read(self, tables: Any) -> pd.DataFrame:
        return standardize(tables, need_price=False, **rewound(self._options))

    def read_only(self, groups: Sequence[Group]) -> pd.DataFrame:
        """The rows of some groups, in the source's order and under its names for them."""
        rows = np.unique(np.concatenate([rows for _, rows in groups]))
        edges, tables = np.searchsorted(rows, self._firsts), []
        for k, table in enumerate(self._tables):
            if edges[k] < edges[k + 1]:
                frame = table.frame.take(rows[edges[k] : edges[k + 1]] - self._firsts[k])
                damaged = {line: why for line, why in table.damaged.items() if line in frame.index}
                tables.append(_copied(table, frame, damaged=damaged))
        return self._read(tables)

    def _read_keys(self, spared: Any, blanked: list[Any]) -> pd.DataFrame | None:
        """Read with each column that has a bad cell emptied, and added to ``blanked``.

        The column ``spared`` loses only its bad cells.
        """
        options: Any = {k: v for k, v in self._options.items() if k in _FOR_KEYS}
        frames = [
            table.frame.assign(**{_ROW: first + np.arange(len(table.frame))})
            for table, first in zip(self._tables, self._firsts, strict=False)
        ]
        for _ in range(_MOST_READINGS):
            refused: list[tuple[int, str]] = []
            tables = [
                _Watched(**vars(_copied(table, frame, damaged={})), refused=refused)
                for table, frame in zip(self._tables, frames, strict=True)
            ]
            try:
                return read(tables, checked(options)).frame
            except DataError:
                if not refused:
                    return None
            row, text = refused[-1]
            k = int(np.searchsorted(self._firsts, row, side="right")) - 1
            frame, cells = frames[k], frames[k].iloc[row - self._firsts[k]].drop(_ROW).dropna()
            names = [name for name, value in cells.items() if cell_text(value) == text]
            if not names:
                return None
            for name in names:
                codes, texts = distinct(frame[name])
                frame[name] = frame[name].where((codes != texts.index(text)) & (name == spared))
            blanked += [name for name in names if name not in blanked]
        return None

    def groups(self) -> list[Group]:
        """Each group's rows, found in spite of bad cells; none if the keys cannot be read."""
        blanked: list[Any] = [None]
        for spared in blanked:  # which grows, until the column that holds a key is spared
            frame = self._read_keys(spared, blanked)
            if frame is None or not has_keys(frame, self._keys):
                continue
            # An emptied column leaves a whole table without that key.
            rows = frame[_ROW].to_numpy(np.int64)
            groups = [(key, rows[at]) for key, at in places(self._keyed(frame), self._keys)]
            if spared is blanked[-1] or self._has_every_table(groups):
                self._options = self._options | {"dayfirst": marks_of(frame).get("dayfirst")}
                self._tables = [replace(t, frame=joined(t.frame)) for t in self._tables]
                return groups
        return []

    def _keyed(self, frame: pd.DataFrame) -> pd.DataFrame:
        return with_keys(frame, self._keys, None)

    def _has_every_table(self, groups: list[Group]) -> bool:
        keyed = [rows for key, rows in groups if None not in key]
        tables = np.searchsorted(self._firsts, np.concatenate([[], *keyed]), side="right")
        return len(np.unique(tables)) == np.count_nonzero(np.diff(self._firsts))


def _halve(source: _Source, groups: list[Group], errors: dict[Key, DataError]) -> list[list[Group]]:
    """Sets of groups that can be read together. The others go into ``errors``."""
    try:
        source.read_only(groups)
    except DataError as error:
        if len(groups) == 1:
            errors[groups[0][0]] = error
            return []
        half = len(groups) // 2
        return _halve(source, groups[:half], errors) + _halve(source, groups[half:], errors)
    return [groups]


def _salvage(source: _Source) -> tuple[pd.DataFrame | None, dict[Key, DataError]]:
    """The groups that can be read, and why each other cannot."""
    errors: dict[Key, DataError] = {}
    with _collect_warnings():  # the last reading gives them again
        groups = source.groups()
        sets = _halve(source, groups, errors) if len(groups) > 1 else []
    # What is ambiguous in one group, the others may settle.
    sure = {key: why for key, why in errors.items() if not isinstance(why, AmbiguousDataError)}
    for failed in (sure, errors) if sets else ():
        try:
            return source.read_only([g for g in groups if g[0] not in failed]), failed
        except DataError:
            continue
    return (pd.concat(map(source.read_only, sets)) if sets else None), errors


def read_groups(
    data: Any, keys: list[str], options: dict[str, Any], implied: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any], list[Outcome]]:
    """The rows, the options that are still to be applied, and the groups that cannot be read.

    ``implied`` holds the reading options that the pricer calls for. A DataFrame whose keys reading
    would rename, or of which nothing can be read, is left for each group to read.
    """
    reading: Any = {**implied, **{k: v for k, v in options.items() if k in declared(ReadOptions)}}
    rest = {name: value for name, value in options.items() if name not in reading}
    opening = checked(reading)
    tables = load_with_damage(
        data, KNOWN_NAMES, encoding=opening["encoding"], sheet=opening["sheet"]
    )
    source = _Source(tables, keys, reading | {"expiry_time": options.get("expiry_time", "16:00")})
    can_wait = isinstance(data, pd.DataFrame) and has_keys(data, keys)
    errors: dict[Key, DataError] = {}
    try:
        frame = source.read_all()
    except DataError as error:
        frame, errors = _salvage(source)
        if frame is None and not (can_wait and type(error) is DataError):
            raise
    if frame is None or (can_wait and not has_keys(frame, keys)):
        return data, options, []
    rows = {key: {"problems": None, "error": str(error)} for key, error in errors.items()}
    return frame, rest, [Outcome(key, None, row) for key, row in rows.items()]
