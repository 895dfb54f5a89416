"""The ``bsbias`` command. Its modules import the library late, so that ``--help`` is instant."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from functools import partial

from bsbias._version import __version__
from bsbias.cli import (
    _check,
    _comparison,
    _describe,
    _fit,
    _forecast,
    _report,
    _studies,
    _studies_history,
    _studies_price,
    _surface,
)
from bsbias.cli._flags import as_flags
from bsbias.cli._output import check_output_name, protect_inputs
from bsbias.exceptions import _SPELLING, BSBiasError, BSBiasWarning, _spelt

__all__ = ["main"]

_COMMANDS = (
    _report,
    _check,
    _describe,
    _fit,
    _surface,
    _comparison,
    _forecast,
    _studies,
    _studies_history,
    _studies_price,
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bsbias",
        description="Find, test and predict Black-Scholes mispricing in option prices.",
    )
    parser.add_argument("--version", action="version", version=f"bsbias {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        module.add_commands(commands)

    def spell(text: str) -> str:
        usage = " ".join(command.format_usage() for command in commands.choices.values())
        return as_flags(text, re.findall(r"--[\w-]+", usage))

    parser.set_defaults(spell=lambda text: spell(text) if "=" in text else text)
    return parser


def _tell(kind: str, message: object, *_: object) -> None:
    print(f"bsbias: {kind}: {_spelt(str(message))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = _parser().parse_args(argv)
    token = _SPELLING.set(arguments.spell)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", BSBiasWarning)
            warnings.showwarning = partial(_tell, "warning")
            protect_inputs(arguments)
            check_output_name(arguments)
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes stdout again on exit, which must not fail a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (BSBiasError, OSError) as error:
        _tell("error", error)
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        _SPELLING.reset(token)
    return 0
