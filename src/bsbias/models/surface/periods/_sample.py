"""Read quotes of one or several underlyings, and cut them into periods."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._sample import Puts
from bsbias._typing import Ints
from bsbias.data._conventions import CLOSE, EARLIEST_CLOSE
from bsbias.data._options import is_implied, is_number, options_given, time_of_day
from bsbias.data._quotes import Quotes, Sample, Times
from bsbias.data.parsing._dates import has_time_of_day
from bsbias.data.parsing._frame import group_codes, several_underlyings
from bsbias.data.sample._periods import SPANS, Periods, periods_of
from bsbias.data.sample._read import Data
from bsbias.data.sample._validate import settled_options, validate
from bsbias.models.surface.periods._rows import ChainRows

Name = str | int | None
TERMS = ("underlying", "contract", "time", "expiry", "strike", "kind", "bid", "ask")
_TYPICAL_ROWS, _NEARLY = 50, 0.6


@dataclass(frozen=True)
class Rules:
    """How the estimation sample was read and cut, and so how later quotes are."""

    puts: Puts
    expiry_time: str
    intraday: bool
    span: str
    reading: Mapping[str, Any] = field(default_factory=dict)

    def known_at(self, times: Times) -> Times:
        """When quotes were made. Those of a daily sample that have only a date are the close's."""
        if self.intraday:
            return times
        close = time_of_day("expiry_time", self.expiry_time)
        close = close if close >= time_of_day("", EARLIEST_CLOSE) else time_of_day("", CLOSE)
        return np.where(has_time_of_day(times), times, times + close)

    @property
    def implied(self) -> list[str]:
        """The options that asked the reader for put-call parity."""
        return [name for name in ("forward", "rate") if is_implied(self.reading.get(name))]


@dataclass(frozen=True)
class Batch:
    """What is kept of one reading, beside its rows' numbers.

    ``labels`` has the caller's index for every row that was read, any contracts' names, and the
    columns that a regression on the factors may use.
    ``crossed`` has the quotes that the reader left out as crossed.
    """

    sample: Sample
    labels: pd.DataFrame
    crossed: pd.DataFrame

    @classmethod
    def of(cls, quotes: Quotes) -> Batch:
        frame = quotes.frame
        reasons = frame["left_out"] if "left_out" in frame else pd.Series("", frame.index)
        crossed = frame.filter(TERMS)[(reasons == "crossed quote").to_numpy(bool, na_value=False)]
        labels = frame.filter(["contract", *_steady_columns(frame)]).copy()
        labels.attrs, crossed.attrs = {}, {}
        return cls(quotes.sample, labels, crossed)


def _steady_columns(frame: pd.DataFrame) -> list[str]:
    """The user's own numeric columns that have one value at each time."""
    others = frame.drop(columns=[*TERMS, "price", "spot", "forward", "maturity"], errors="ignore")
    numeric = others.select_dtypes(["number", "bool"])
    numeric = numeric[[name for name in numeric if isinstance(name, str)]]
    if "time" not in frame or numeric.columns.empty:
        return []
    groups = numeric.groupby(group_codes(frame, ["underlying", "time"]))
    return list(numeric.columns[~(groups.max() > groups.min()).any()])


def read_sample(data: Data | Quotes, span: str, options: Mapping[str, Any]) -> tuple[Quotes, Rules]:
    reading = dict(options)
    puts, expiry_time = reading.pop("puts"), reading.pop("expiry_time", "16:00")
    quotes = validate(data, puts=puts, expiry_time=expiry_time, several=True, **reading)
    if several_underlyings(quotes.frame):
        quotes = validate(quotes, needs=["underlying"], several=True)
    intraday = quotes.time is not None and bool(has_time_of_day(quotes.time).any())
    reading = settled_options(quotes) | options_given(reading)
    rules = Rules(puts, expiry_time, intraday, span, reading)
    return quotes, replace(rules, span=_chosen_span(quotes, span))


def underlyings(quotes: Quotes) -> tuple[Ints, list[Name]]:
    """Each row's place in the list of names. Rows with no name share the only one, or None."""
    if "underlying" not in quotes.frame:
        return np.zeros(len(quotes), dtype=np.intp), [None]
    codes, labels = pd.factorize(quotes.column("underlying"))
    names: list[Name] = [
        int(label) if is_number(label) and float(label).is_integer() else str(label)
        for label in labels
    ]
    if len(names) > 1:
        return np.where(codes < 0, len(names), codes), [*names, None]
    return np.zeros(len(quotes), dtype=np.intp), names or [None]


def _chosen_span(quotes: Quotes, span: str) -> str:
    """The shortest at which the typical row has enough company, or nearly all that a day gives."""
    exact = periods_of(quotes.time, len(quotes), span)
    if span != "auto" or quotes.time is None:
        return exact.span
    names = underlyings(quotes)[0].astype(np.int64)

    def company(periods: Periods) -> float:
        codes = pd.factorize(names * len(periods) + periods.codes)[0]
        return float(np.median(np.bincount(codes)[codes]))

    alone = company(exact)
    if alone >= _TYPICAL_ROWS or _is_regular(quotes, exact, names):
        return "time"
    enough = min(_TYPICAL_ROWS, _NEARLY * company(exact.pooled(SPANS[-1])))
    if alone >= enough:
        return "time"
    return next(length for length in SPANS if company(exact.pooled(length)) >= enough)


def _is_regular(quotes: Quotes, exact: Periods, names: Ints) -> bool:
    """Whether these are small snapshots and not trades: most of a day's strikes at each time."""
    days = exact.pooled(SPANS[-1])
    terms = pd.DataFrame({"name": names, "strike": quotes.strike, "expiry": quotes.expiry})
    at_once, daily = (
        terms.assign(period=periods.codes).drop_duplicates().value_counts(["name", "period"])
        for periods in (exact, days)
    )
    return bool(at_once.median() >= max(_NEARLY * daily.median(), 3))


def rows_by_code(codes: Ints) -> list[Ints]:
    """The rows that have each code, in the codes' order."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def cut(quotes: Quotes, span: str, first: int = 0) -> Iterator[tuple[Name, ChainRows]]:
    """Each underlying's periods in time order. The rows are numbered from ``first``."""
    periods, (codes, names) = periods_of(quotes.time, len(quotes), span), underlyings(quotes)
    rows = ChainRows.of(quotes, quotes.position + first)
    keys = codes.astype(np.int64) * len(periods) + periods.codes
    for group in rows_by_code(keys):
        yield names[codes[group[0]]], rows[group]
