"""The factors of all periods, each measured once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from bsbias._summary import listing
from bsbias._typing import Floats, Ints
from bsbias.exceptions import InsufficientDataError, SpecificationError
from bsbias.models.surface.factors._measure import FACTORS, SHAPE, Gap, measure
from bsbias.models.surface.periods._period import Period
from bsbias.models.surface.periods._sample import Name
from bsbias.models.surface.results._record import SurfaceRecord

_DAYS_A_YEAR = 365


def checked_days(days: object) -> float:
    if isinstance(days, bool) or not (isinstance(days, Real) and 0 < float(days) < np.inf):
        raise SpecificationError(f"days={days!r} must be a positive number, such as 30.")
    return float(days)


def chosen_factors(names: str | Sequence[str] | None, known: pd.Series | None = None) -> list[str]:
    """The factors that the user names. By default, those of the shape that are ``known``."""
    if names is None and known is not None:
        if not known.any():
            raise InsufficientDataError("No factor was measured at this maturity. Choose days=.")
        return [name for name in SHAPE if known[name]] or list(known.index[known])
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not listed or not all(name in FACTORS for name in listed):
        raise SpecificationError(f"{names!r} must name factors among {listing(FACTORS)}.")
    return list(map(str, listed))


@dataclass(frozen=True)
class _Entry:
    values: Floats
    gaps: Ints
    errors: Floats | None


def _entry(period: Period, days: float, errors: bool) -> _Entry:
    found = measure(period, days / _DAYS_A_YEAR, slopes=errors)
    if not found.slopes.size:
        return _Entry(found.values, found.gaps, found.values * np.nan if errors else None)
    spreads = np.linalg.norm(found.slopes @ period.covariance_root().T, axis=1)
    return _Entry(found.values, found.gaps, spreads)


@dataclass(frozen=True)
class FactorSeries:
    """A row for each of the record's periods, and a column for each factor."""

    record: SurfaceRecord
    days: float
    values: pd.DataFrame
    gaps: pd.DataFrame
    errors: pd.DataFrame | None

    @property
    def maturity(self) -> float:
        return self.days / _DAYS_A_YEAR

    def reasons(self, names: Iterable[str] = FACTORS) -> Iterator[str]:
        """A sentence for each way in which some of these factors are missing."""
        alike: dict[tuple[Gap, int], list[str]] = {}
        for name in names:
            for gap, count in enumerate(np.bincount(self.gaps[name])[1:], 1):
                if count:
                    alike.setdefault((Gap(gap), int(count)), []).append(name)
        for (gap, count), own in alike.items():
            which = "Each factor" if len(own) == len(FACTORS) else listing(own)
            yield (
                f"{which} at {self.days:g} days: missing in {count:,} of {len(self.gaps):,} "
                f"periods, since {gap.words}{self._quoted(own) * (gap == Gap.MATURITY)}."
            )

    def _quoted(self, names: list[str]) -> str:
        ends = [period.chain.basis.maturities[[1, -1]] for period in self.record]
        first, last = _DAYS_A_YEAR * np.median(ends, axis=0)
        also = f"; the slope needs {3 * self.days:g} days too" * (names == ["term_slope"])
        return f" (typically {first:.3g} to {last:.4g} days{also})"


@dataclass
class FactorCache:
    """What has been measured, by maturity, underlying and the period's place in its history."""

    _entries: dict[tuple[float, Name, int], _Entry] = field(default_factory=dict)

    def copy(self) -> FactorCache:
        """For results that begin with the same periods."""
        return FactorCache(dict(self._entries))

    def series(self, record: SurfaceRecord, days: float, *, errors: bool = False) -> FactorSeries:
        """The measurement errors cost several times what the factors do."""
        days, entries = checked_days(days), []
        for name, periods in record.history.items():
            for place, period in enumerate(periods):
                known = self._entries.get((days, name, place))
                if known is None or (errors and known.errors is None):
                    known = self._entries[days, name, place] = _entry(period, days, errors)
                entries.append(known)

        def table(part: str) -> pd.DataFrame:
            rows = np.array([getattr(entry, part) for entry in entries])
            return pd.DataFrame(rows, record.index, list(FACTORS))

        spreads = table("errors") if errors else None
        return FactorSeries(record, days, table("values"), table("gaps"), spreads)
