"""The options of `bsbias.read_quotes`, checked before any file is opened."""

from __future__ import annotations

import codecs
import datetime
import math
import re
import zoneinfo
from collections.abc import Mapping
from numbers import Real
from typing import Any, cast

import numpy as np

from bsbias._options._declare import check_names, declared
from bsbias._options._reading import (
    Bars,
    DecimalMark,
    DividendQuote,
    Exercise,
    MarketName,
    QuotedIn,
    RateQuote,
    ReadOptions,
)
from bsbias._typing import check_choice
from bsbias.data._conventions import UNITS
from bsbias.exceptions import SpecificationError

_CHOICES = {"rate_quote": RateQuote, "dividend_quote": DividendQuote, "decimal": DecimalMark}
_CHOICES |= {"market": MarketName, "bars": Bars, "quoted_in": QuotedIn}


def checked(given: ReadOptions) -> ReadOptions:
    """Every option, with its default where it is not ``given``."""
    known = declared(ReadOptions)
    check_names(given, known, "read_quotes")
    values: dict[str, Any] = {name: option.default for name, option in known.items()} | dict(given)
    for name, value in given.items():
        if value is None:
            continue
        if name.startswith(("min_", "max_")):
            valid = is_number(value) and cast(float, value) >= 0
            _require(valid, name, value, "a number, and not negative")
        elif known[name].kind == "bool":
            _require(isinstance(value, bool | np.bool_), name, value, "True or False")
        elif name in ("price", "timezone", "encoding", "sheet"):
            _require(isinstance(value, str), name, value, "a name, as text")
    for name in ("days", "moneyness"):
        low, high = values[f"min_{name}"], values[f"max_{name}"]
        if low is not None and high is not None:
            _require(low <= high, f"min_{name}", low, f"at most max_{name}={high}")
    options = cast(ReadOptions, values)
    valid = isinstance(options["columns"], Mapping | None)
    _require(valid, "columns", options["columns"], 'a dictionary, such as {"spot": "Stock"}')
    for name, choices in _CHOICES.items():
        if values[name] is not None:
            check_choice(name, values[name], choices)
    check_choice("exercise", options["exercise"], Exercise)
    time_of_day("open_time", options["open_time"])
    _check_names(options["timezone"], options["encoding"])
    _check_kinds(options["kinds"])
    valid = isinstance(options["scale"], Mapping | None)
    _require(valid, "scale", options["scale"], 'a dictionary, such as {"strike": 0.001}')
    if "rate" in scale_factors(options) and options["rate_quote"] not in (None, "decimal"):
        raise SpecificationError("scale= and rate_quote= both give the rate's unit. Keep one.")
    _check_conflicts(options)
    return options


def _check_kinds(kinds: Any) -> None:
    meanings = list(kinds.values()) if isinstance(kinds, Mapping) else [kinds]
    valid = all(
        kind is None or (isinstance(kind, str) and kind in ("call", "put")) for kind in meanings
    )
    wanted = '"call", "put" or a dictionary such as {1: "put", 2: "call"}'
    _require(valid and bool(meanings), "kinds", kinds, wanted)


def scale_factors(options: ReadOptions) -> dict[str, float]:
    """The factor for each role that ``scale=`` names."""
    factors = {}
    for role, given in (options["scale"] or {}).items():
        if role not in UNITS:
            raise SpecificationError(f"scale= has no role {role!r}. It takes {', '.join(UNITS)}.")
        factor: Any = UNITS[role].get(given.replace("_", " ")) if isinstance(given, str) else given
        wanted = f"a positive factor, or one of {', '.join(map(repr, UNITS[role]))}"
        _require(is_number(factor) and 0 < factor < math.inf, f"scale[{role!r}]", given, wanted)
        factors[role] = float(factor)
    return factors


def _check_conflicts(options: ReadOptions) -> None:
    forward, dividends = options["forward"], options["dividends"]
    if is_implied(options["rate"]) and (dividends is not None or options["rate_quote"] is not None):
        raise SpecificationError(
            'rate="implied" finds the rate and the dividends itself. Leave out dividends= and '
            "rate_quote=."
        )
    if forward is None or is_implied(forward):
        return
    if is_implied(options["rate"]):
        raise SpecificationError(
            'rate="implied" finds the forward itself. Give a rate, or leave out forward=.'
        )
    if dividends is not None or options["spot"] is not None:
        raise SpecificationError(
            "forward= replaces the spot and the dividends. Leave out spot= and dividends=, or "
            "leave out forward=."
        )


def options_given(options: Mapping[str, Any]) -> dict[str, Any]:
    """The reading options that differ from their defaults."""
    defaults = {name: option.default for name, option in declared(ReadOptions).items()}
    given = {name: value for name, value in options.items() if value is not None}
    return {n: v for n, v in given.items() if defaults[n] is None or v != defaults[n]}


def side_data(options: ReadOptions) -> list[str]:
    """The columns that these options supply."""
    given = [name for name in ("spot", "rate") if options.get(name) is not None]
    return given if options.get("forward") is None else [*given, "spot"]


def is_implied(value: object) -> bool:
    """Whether ``rate=`` or ``forward=`` asks for put-call parity."""
    return isinstance(value, str) and value == "implied"


def is_clock_option(value: object) -> bool:
    """Whether ``time=`` is only a time of day, for quotes that have their dates."""
    return isinstance(value, str) and bool(re.fullmatch(r"\d\d?:\d\d(:\d\d)?", value))


def _check_names(timezone: str | None, encoding: str | None) -> None:
    try:
        if timezone is not None:
            zoneinfo.ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        _require(False, "timezone", timezone, 'a zone such as "America/New_York"')
    try:
        if encoding is not None:
            "".encode(codecs.lookup(encoding).name)
    except (LookupError, ValueError):
        _require(False, "encoding", encoding, 'an encoding such as "cp1252"')


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _require(valid: bool, name: str, value: object, wanted: str) -> None:
    if not valid:
        raise SpecificationError(f"{name}={value!r} is not valid. It must be {wanted}.") from None


def time_of_day(name: str, text: str) -> np.timedelta64:
    """An option such as "16:00", as the time since midnight."""
    try:
        clock = datetime.time.fromisoformat(text if ":" not in text[:2] else f"0{text}")
    except (TypeError, ValueError):
        raise SpecificationError(
            f'{name}={text!r} is not a time of day. Write it like "16:00".'
        ) from None
    return np.timedelta64(3600 * clock.hour + 60 * clock.minute + clock.second, "s")
