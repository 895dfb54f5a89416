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
from bsbias.cli import _check, _fit, _forecast, _report
from bsbias.cli._output import check_output_name, protect_inputs
from bsbias.cli._reading import as_flag
from bsbias.exceptions import BSBiasError, BSBiasWarning

__all__ = ["main"]

_COMMANDS = (_report, _check, _fit, _forecast)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bsbias",
        description="Find, test and predict Black-Scholes mispricing in option prices.",
    )
    parser.add_argument("--version", action="version", version=f"bsbias {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        module.add_commands(commands)
    return parser


def _tell(kind: str, arguments: argparse.Namespace, message: object, *_: object) -> None:
    """Print a message, with the library's keywords spelt as this command's flags."""

    def flag(match: re.Match[str]) -> str:
        if match[1] not in vars(arguments):
            return match[0]
        return f"{as_flag(match[1])} {match[2] or ''}".rstrip()

    text = re.sub(r'cov_kwds=\{"groups": ("\w+")\}', r"groups=\1", str(message))
    text = re.sub(
        r"""(?<= )(\w+)=(?:True|["']([\w:-]+)["']|(?=[ ,.]))(?: \(--[\w-]+\))?""", flag, " " + text
    )
    print(f"bsbias: {kind}:{text}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", BSBiasWarning)
            warnings.showwarning = partial(_tell, "warning", arguments)
            protect_inputs(arguments)
            check_output_name(arguments)
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes stdout again on exit, which must not fail a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (BSBiasError, OSError) as error:
        _tell("error", arguments, error)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
