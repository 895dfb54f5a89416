"""Delimited text: its encoding, its delimiter, its header and its rows."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bsbias.data.files._table import (
    HEADER_SEARCH,
    RawTable,
    check_width,
    header_score,
    under_header,
)
from bsbias.exceptions import DataWarning, ReadError, _warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t| "
_HEAD_BYTES = 1 << 18
_TAIL_BYTES = 1 << 12
_BATCH_ROWS = 50_000


def read_text(data: bytes, source: str, known: Collection[str], encoding: str | None) -> RawTable:
    """The table in ``data``, with every cell as text. ``known`` names help to find the header."""
    table = RawTable(pd.DataFrame(), source, untyped=True, line="line")
    data = _as_utf8(data, table, encoding)
    if b"\r" in data[:_HEAD_BYTES] and b"\n" not in data[:_HEAD_BYTES]:
        data = data.replace(b"\r", b"\n")
    lines = data[:_HEAD_BYTES].splitlines(keepends=True)[:HEADER_SEARCH]
    texts = [line.decode(errors="ignore") for line in lines]
    if not any(text.strip() for text in texts):
        raise ReadError(f"{source} is empty.")
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*(\"|$)|\[\s*(\{|$))", texts[0]):
        raise ReadError(f"{source} holds HTML, XML or JSON, not a table. Save it as CSV.")
    _check_line_lengths(data, lines, source)
    header, delimiter, start, end = _find_header(texts, known, source)
    check_width(len(header), source)
    table.titles = [text.strip() for text in texts[:start] if text.strip()]
    table.decimal = "." if delimiter == "," else None

    rows = _Rows(source, header, delimiter, first_line=end + 1)
    cells = rows.read(data, sum(map(len, lines[:end])))
    table.frame = pd.DataFrame(
        {i: pd.arrays.ArrowExtensionArray(_trimmed(column)) for i, column in enumerate(cells)}
    ).set_axis(pd.RangeIndex(end + 1, end + 1 + cells.num_rows))
    table.damaged = rows.long
    table = under_header(table, header)
    short = table.frame.index.intersection(rows.short)
    if len(short):
        _warn(
            f"Line {short[0]} of {source} has fewer fields than the header's {len(header)} "
            f"(lines like it: {len(short):,}). Their last columns are read as missing; check "
            "that the file is whole.",
            DataWarning,
        )
    return table


def _check_line_lengths(data: bytes, lines: list[bytes], source: str) -> None:
    """The header is sought in the file's first bytes, which must not cut it short."""
    if len(lines) == 1 and len(data) > _HEAD_BYTES:
        lines = [io.BytesIO(data).readline()]
    check_width(
        1 + max(line.count(mark.encode()) for line in lines for mark in _DELIMITERS[:-1]), source
    )
    if len(lines[0]) > _HEAD_BYTES:
        raise ReadError(
            f"The first line of {source} is over {_HEAD_BYTES >> 10} KiB long, which is the limit "
            "for a header. Save the table with a row on each line."
        )


def _trimmed(column: Any) -> Any:
    """Cells without their padding, and null where nothing is left."""
    # Most columns hold no blank at all, which their bytes show far sooner than trimming would.
    contents = (np.frombuffer(chunk.buffers()[2] or b"", np.uint8) for chunk in column.chunks)
    if any(text.min(initial=255) <= ord(" ") for text in contents):
        column = pc.ascii_trim_whitespace(column)
    if not any(map(_has_empty_cell, column.chunks)):
        return column
    return pc.if_else(pc.binary_length(column).cast(pa.bool_()), column, None)


def _has_empty_cell(chunk: Any) -> bool:
    ends = np.frombuffer(chunk.buffers()[1] or b"", np.int32)[chunk.offset :][: len(chunk) + 1]
    return bool((ends[1:] == ends[:-1]).any())


def _as_utf8(data: bytes, table: RawTable, encoding: str | None) -> bytes:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data, marked = data[len(codecs.BOM_UTF8) :], "utf-8"
    head = data[:2000]
    if marked is None and encoding is None and head.count(b"\0") > len(head) / 20:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
            raise _unknown_kind(table)
        marked = "utf-16-be" if even > odd else "utf-16-le"
    encoding = marked or encoding
    try:
        if encoding is not None or not data.isascii():
            data = data.decode(encoding or "utf-8").encode()
    except UnicodeError as error:
        if encoding is not None:
            raise ReadError(
                f"{table.source} is not valid {encoding} ({error}). Save it as UTF-8, or give "
                "its encoding with encoding=."
            ) from None
        encoding = _code_page(data)
        table.notes.append(f"The file is not UTF-8. Read it as {encoding}; encoding= overrides.")
        data = data.decode(encoding, "replace").encode()
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > 20:
        raise _unknown_kind(table)
    return data.rstrip(b"\x1a").replace(b"\0", b"")


