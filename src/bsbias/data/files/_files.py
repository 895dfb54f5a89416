"""From what the user named to tables: paths, archives, workbooks and binary formats."""

from __future__ import annotations

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from bsbias.data.files._table import (
    HEADER_SEARCH,
    RawTable,
    cell_text,
    check_width,
    header_score,
    under_header,
    unique_names,
)
from bsbias.exceptions import AmbiguousDataError, BSBiasError, ReadError

MAX_BYTES = 4 << 30
_MAX_CELLS = 100_000_000
# Tables of prices pack about tenfold. A small archive that swells far more is refused early.
_MAX_SWELLING = 200
_ALWAYS_UNPACKED = 256 << 20
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_NOT_DATA = re.compile(r"^(\.|readme|licen[cs]e)|\.(pdf|md|html?|docx?|json|xml)$", re.I)
_SAS7BDAT = b"\0" * 12 + b"\xc2\xea\x81\x60"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def load_tables(
    source: Any, known: Collection[str], *, encoding: str | None, sheet: str | None = None
) -> list[RawTable]:
    """Every table in ``source``: a DataFrame, a path, a pattern, an open file or a list of them."""
    tables = load_with_damage(source, known, encoding=encoding, sheet=sheet)
    for table in tables:
        if table.damaged:
            raise ReadError(table.damaged[min(table.damaged)])
    return tables


def load_with_damage(
    source: Any, known: Collection[str], *, encoding: str | None, sheet: str | None = None
) -> list[RawTable]:
    """As `load_tables`, but a line with too many fields is only noted in ``damaged``."""
    if isinstance(source, RawTable):
        return [source]
    if isinstance(source, pd.DataFrame):
        return [_typed(source, None)]
    if isinstance(source, Mapping):
        single = all(map(pd.api.types.is_scalar, source.values()))
        try:
            return [_typed(pd.DataFrame([source] if single else source), None)]
        except (TypeError, ValueError) as error:
            raise ReadError(f"The dictionary does not make a table: {error}.") from None
    if isinstance(source, list) and source and all(isinstance(row, Mapping) for row in source):
        return [_typed(pd.DataFrame(source), None)]
    if hasattr(source, "to_pandas"):
        return [_typed(source.to_pandas(), None)]
    parser = _Parser(known, encoding, sheet)
    if isinstance(source, str | os.PathLike):
        return [t for path in _paths(source) for t in parser.tables(_contents(path), str(path))]
    if hasattr(source, "read"):
        name = str(getattr(source, "name", "the file"))
        return parser.tables(_read_at_most(source, MAX_BYTES, name), name)
    if isinstance(source, list | tuple | Iterator):
        tables = [
            t for s in source for t in load_with_damage(s, known, encoding=encoding, sheet=sheet)
        ]
        if not tables:
            raise ReadError("The list of files is empty. Give at least one path.")
        return tables
    raise ReadError(
        f"Cannot read a table from {type(source).__name__!r}. Give a DataFrame, a path or "
        "a list of paths."
    )


def _paths(source: str | os.PathLike[str]) -> list[Path]:
    text = os.path.expanduser(source)
    if re.match(r"[a-zA-Z][\w+.-]+://", text):
        raise ReadError(f"{text} is a URL, and bsbias reads local files only. Download it first.")
    matches = [] if os.path.exists(text) or "\0" in text else sorted(glob.glob(text))
    return [Path(match) for match in matches or [text]]


def _contents(path: Path) -> bytes:
    if os.path.isdir(path):
        raise ReadError(f"{path} is a folder. Name its files, as in {path / '*.csv'}.")
    with _parsing(str(path)), path.open("rb") as file:
        if path.is_char_device():
            raise ReadError(f"{path} is a device. Name a file.")
        size = path.stat().st_size
        _check_size(size, MAX_BYTES, str(path))
        return file.read() if size else _read_at_most(file, MAX_BYTES, str(path))


