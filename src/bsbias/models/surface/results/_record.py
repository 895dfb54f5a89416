"""All that a fit of surfaces holds, and which period answers for a row or a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bsbias._summary import listing
from bsbias._typing import Ints, check_count
from bsbias.data._quotes import Quotes, Sample
from bsbias.data.sample._periods import periods_of
from bsbias.exceptions import (
    DataError,
    InsufficientDataError,
    MissingColumnError,
    MultipleUnderlyingsError,
    SpecificationError,
)
from bsbias.models.surface.periods._period import FitSettings, Period
from bsbias.models.surface.periods._rows import ChainRows
from bsbias.models.surface.periods._sample import Batch, Name, Rules, cut, rows_by_code, underlyings
from bsbias.models.surface.periods._series import History, fit_periods
from bsbias.models.surface.results._diagnostics import when
from bsbias.models.surface.results._marks import Columns


@dataclass(frozen=True)
class SurfaceRecord:
    settings: FitSettings
    rules: Rules
    history: History
    batches: tuple[Batch, ...]

    def __iter__(self) -> Iterator[Period]:
        return (period for periods in self.history.values() for period in periods)

    def named(self, before: SurfaceRecord | None = None) -> Iterator[tuple[str, Period]]:
        """What to call each period in a message, less those that ``before`` has too."""
        for name, periods in self.history.items():
            for period in periods[len(before.history.get(name, ())) if before else 0 :]:
                yield f"{name} on " * self.several + when(period), period

    @property
    def several(self) -> bool:
        return len(self.history) > 1

    @property
    def timed(self) -> bool:
        return not np.isnat(next(iter(self)).chain.time)

    @cached_property
    def index(self) -> pd.Index:
        """A label for each period, in the order of iteration."""
        names = [name for name, periods in self.history.items() for _ in periods]
        times = pd.DatetimeIndex([period.chain.time for period in self], name="time")
        if not self.timed:
            return pd.Index(names, name="underlying") if self.several else pd.RangeIndex(1)
        levels = [pd.Index(names, name="underlying"), times]
        return pd.MultiIndex.from_arrays(levels) if self.several else times

    @property
    def sample(self) -> Sample:
        samples = [batch.sample for batch in self.batches]
        reasons = dict.fromkeys(reason for each in samples for reason in each.left_out)
        counts = ("read", "used", "below_floor", "above_ceiling", "puts_converted")
        return Sample(
            left_out={
                name: sum(each.left_out.get(name, 0) for each in samples) for name in reasons
            },
            notes=list(dict.fromkeys(note for each in samples for note in each.notes)),
            **{name: sum(getattr(each, name) for each in samples) for name in counts},
        )

    def tail(self, count: int | None) -> SurfaceRecord:
        """Each underlying's last periods, or all of them."""
        if count is None:
            return self
        check_count("last", count, 1)
        return replace(self, history={name: own[-count:] for name, own in self.history.items()})

    def by_period(self, figures: Callable[[Period], Mapping[str, Any]]) -> pd.DataFrame:
        return pd.DataFrame([figures(period) for period in self], index=self.index)

    def by_row(self, columns: Callable[[Period], Columns]) -> pd.DataFrame:
        """The sample's rows in the caller's order, with its index and what names the contracts."""
        parts = [
            pd.DataFrame(
                ({"underlying": name} if self.several else {}) | columns(period),
                index=period.chain.rows.order,
            )
            for name, periods in self.history.items()
            for period in periods
        ]
        table = pd.concat(parts).sort_index()
        labels = pd.concat([batch.labels for batch in self.batches]).take(table.index)
        if "contract" in labels:
            table.insert(int(self.several), "contract", labels["contract"].array)
        return table.set_axis(labels.index)

    def _own_name(self, name: Name) -> Name:
        """The fit's name for an underlying that the caller names, or leaves unnamed."""
        known = list(self.history)
        if name is None and self.several:
            raise MissingColumnError(
                f"The fit has several underlyings ({listing(list(map(str, known)))}). Say which, "
                "with an 'underlying' column or underlying=."
            )
        if name is None or known == [None]:
            return known[0]
        return next((own for own in known if str(own) == str(name)), name)

    def _known(self, name: Name) -> Name:
        name = self._own_name(name)
        if name not in self.history:
            known = listing(list(map(repr, self.history)))
            raise MultipleUnderlyingsError(
                f"The fit is of {known}, and not of {name!r}. To apply one to the other, give the "
                "rows the fit's name in 'underlying'."
            )
        return name

    def _fitted(self, name: Name) -> tuple[list[Period], Any]:
        periods = [period for period in self.history.get(name, ()) if period.fit is not None]
        times = np.array([period.chain.time for period in periods], dtype="M8[us]")
        return periods, self.rules.known_at(times)

    def period_at(self, time: Any = None, underlying: Name = None) -> Period:
        """The latest surface at or before a time. A date stands for its whole day."""
        periods, times = self._fitted(self._known(underlying))
        count = len(periods)
        if time is not None and self.timed:
            try:
                when = pd.Timestamp(time).tz_localize(None)
            except (TypeError, ValueError):
                raise SpecificationError(
                    f'time={time!r} is not a time. Write it like "2024-03-01".'
                ) from None
            whole_day = when == when.normalize() and ":" not in str(time)
            when += pd.Timedelta("1D") - pd.Timedelta("1us") if whole_day else pd.Timedelta(0, "us")
            count = int(np.searchsorted(times, when.to_datetime64(), side="right"))
        if not count:
            first = f" The first is of {pd.Timestamp(times[0])}." if periods else ""
            raise InsufficientDataError(f"There is no fitted surface by that time.{first}")
        return periods[count - 1]

    def assign(self, quotes: Quotes, rows: ChainRows) -> Iterator[tuple[Period, Ints]]:
        """The rows that each period prices. A row with no surface before it is in none."""
        codes, names = underlyings(quotes)
        present = np.unique(codes)
        own = [self._own_name(names[code]) for code in present]
        if not any(name in self.history for name in own):
            self._known(own[0])
        for name, chosen in zip(own, rows_by_code(codes), strict=True):
            periods, times = self._fitted(name)
            latest = np.full(len(chosen), len(periods))
            if self.timed and quotes.time is not None:
                latest = np.searchsorted(
                    times, self.rules.known_at(rows.time[chosen]), side="right"
                )
            for group in rows_by_code(latest):
                if latest[group[0]]:
                    yield periods[latest[group[0]] - 1], chosen[group]

    def extended(self, quotes: Quotes, n_jobs: int | None, progress: bool | None) -> SurfaceRecord:
        """With a surface for each of these quotes' periods too."""
        if self.history and (quotes.time is None or not self.timed):
            raise MissingColumnError(
                "To append quotes, both they and the estimation sample need a 'time' column."
            )
        first = sum(len(batch.labels) for batch in self.batches)
        pieces = list(cut(quotes, self.rules.span, first))
        if self.history:
            if list(self.history) == [None] and len({name for name, _ in pieces}) > 1:
                raise MultipleUnderlyingsError(
                    "The fit is of one unnamed underlying, and these have several. Select it."
                )
            pieces = [(self._appended_name(name, rows), rows) for name, rows in pieces]
        past = dict(self.history)
        for place, (name, rows) in enumerate(pieces):
            if past.get(name) and self._same_span(last := past[name][-1].chain.rows, rows):
                pieces[place], past[name] = (name, last.joined(rows)), past[name][:-1]
        new = fit_periods(pieces, self.settings, past, n_jobs, progress)
        history = {name: past.get(name, ()) + new.get(name, ()) for name in {**past, **new}}
        return replace(self, history=history, batches=(*self.batches, Batch.of(quotes)))

    def _same_span(self, last: ChainRows, rows: ChainRows) -> bool:
        """Whether the rows continue the last period, which is then fitted again with them."""
        return len(periods_of(np.array([last.time[0], rows.time[0]]), 2, self.rules.span)) == 1

    def _appended_name(self, name: Name, rows: ChainRows) -> Name:
        """A fit of several underlyings may gain another. A fit of one may not, by mistake."""
        name = self._own_name(name) if self.several else self._known(name)
        if name not in self.history:
            return name
        last = self.history[name][-1].chain.time
        ended, starts = self.rules.known_at(np.array([last, rows.time.min()]))
        if starts <= ended:
            raise DataError(
                f"Quotes to append must come after the last period, {pd.Timestamp(last)}, and "
                f"these start at {pd.Timestamp(rows.time.min())}. Leave out those that the fit "
                "has seen, or fit again."
            )
        return name
