"""``bsbias describe``: a paper's first table."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import Any, get_args

from bsbias._options._declare import declared
from bsbias._options._sample import MeasureName, SampleOptions
from bsbias.cli._options import sample_options
from bsbias.cli._output import add_output_arguments, show, write_csv
from bsbias.cli._pricer import add_pricer_arguments, pricer_options
from bsbias.cli._reading import add_flags, add_reading_arguments


def add_commands(commands: Any) -> None:
    words = "tabulate counts, prices, spreads and implied volatilities by moneyness and maturity"
    parser = commands.add_parser("describe", help=words, description=words)
    parser.set_defaults(run=_run)
    add_reading_arguments(parser)
    flags = {name: declared(SampleOptions)[name] for name in ("cells", "puts", "expiry_time")}
    add_flags(parser, flags | {"puts": replace(flags["puts"], default="keep")})
    add_pricer_arguments(parser)
    parser.add_argument(
        "--moneyness",
        choices=get_args(MeasureName),
        default="ratio",
        help="the measure of moneyness (default: ratio, the spot over the strike)",
    )
    parser.add_argument(
        "--rows", metavar="FILE", help="write each row's cell, implied volatility and delta as CSV"
    )
    parser.add_argument("--caption", metavar="TEXT", help="the table's caption")
    parser.add_argument("--label", metavar="KEY", help="what LaTeX refers to the table by")
    add_output_arguments(parser)


def _run(arguments: argparse.Namespace) -> None:
    from bsbias.data.sample._cells import Cells
    from bsbias.studies.description._description import describe

    options = sample_options(arguments) | pricer_options(arguments)
    cells = Cells(by=arguments.moneyness, maturity=options.pop("cells", "auto"))
    found = describe(arguments.files, cells=cells, **options)
    table = found.table(caption=arguments.caption, label=arguments.label)
    if arguments.rows:
        write_csv(found.rows.reset_index(), arguments.rows)
    show(arguments, table, lambda: {"cells": found.cells, "sample": found.sample})
