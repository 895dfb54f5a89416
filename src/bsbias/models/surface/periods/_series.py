"""Fit one period after another, on one core or several."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from bsbias._progress import in_order
from bsbias._typing import Floats
from bsbias.models.surface.periods._chain import prepare
from bsbias.models.surface.periods._period import FitSettings, Period, fit_period
from bsbias.models.surface.periods._rows import ChainRows
from bsbias.models.surface.periods._sample import Name
from bsbias.models.surface.periods._stale import Staleness, staleness

# Each underlying's periods, in time order.
History: TypeAlias = Mapping[Name, tuple[Period, ...]]


def with_staleness(
    pieces: Iterable[tuple[Name, ChainRows]], past: History
) -> Iterator[tuple[ChainRows, Staleness]]:
    """It is the only thing that a period takes from the one before."""
    last: dict[Name, tuple[ChainRows, Floats]] = {
        name: (periods[-1].chain.rows, periods[-1].chain.staleness.spot)
        for name, periods in past.items()
        if periods
    }
    for name, rows in pieces:
        found = staleness(rows, last.get(name))
        last[name] = rows, found.spot
        yield rows, found


def _fit(rows: ChainRows, found: Staleness, settings: FitSettings) -> Period:
    return fit_period(prepare(rows, found, settings.american), settings)


def fit_periods(
    pieces: list[tuple[Name, ChainRows]],
    settings: FitSettings,
    past: History,
    n_jobs: int | None,
    progress: bool | None,
) -> History:
    """The new periods alone, by underlying."""
    calls = ((*piece, settings) for piece in with_staleness(pieces, past))
    fits = in_order(_fit, calls, len(pieces), settings.family.name, n_jobs, progress)
    found: dict[Name, list[Period]] = {}
    for (name, _), period in zip(pieces, fits, strict=True):
        found.setdefault(name, []).append(period)
    return {name: tuple(periods) for name, periods in found.items()}