def _check_size(size: int, limit: int, name: str) -> None:
    if size > limit:
        raise ReadError(
            f"{name} holds more than {limit / 2**20:,.0f} MiB of data. The limit is "
            f"{MAX_BYTES / 2**30:g} GiB a file, and {_MAX_SWELLING} times the size of an archive. "
            "Split it, or load it yourself and pass the DataFrame."
        )


def _read_at_most(file: Any, limit: int, name: str) -> bytes:
    buffer = io.BytesIO()
    while block := file.read(1 << 24):
        buffer.write(block.encode() if isinstance(block, str) else block)
        _check_size(buffer.tell(), limit, name)
    return buffer.getvalue()


def _unpacked_limit(data: bytes) -> int:
    return min(MAX_BYTES, max(_ALWAYS_UNPACKED, _MAX_SWELLING * len(data)))


@contextmanager
def _parsing(name: str) -> Iterator[None]:
    """Name the file in whatever a library raises; each has its own errors for damaged input."""
    try:
        yield
    except (BSBiasError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise ReadError(f"Cannot read {name}: {error.strerror}.") from error
        raise ReadError(
            f"Cannot read {name}: it is damaged, locked or cut short ({error}). "
            "Download or save it again."
        ) from error


def _typed(frame: pd.DataFrame, source: str | None) -> RawTable:
    check_width(frame.shape[1], source)
    table = RawTable(frame.copy(deep=False), source)
    names = frame.columns
    if names.nlevels > 1:  # yfinance puts the ticker under each name
        varied = [level for level in range(names.nlevels) if len(names.unique(level)) > 1] or [0]
        names = ["_".join(str(name[level]) for level in varied) for name in names]
    unique, table.repeated = unique_names(names)
    if table.repeated or frame.columns.nlevels > 1:
        table.frame.columns = unique
    return table


class _Parser:
    """Tells formats apart by their first bytes, since names of downloads are often wrong."""

    def __init__(self, known: Collection[str], encoding: str | None, sheet: str | None) -> None:
        self._known, self._encoding, self._sheet = known, encoding, sheet

    def tables(self, data: bytes, name: str) -> list[RawTable]:
        packer = next((module for mark, module in _PACKERS.items() if data.startswith(mark)), None)
        if packer is not None:
            with _parsing(name), packer.open(io.BytesIO(data)) as file:
                data = _read_at_most(file, _unpacked_limit(data), name)
        if not data.startswith(b"PK\x03\x04"):
            return [self._table(data, name)]
        with _parsing(name), zipfile.ZipFile(io.BytesIO(data)) as archive:
            if _is_workbook(archive):
                return [self._table(data, name)]
            _check_archive(archive, data, name)
            members = {
                f"{member} in {name}": archive.read(member)
                for member in sorted(archive.namelist())
                if not member.endswith("/") and not _NOT_DATA.search(PurePosixPath(member).name)
            }
        if not members:
            raise ReadError(f"{name} holds no data files.")
        return [self._table(contents, member) for member, contents in members.items()]

    def _table(self, data: bytes, name: str) -> RawTable:
        if data.startswith((b"PK\x03\x04", _OLD_EXCEL)):
            with _parsing(name):
                return self._workbook(data, name)
        if data.startswith((*_PACKERS, b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd")):
            raise ReadError(f"{name} is an archive that bsbias does not open. Unpack it first.")
        with _parsing(name):
            frame = _binary(data, name)
        if frame is not None:
            return _typed(frame, name)
        from bsbias.data.files._text import read_text

        return read_text(data, name, self._known, self._encoding)

    def _workbook(self, data: bytes, name: str) -> RawTable:
        from python_calamine import CalamineWorkbook

        if not data.startswith(_OLD_EXCEL):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _check_archive(archive, data, name)
                _check_extents(archive, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if self._sheet not in (None, *book.sheet_names):
            raise ReadError(f"{name} has no sheet {self._sheet!r}. It has {book.sheet_names}.")
        sheets = {}
        for title in book.sheet_names if self._sheet is None else [self._sheet]:
            rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            check_width(len(rows[0]) if rows else 0, name)
            scores = [header_score(row, self._known) for row in rows[:HEADER_SEARCH]]
            if scores:
                sheets[title] = (max(scores)[0], scores.index(max(scores)), rows)
        if not sheets:
            raise ReadError(f"{name} is empty.")
        best = max(score for score, _, _ in sheets.values())
        likely = [title for title, (score, _, _) in sheets.items() if score >= min(best, 4)]
        if len(likely) > 1:
            raise AmbiguousDataError(
                f"{name} has tables on the sheets {likely}. Choose one with sheet={likely[0]!r}."
            )
        _, start, rows = sheets[likely[0]]
        cells = pd.DataFrame(rows[start + 1 :], columns=range(len(rows[start])), dtype=object)
        cells = cells.mask(cells == "").set_axis(pd.RangeIndex(start + 2, len(rows) + 1))
        titles = [",".join(map(cell_text, row)).strip(",") for row in rows[:start]]
        table = RawTable(cells, name, untyped=True, titles=[title for title in titles if title])
        if len(sheets) > 1:
            table.notes.append(f"Read the sheet {likely[0]!r}; sheet= chooses another.")
        table = under_header(table, rows[start])
        table.frame = table.frame.infer_objects()
        return table


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())


def _check_archive(archive: zipfile.ZipFile, data: bytes, name: str) -> None:
    _check_size(sum(item.file_size for item in archive.infolist()), _unpacked_limit(data), name)


def _check_extents(archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away can exhaust memory."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            with archive.open(member) as file:
                match = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4096))
            if match is None:
                continue
            width = sum(26**i * (letter - 64) for i, letter in enumerate(match[1][::-1]))
            if width * int(match[2]) > _MAX_CELLS:
                raise ReadError(
                    f"A sheet of {name} reaches cell {(match[1] + match[2]).decode()}. The limit "
                    f"is {_MAX_CELLS:,} cells. Delete the unused rows and columns, or save as CSV."
                )


def _binary(data: bytes, name: str) -> pd.DataFrame | None:
    """The table of a Parquet, Stata or SAS file; None for any other."""
    file = io.BytesIO(data)
    if data.startswith(b"PAR1"):
        import pyarrow.parquet

        parquet = pyarrow.parquet.ParquetFile(file)
        about = parquet.metadata
        check_width(about.num_columns, name)
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        _check_size(max(stored, 8 * about.num_rows * about.num_columns), MAX_BYTES, name)
        return parquet.read().to_pandas(date_as_object=False)
    if data.startswith(b"<stata_dta>") or re.match(rb"[\x66-\x73][\x01\x02]\x01", data):
        return pd.read_stata(file)
    if data.startswith(_SAS7BDAT):
        return pd.read_sas(file, format="sas7bdat", encoding="latin-1")
    if data.startswith(b"HEADER RECORD*******LIB"):
        return _sas_transport(file)
    return None


def _sas_transport(file: io.BytesIO) -> pd.DataFrame:
    """pandas leaves this format's dates as counts from 1960, and reads its zeros as 5e-79."""
    with pd.read_sas(file, format="xport", encoding="latin-1", iterator=True) as reader:
        frame = reader.read()
        for name, about in zip(frame.columns, reader.fields, strict=True):
            if frame[name].dtype.kind == "f":
                frame[name] = frame[name].mask(frame[name].abs() < 1e-78, 0.0)
                style = cell_text(about["nform"]).upper()
                if re.match("DATE|YYMMDD|MMDDYY|DDMMYY|[BE]8601D", style):
                    unit = "s" if re.match("DATETIME|.8601DT", style) else "D"
                    frame[name] = pd.to_datetime(frame[name], unit=unit, origin="1960-01-01")
    return frame