def _unknown_kind(table: RawTable) -> ReadError:
    return ReadError(
        f"{table.source} is not a kind of file that bsbias reads. Save it as CSV, Excel, Parquet, "
        "Stata or SAS."
    )


def _code_page(data: bytes) -> str:
    """Tables hold too few letters for statistics, so lone accents are taken as Western."""
    sample = b"\n".join(islice((line for line in io.BytesIO(data) if not line.isascii()), 200))
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample).best()
    return "cp1252" if best is None else best.encoding


def _find_header(
    lines: list[str], known: Collection[str], source: str
) -> tuple[list[str], str, int, int]:
    """The header's cells, the delimiter, and the range of lines that the header takes."""
    found: list[tuple[tuple[int, int, int], tuple[list[str], str, int, int]]] = []
    for delimiter in _DELIMITERS:
        # Spaces are inside names too, so they are the last resort.
        if delimiter == " " and any(score[0] for score, _ in found):
            break
        named = any(score[0] for score, _ in found)
        for start, line in enumerate(lines):
            if named and delimiter not in line and '"' not in line:
                continue
            reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
            try:
                cells = next(reader)
            except csv.Error:
                continue
            score = (*header_score(cells, known), -start)
            if delimiter == " " and score[0] < 3:
                continue
            found.append((score, (cells, delimiter, start, start + reader.line_num)))
    if not found:
        raise ReadError(f"{source} has no header row. Its first row must name the columns.")
    return max(found, key=lambda item: item[0])[1]


class _Rows:
    """Reads rows with Arrow, and with the slower `csv` module where they differ in length."""

    def __init__(self, source: str, header: list[str], delimiter: str, first_line: int) -> None:
        self._source, self._delimiter, self._line = source, delimiter, first_line
        self._schema = pa.schema([(str(i), pa.string()) for i in range(len(header))])
        self._needed = max((i + 1 for i, name in enumerate(header) if name.strip()), default=0)
        # Cboe writes "{a,b}[count]" for a group of fields that repeats to the end of the line.
        self._open_ended = "}[" in header[-1]
        self.short: list[int] = []
        self.long: dict[int, str] = {}

    def read(self, data: bytes, start: int) -> Any:
        # The tail is read apart, so that a footer does not send the whole file the slow way.
        cut = max(data.rfind(b"\n", start, max(len(data) - _TAIL_BYTES, 0)) + 1, start)
        if data.count(b'"', cut) % 2:
            cut = start
        parts = [self._schema.empty_table()]
        for low, high in ((start, cut), (cut, len(data))):
            if high > low:
                parts += self._part(data, low, high)
        return pa.concat_tables(parts)

    def _part(self, data: bytes, low: int, high: int) -> list[Any]:
        quotes = data.count(b'"', low, high) if data.find(b'"', low, high) >= 0 else 0
        padded_quotes = quotes and data.find(f'{self._delimiter} "'.encode(), low, high) >= 0
        if quotes % 2 == 0 and not padded_quotes:
            try:
                part = pyarrow.csv.read_csv(
                    pa.BufferReader(pa.py_buffer(data)[low:high]),
                    pyarrow.csv.ReadOptions(
                        column_names=self._schema.names, use_threads=pa.cpu_count() > 1
                    ),
                    pyarrow.csv.ParseOptions(
                        delimiter=self._delimiter,
                        newlines_in_values=quotes > 0,
                        ignore_empty_lines=False,
                    ),
                    pyarrow.csv.ConvertOptions(column_types=self._schema, check_utf8=False),
                )
            except pa.ArrowInvalid:
                pass
            else:
                self._line += part.num_rows
                return [part]
        rows = self._uneven_rows(data[low:high].decode())
        parts = []
        while batch := list(islice(rows, _BATCH_ROWS)):
            parts.append(pa.table(list(zip(*batch, strict=True)), schema=self._schema))
        return parts

    def _uneven_rows(self, text: str) -> Iterator[list[str]]:
        width = len(self._schema)
        stream = io.StringIO(text, newline="")
        try:
            for row in csv.reader(
                stream, delimiter=self._delimiter, skipinitialspace=True, strict=True
            ):
                if len(row) < self._needed:
                    self.short.append(self._line)
                elif "".join(row[width:]).strip() and not self._open_ended:
                    self.long[self._line] = (
                        f"Line {self._line} of {self._source} has {len(row)} fields, but the "
                        f"header has {width}. Put quotes around values that hold "
                        f"{self._delimiter!r}, or mend the line."
                    )
                yield row[:width] + [""] * (width - len(row))
                self._line += 1
        except csv.Error as error:
            raise ReadError(
                f"Line {self._line} of {self._source} cannot be split into fields ({error}). "
                "Look there for a stray quotation mark."
            ) from None
