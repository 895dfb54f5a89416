"""``bsbias check``: how a file is read, before anything is fitted to it."""

from __future__ import annotations

import argparse
from typing import Any

from bsbias.cli._options import add_command, sample_options
from bsbias.cli._output import show
from bsbias.exceptions import DataWarning, _warn


def add_commands(commands: Any) -> None:
    words = "show how a file is read, and which rows a fit would use"
    parser = add_command(commands, "check", _run, words, lag=False)
    parser.description = (
        "Show the layout and columns recognised, the price chosen, the rows by cell and the rows "
        "left out. A spot, rate or time that is still needed is named. Put-call parity, and any "
        "implied volatility in the file, are used to test the reading."
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.set_defaults(output=None)


def _run(arguments: argparse.Namespace) -> None:
    from bsbias.data.sample._inspection import inspect

    found = inspect(arguments.files, **sample_options(arguments))
    names = ("layout", "rows", "columns", "price", "missing", "sample", "notes", "warnings")
    figures = {name: getattr(found, name) for name in (*names, "parity", "vendor_volatility")}
    figures["cells"] = None if found.cells is None else found.cells.to_frame()
    show(arguments, found.summary(), lambda: figures)
    for warning in found.warnings:
        _warn(warning, DataWarning)
    if found.error is not None:
        raise found.error
