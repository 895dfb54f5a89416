"""``bsbias compare``: which model prices and hedges best."""

from __future__ import annotations

import argparse
from contextlib import suppress
from typing import Any

from bsbias._options._comparison import DEFAULT_MODELS
from bsbias._options._declare import declared
from bsbias._options._sample import CellOptions
from bsbias._options._surface import FAMILY_NAMES
from bsbias.cli._options import given
from bsbias.cli._output import add_output_arguments, show, write_csv
from bsbias.cli._reading import add_flags
from bsbias.cli._surface import add_surface_arguments, name_and_value, surface_options
from bsbias.exceptions import InsufficientDataError, _collect_warnings


def _models(text: str) -> list[dict[str, Any]]:
    """From "heston,heston:kappa=2:loss=price". Each is named as it was written."""
    models = []
    for name in filter(None, map(str.strip, text.split(","))):
        family, *changes = name.split(":")
        losses = [each for each in changes if each.startswith("loss=")]
        fixed = dict(name_and_value(each) for each in changes if each not in losses)
        own = {"loss": losses[-1].removeprefix("loss=")} if losses else {}
        models.append({"name": name, "family": family, "fixed": fixed, **own})
    return models


def add_commands(commands: Any) -> None:
    words = "find which model prices and hedges best"
    parser = commands.add_parser("compare", help=words, description=words)
    parser.set_defaults(run=_run)
    add_surface_arguments(parser)
    add_flags(parser, declared(CellOptions))
    parser.add_argument(
        "--models",
        metavar="NAME,...",
        type=_models,
        help=f"any of {', '.join(FAMILY_NAMES)}; heston:kappa=2 holds a parameter, and "
        f"heston:loss=price fits by another loss (default: {','.join(DEFAULT_MODELS)})",
    )
    parser.add_argument("--rows", metavar="FILE", help="write every row's errors as CSV")
    parser.add_argument("--table", action="store_true", help="give a journal's table instead")
    parser.add_argument("--caption", metavar="TEXT", help="that table's caption")
    parser.add_argument("--label", metavar="KEY", help="what LaTeX refers to that table by")
    add_output_arguments(parser)


def _run(arguments: argparse.Namespace) -> None:
    from bsbias import compare_models

    options = surface_options(arguments) | given(arguments, "models", "n_jobs", "cells")
    with _collect_warnings():  # the output lists the failures, and the reader's notes
        race = compare_models(arguments.files, **options)
    if arguments.rows:
        write_csv(race.rows().reset_index(names="row"), arguments.rows)

    def figures() -> dict[str, Any]:
        measures: Any = race.nobs.index[race.nobs > 0]
        beside: dict[str, Any] = dict.fromkeys(("forecasts", "hedges"))
        for name in beside:
            with suppress(InsufficientDataError):
                beside[name] = getattr(race, name)()
        return {
            "verdict": race.verdict,
            "errors": race.errors(),
            "confidence_sets": {name: race.confidence_set(name) for name in measures},
            "pairwise": {name: race.pairwise(name) for name in measures},
            **beside,
            "cells": race.errors("cell"),
        } | {name: getattr(race, name) for name in ("nobs", "problems", "sample")}

    heads = given(arguments, "caption", "label")
    show(arguments, race.table(**heads) if arguments.table or heads else race.summary(), figures)
