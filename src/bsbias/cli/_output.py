"""What the commands print or write: summaries, tables and JSON."""

from __future__ import annotations

import argparse
import dataclasses
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bsbias._files import write_atomically
from bsbias.exceptions import SpecificationError, _spelt

_FORMATS = {".html": "as_html", ".tex": "as_latex", ".csv": "as_csv"}
_MESSAGES = ("notes", "warnings", "problems", "error", "reason")
_NEVER_WRITTEN = (".xlsx", ".xls", ".pdf", ".docx", ".parquet", ".dta", ".gz", ".zip")


def _with_flags(messages: Any) -> Any:
    if isinstance(messages, list):
        return list(map(_with_flags, messages))
    return _spelt(messages) if isinstance(messages, str) else messages


def _plain(value: Any) -> Any:
    """``value`` in JSON's types: a table is a list of records, and a missing number is null."""
    import numpy as np
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        return _plain(value.reset_index(drop=not any(value.index.names)).to_dict("records"))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _plain(dataclasses.asdict(value))
    if isinstance(value, dict | pd.Series):
        return {
            str(key): _with_flags(_plain(item)) if key in _MESSAGES else _plain(item)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if pd.isna(value):
        return None
    return value if isinstance(value, int | str) else str(value)


def _json(value: Any) -> str:
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def _emit(text: str, path: str | None) -> None:
    if path is None:
        print(text.rstrip("\n"))
    else:
        write_atomically(path, text.rstrip("\n") + "\n")


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--json`` and ``--output``."""
    parser.set_defaults(formats=(".txt", *_FORMATS, ".json"))
    parser.add_argument("--json", action="store_true", help="give JSON")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write to a file; a summary takes its format from .txt, .html, .tex, .csv or .json",
    )


def protect_inputs(arguments: argparse.Namespace) -> None:
    """Raise if a command would write over a file that it reads, or write one file twice."""
    values = vars(arguments)
    sources = ("fit", "spot", "forward", "rate", "dividends")
    inputs = [*values.get("files", ()), *map(values.get, sources)]
    taken = {Path(name).expanduser().resolve() for name in inputs if name}
    for option in ("output", "save", "checkpoint", "rows"):
        if values.get(option):
            target = Path(values[option]).expanduser().resolve()
            if target in taken:
                raise SpecificationError(
                    f"--{option} {values[option]} would replace a file that this command uses. "
                    "Give another name."
                )
            taken.add(target)


def check_output_name(arguments: argparse.Namespace) -> None:
    """Raise if the output's name promises a format that the command does not write."""
    suffix = Path(getattr(arguments, "output", None) or "").suffix.lower()
    written = (
        (".csv", ".json") if getattr(arguments, "by", None) else getattr(arguments, "formats", ())
    )
    if suffix in (*_FORMATS, ".json", *_NEVER_WRITTEN) and suffix not in written:
        raise SpecificationError(
            f"This command cannot write a {suffix} file. End --output in {' or '.join(written)}."
        )


def _wants_json(arguments: argparse.Namespace) -> bool:
    return bool(arguments.json or Path(arguments.output or "").suffix.lower() == ".json")


def show(arguments: argparse.Namespace, summary: Any, figures: Callable[[], Any]) -> None:
    """Give a summary, or the figures behind it as JSON."""
    summary.notes = _with_flags(summary.notes)
    method = _FORMATS.get(Path(arguments.output or "").suffix.lower(), "as_text")
    text = _json(figures()) if _wants_json(arguments) else getattr(summary, method)()
    _emit(text, arguments.output)


def show_table(arguments: argparse.Namespace, table: Any) -> None:
    """Give a DataFrame as CSV or JSON."""
    if _wants_json(arguments):
        _emit(_json(table), arguments.output)
    else:
        told = {name: table[name].map(_with_flags) for name in _MESSAGES if name in table}
        write_csv(table.assign(**told), arguments.output)


def write_csv(table: Any, path: str | None) -> None:
    """Write CSV in which no text can run as a spreadsheet formula."""
    from bsbias._summary import spreadsheet_text

    def as_text(value: Any) -> Any:
        return spreadsheet_text(value) if isinstance(value, str) else value

    safe = table.apply(lambda column: column.map(as_text) if column.dtype.kind in "OU" else column)
    _emit(safe.rename(columns=as_text).to_csv(index=False, lineterminator="\n"), path)
