"""The options that every command shares for reading quotes."""

from __future__ import annotations

import argparse
from typing import Any


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the quote files (as ``files``) and the options of `read_quotes`."""
    parser.add_argument("files", metavar="FILE", nargs="+", help="option quotes")


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_quotes` that the command line gave."""
    return {}
