"""The daily routine: ``bsbias surface``, ``bsbias append`` and ``bsbias marks``."""

from __future__ import annotations

import argparse
from typing import Any

from bsbias._options._declare import declared
from bsbias._options._sample import QuoteOptions
from bsbias._options._surface import FAMILY_NAMES, SurfaceStructure
from bsbias.cli._options import given
from bsbias.cli._output import add_output_arguments, show, show_table
from bsbias.cli._reading import add_flags, add_reading_arguments, reading_options
from bsbias.exceptions import SavedFileError, SpecificationError, _collect_warnings

_SAMPLE = ("puts", "expiry_time")


def name_and_value(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as kappa=2") from None


def add_surface_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the quote files, and the options of `SurfaceModel` other than its family."""
    add_reading_arguments(parser)
    add_flags(parser, {"expiry_time": declared(QuoteOptions)["expiry_time"]})
    add_flags(parser, declared(SurfaceStructure))
    parser.add_argument("--jobs", dest="n_jobs", metavar="N", type=int, help="worker processes")


def surface_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `SurfaceModel` that `add_surface_arguments` adds."""
    return reading_options(arguments) | given(arguments, *_SAMPLE, *declared(SurfaceStructure))


def _command(commands: Any, name: str, run: Any, words: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=words, description=words)
    parser.set_defaults(run=run)
    return parser


def add_commands(commands: Any) -> None:
    surface = _command(commands, "surface", _surface, "fit a volatility surface for each period")
    add_surface_arguments(surface)
    surface.add_argument("--family", choices=FAMILY_NAMES, help="default: flexible")
    held = "hold a parameter, such as kappa=2; may be repeated"
    surface.add_argument(
        "--fixed", metavar="NAME=VALUE", action="append", type=name_and_value, help=held
    )
    surface.add_argument("--save", metavar="FIT", help="save the fit, for append and marks")
    add_output_arguments(surface)

    append = _command(commands, "append", _append, "add later quotes to a saved fit")
    append.add_argument("fit", metavar="FIT", help="a saved surface or panel fit")
    add_reading_arguments(append)
    append.add_argument("--save", metavar="NEW", help="write here, and leave FIT as it is")

    marks = _command(commands, "marks", _marks, "write prices, Greeks and rich or cheap, as CSV")
    marks.add_argument("fit", metavar="FIT", help="a file from bsbias surface --save")
    add_reading_arguments(marks)
    files = next(action for action in marks._actions if action.dest == "files")  # noqa: SLF001
    files.nargs, files.required = "*", False
    files.help = "options to price on the fit's surfaces (default: its last period's quotes)"
    marks.add_argument("--all", action="store_true", help="mark the quotes of every period")
    add_output_arguments(marks)
    marks.set_defaults(formats=(".csv", ".json"))


def _surface(arguments: argparse.Namespace) -> None:
    from bsbias import SurfaceModel

    options = surface_options(arguments) | given(arguments, "family")
    model = SurfaceModel(arguments.files, fixed=dict(arguments.fixed or ()), **options)
    with _collect_warnings():  # the output lists the fit's problems
        results = model.fit(**given(arguments, "n_jobs"))
    if arguments.save:
        results.save(arguments.save)
    names = ["family", "nobs", "periods", "forwards", "problems", "sample"]
    names += [] if results.family == "flexible" else ["params", "bse", "param_flags"]
    show(arguments, results.summary(), lambda: {name: getattr(results, name) for name in names})


def _loaded(path: str) -> Any:
    from bsbias import load

    try:
        return load(path)
    except SavedFileError:
        if not path.lower().endswith((".csv", ".gz", ".txt", ".xlsx", ".parquet")):
            raise
    raise SavedFileError(
        f"{path} is not a saved fit, which must come first. Make one with bsbias surface --save."
    )


def _append(arguments: argparse.Namespace) -> None:
    results = _loaded(arguments.fit)
    if not hasattr(results, "append"):
        raise SpecificationError(
            f"{arguments.fit} cannot take more quotes; only surface and panel fits can. Fit again."
        )
    target = arguments.save or arguments.fit
    results.append(arguments.files, **reading_options(arguments)).save(target)
    print(f"Wrote {target}")


def _marks(arguments: argparse.Namespace) -> None:
    results, reading = _loaded(arguments.fit), reading_options(arguments)
    if not hasattr(results, "marks"):
        raise SpecificationError(
            f"{arguments.fit} is not a fit of surfaces. Make one with bsbias surface --save."
        )
    if arguments.files and arguments.all:
        raise SpecificationError("--all marks the fit's own quotes. Leave out that, or the files.")
    if reading and not arguments.files:
        raise SpecificationError(
            "Reading options are for files to mark. Give one, or leave them out."
        )
    last = None if arguments.all or arguments.files else 1
    show_table(arguments, results.marks(arguments.files or None, last=last, **reading))
