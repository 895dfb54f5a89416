"""A fit's quotes, those appended since, and the filter that has seen them all."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured
from numpy.typing import NDArray

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.forecasting._breaks import splits_in, warn_of_split
from bsbias.forecasting._implied import as_foreseen
from bsbias.forecasting._protocol import Formula, Window
from bsbias.forecasting._rows import DAY, Rows, with_expiry_times
from bsbias.forecasting.filter._filter import Filter, Settings
from bsbias.forecasting.filter._learner import Predictions

State = Mapping[str, NDArray[Any]]
# Raise this when the filter's arrays change. An older file's are then rebuilt from its quotes.
_LAYOUT = 2
_APPENDED, _LEARNED = "forecast_appended", f"forecast_{_LAYOUT}"


def _flattened(thing: Any, name: str) -> Iterator[tuple[str, NDArray[Any]]]:
    if is_dataclass(thing):
        for item in fields(thing):
            yield from _flattened(getattr(thing, item.name), f"{name}.{item.name}")
    else:
        array = np.asarray(thing)
        yield name, structured_to_unstructured(array) if array.dtype.names else array


def _rebuilt(like: Any, name: str, state: State) -> Any:
    if is_dataclass(like):
        parts = [_rebuilt(getattr(like, f.name), f"{name}.{f.name}", state) for f in fields(like)]
        return cast(Any, type(like))(*parts)
    return unstructured_to_structured(state[name], like.dtype) if like.dtype.names else state[name]


@dataclass(frozen=True)
class Source:
    """An estimation sample, and how its quotes and later ones become `Rows`."""

    panel: Panel
    pricer: Formula
    progress: bool | None = None

    @property
    def settings(self) -> Settings:
        return Settings(self.panel.quotes.on_future, self.pricer.is_american)

    def rows_of(self, quotes: Quotes, latest: int = 0) -> Rows:
        """A sample with no times is one period, and new rows with none are a day after it."""
        time: Ints = np.zeros(len(quotes), np.int64)
        if self.panel.quotes.time is not None:
            given = quotes.time
            time = time + latest + DAY if given is None else given.astype("M8[us]").view(np.int64)
        return Rows.of(with_expiry_times(quotes, self.panel), self.pricer, time)

    def sample(self) -> Rows:
        """The sample's rows in the panel's order, linked."""
        quotes = as_foreseen(self.panel.quotes)
        rows = self.rows_of(quotes)
        return rows.linked(rows[:0], quotes, self.pricer)

    @cached_property
    def one_step(self) -> Predictions:
        """Each row's forecast from strictly earlier quotes."""
        rows, settings = self.sample(), replace(self.settings, marks=False)
        return Filter.blank(rows).run(rows, settings, progress=self.progress)[1]

    def forecast(self, window: Window) -> Floats:
        """The filter as a `Forecaster`. One pass serves every expanding window."""
        used, time = window.train | window.test, np.asarray(self.panel.quotes.time)
        source, rows = self, window.test
        if not used[time.argmin()]:
            source, rows = replace(self, panel=self.panel.keep(used, "too early")), rows[used]
        found = source.one_step[rows]
        return np.column_stack([found.mean, found.limits(window.alpha)])


class Record:
    """Nothing is computed until it is needed, and nothing changes after that."""

    def __init__(
        self, source: Source, appended: tuple[Rows, ...] = (), known: Filter | None = None
    ) -> None:
        self.source, self.appended, self._known = source, appended, known

    @classmethod
    def restored(cls, source: Source, state: State) -> Record:
        if not any(name.startswith("forecast_") for name in state):
            return cls(source)
        row = source.rows_of(source.panel.quotes.take(np.arange(1)))
        if f"{_APPENDED}.time" in state and f"{_APPENDED}.spread" not in state:  # version 2
            none = np.zeros_like(state[f"{_APPENDED}.time"])
            splits = none + splits_in(source.panel.quotes).max()
            terms = [state[f"{_APPENDED}.{name}"] for name in ("spot", "asset", "cash")]
            added = {"spread": none * 1.0, "splits": splits, "implied": np.column_stack(terms)}
            state = {**state, **{f"{_APPENDED}.{name}": new for name, new in added.items()}}
        appended = (_rebuilt(row, _APPENDED, state),) if f"{_APPENDED}.time" in state else ()
        if f"{_LEARNED}.notes" not in state:
            return cls(source, appended)
        return cls(source, appended, _rebuilt(Filter.blank(row), _LEARNED, state))

    def state(self) -> dict[str, NDArray[Any]]:
        """What there is to save."""
        state = dict(_flattened(Rows.joined(self.appended), _APPENDED)) if self.appended else {}
        return state if self._known is None else state | dict(_flattened(self._known, _LEARNED))

    def _history(self) -> Rows:
        rows = Rows.joined([self.source.sample(), *self.appended])
        return rows[rows.observed]

    @property
    def filter(self) -> Filter:
        if self._known is None:
            self._known = Filter.having_seen(self._history(), self.source.settings)
        return self._known

    @cached_property
    def latest(self) -> int:
        """The time of the latest quote."""
        return int(self.filter.open.time[-1])

    def _linked(self, rows: Rows, earlier: Rows, quotes: Quotes) -> Rows:
        rows = rows.linked(earlier, quotes, self.source.pricer)
        warn_of_split(quotes, rows.splits > earlier.splits.max())
        return rows

    def extended(self, rows: Rows, quotes: Quotes) -> Record:
        """With these rows, none of which is earlier than the `latest`."""
        rows = self._linked(rows, self.filter.quotes, quotes)
        rows = rows[rows.observed]
        known = self.filter.run(rows, self.source.settings)[0]
        return Record(self.source, (*self.appended, rows), known)

    def answers(self, rows: Rows, quotes: Quotes, marked: Bools) -> tuple[Predictions, Bools]:
        """The answers, and which rows are of a contract and period that the record has a quote of.

        A question about the past is answered by going through the whole record again.
        """
        settings, known = self.source.settings, self.filter
        past = rows.time.min() < known.open.time[0]
        earlier = self._history() if past else known.quotes
        rows = self._linked(rows, earlier, quotes)
        quoted = rows.among(earlier)
        if not past:
            return known.run(rows, settings, marked)[1], quoted
        both = Rows.joined([rows, earlier[earlier.time <= rows.time.max()]])
        marked = np.append(marked, np.zeros(len(both) - len(rows), dtype=bool))
        return Filter.blank(both).run(both, settings, marked)[1][: len(rows)], quoted
