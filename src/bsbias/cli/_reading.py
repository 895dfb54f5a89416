"""The options that every command shares for reading quotes."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import Any

from bsbias._options._declare import Option, declared
from bsbias._options._reading import ReadOptions


def _role_and_column(text: str) -> tuple[str, str | None]:
    role, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not ROLE=NAME, such as spot=Stock")
    return role, None if name in ("", "None", "none") else name


def _role_and_factor(text: str) -> tuple[str, float | str]:
    role, equals, unit = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not ROLE=FACTOR, such as strike=0.001")
    try:
        return role, float(unit)
    except ValueError:
        return role, unit


def _kinds(text: str) -> str | dict[str, str | None]:
    if "=" not in text:
        return text
    pairs = (pair.rpartition("=") for pair in text.split(","))
    return {code.strip(): None if kind.lower() == "none" else kind for code, _, kind in pairs}


# The flags for dictionaries: each one's name, help, and how argparse takes it.
_PAIRED: dict[str, tuple[str, str, dict[str, Any]]] = {
    "columns": (
        "--column",
        "the column for a role, such as spot=Stock or time=None; may be repeated",
        {"metavar": "ROLE=NAME", "action": "append", "type": _role_and_column},
    ),
    "scale": (
        "--scale",
        "a column's factor or unit, such as strike=0.001 or rate=percent; may be repeated",
        {"metavar": "ROLE=FACTOR", "action": "append", "type": _role_and_factor},
    ),
    "kinds": (
        "--kinds",
        "what a column's codes mean, such as 1=put,2=call; or put, if every row is one",
        {"metavar": "CODE=KIND,...", "type": _kinds},
    ),
}


def as_flag(name: str) -> str:
    """The flag for one of the library's keywords."""
    return "--" + name.replace("_", "-")


def add_flags(parser: argparse.ArgumentParser, options: Mapping[str, Option]) -> None:
    """A flag for each declared option, in its section. One left unset is None."""
    titles = dict.fromkeys(option.section for option in options.values())
    sections = {title: parser.add_argument_group(title) for title in titles}
    for name, option in options.items():
        words = option.about.partition(". ")[0].rstrip(".").replace("%", "%%")
        words = (
            words[0].lower() + words[1:] + f" (default: {option.default})" * bool(option.default)
        )
        flag = as_flag(name)
        how: dict[str, Any] = {"metavar": option.metavar, "dest": name, "default": None}
        if name in _PAIRED:
            flag, words, parsing = _PAIRED[name]
            how |= parsing
        elif option.kind == "bool":
            switch = argparse.BooleanOptionalAction if option.default is None else "store_true"
            how = {"action": switch, "default": None}
        elif option.kind == "float":
            how["type"] = float
        elif option.metavar is None:
            how["choices"] = option.choices
        sections[option.section].add_argument(flag, help=words, **how)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the quote files (as ``files``) and the options of `read_quotes`."""
    parser.add_argument(
        "files", metavar="FILE", nargs="+", help="option quotes: CSV, Excel, Parquet, Stata or SAS"
    )
    add_flags(parser, declared(ReadOptions))


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_quotes` that the command line gave."""
    given = {name: getattr(arguments, name) for name in declared(ReadOptions)}
    given |= {name: dict(given[name] or ()) or None for name in ("columns", "scale")}
    return {name: value for name, value in given.items() if value is not None}
