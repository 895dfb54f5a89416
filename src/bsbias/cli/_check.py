"""``bsbias check``: how a file is read, before anything is fitted to it."""

from __future__ import annotations

import argparse
from typing import Any

from bsbias.cli._output import print_json
from bsbias.cli._reading import add_reading_arguments, reading_options


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "check",
        help="show how a file is read, and which rows a fit would use",
        description="Show the layout and columns recognised, the price chosen, the rows by cell "
        "and the rows left out. A spot, rate or time that is still needed is named.",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.add_argument(
        "--cells", choices=["auto", "month", "days"], default="auto", help="the maturity classes"
    )
    parser.add_argument(
        "--puts", choices=["drop", "parity"], default="drop", help="what becomes of puts"
    )
    parser.add_argument(
        "--expiry-time", metavar="HH:MM", default="16:00", help="when options expire on their day"
    )
    add_reading_arguments(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from bsbias.data._reading._inspection import inspect

    rules = {name: getattr(arguments, name) for name in ("cells", "puts", "expiry_time")}
    found = inspect(arguments.files, **rules, **reading_options(arguments))
    if arguments.json:
        names = ("layout", "rows", "columns", "price", "missing", "sample", "notes")
        cells = None if found.cells is None else found.cells.to_frame()
        print_json({name: getattr(found, name) for name in names} | {"cells": cells})
    else:
        print(found.summary())
    if found.error is not None:
        raise found.error
