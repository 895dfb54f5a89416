"""The options of `bsbias.read_quotes`, checked before any file is opened."""

from __future__ import annotations

import codecs
import datetime
import difflib
import math
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal

import numpy as np

from bsbias._typing import check_choice
from bsbias.exceptions import SpecificationError

RateQuote = Literal["decimal", "percent", "yield", "discount"]
DecimalMark = Literal[".", ","]


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `bsbias.read_quotes`, whose keywords these are."""

    columns: Mapping[Any, Any] | None = None
    price: str | None = None
    spot: Any = None
    time: Any = None
    rate: Any = None
    rate_quote: RateQuote | None = None
    dividends: Any = None
    max_age: float | None = None
    min_volume: float | None = None
    min_minutes: float | None = None
    open_time: str = "09:30"
    min_price: float | None = None
    min_days: float | None = None
    max_days: float | None = None
    min_moneyness: float | None = None
    max_moneyness: float | None = None
    max_spread: float | None = None
    drop_arbitrage: bool = False
    drop_duplicates: bool = False
    dayfirst: bool | None = None
    decimal: DecimalMark | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        """The options among a model's extra keywords, all of which must be ours."""
        names = [item.name for item in fields(cls)]
        for name in given:
            if name not in names:
                close = difflib.get_close_matches(name, names, 1, 0.75)
                hint = f"Did you mean {close[0]}=? " if close else ""
                if name in ("cov_type", "cov_kwds", "start_params", "use_t", "maxiter"):
                    hint = "It belongs in fit(). "
                raise SpecificationError(
                    f"There is no option {name}=. {hint}Besides its own options, a model or "
                    f"study takes those of read_quotes: {', '.join(names)}."
                )
        return cls(**given)

    @property
    def side_data(self) -> list[str]:
        """The columns that these options supply."""
        return [name for name in ("spot", "rate") if getattr(self, name) is not None]

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is None:
                continue
            if name.startswith(("min_", "max_")):
                valid = is_number(value) and value >= 0
                _require(valid, name, value, "a number, and not negative")
            elif name.startswith("drop_") or name == "dayfirst":
                _require(isinstance(value, bool | np.bool_), name, value, "True or False")
            elif name in ("price", "timezone", "encoding", "sheet"):
                _require(isinstance(value, str), name, value, "a name, as text")
        for name in ("days", "moneyness"):
            low, high = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if low is not None and high is not None:
                _require(low <= high, f"min_{name}", low, f"at most max_{name}={high}")
        valid = isinstance(self.columns, Mapping | None)
        _require(valid, "columns", self.columns, 'a dictionary, such as {"spot": "Stock"}')
        if self.rate_quote is not None:
            check_choice("rate_quote", self.rate_quote, RateQuote)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, DecimalMark)
        time_of_day("open_time", self.open_time)
        self._check_names()

    def _check_names(self) -> None:
        try:
            if self.timezone is not None:
                zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            _require(False, "timezone", self.timezone, 'a zone such as "America/New_York"')
        try:
            if self.encoding is not None:
                "".encode(codecs.lookup(self.encoding).name)
        except (LookupError, ValueError):
            _require(False, "encoding", self.encoding, 'an encoding such as "cp1252"')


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
