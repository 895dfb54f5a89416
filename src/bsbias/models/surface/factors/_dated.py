"""The user's own columns, joined to the periods without looking ahead."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bsbias._summary import listing
from bsbias._typing import Ints
from bsbias.data._quotes import Times
from bsbias.data.parsing._dates import has_time_of_day, holds_dates
from bsbias.exceptions import AmbiguousDataError, DataError, MissingColumnError
from bsbias.models.surface.factors._timeline import CLOSE, Timeline, ends_of_days, midnights, shown
from bsbias.models.surface.results._record import SurfaceRecord

Dated: TypeAlias = pd.DataFrame | pd.Series

_TIME_NAMES = ("time", "date", "datetime", "timestamp")
_SLOWER = 2  # data whose rows are this many periods apart holds from one row to the next
_LONG_WEEKEND, _NEARLY_CLOSED = np.timedelta64(4, "D"), np.timedelta64(1, "h")


def flat(data: Dated, what: str) -> pd.DataFrame:
    """The table with its index among its columns."""
    if isinstance(data, pd.Series):
        if data.name is None:
            raise MissingColumnError(f'{what} is a Series with no name. Pass it as x.rename("x").')
        data = data.to_frame()
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"{what} must be a DataFrame or a Series, not a {type(data).__name__}.")
    if not data.columns.is_unique:
        raise DataError(f"Two columns of {what} have the same name. Rename one.")
    frame = data.reset_index(drop=True)
    for level, name in enumerate(data.index.names):
        values = data.index.get_level_values(level).to_series(index=frame.index)
        if name is None and _are_dates(values):
            name = "datetime" if "time" in frame else "time"
        elif name is None and data.index.nlevels > 1:
            name = "underlying"
        if name is not None and name not in frame:
            frame[name] = values
    return frame


def _are_dates(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.PeriodDtype) or column.dtype.kind == "M":
        return True
    return column.dtype.kind not in "fiub" and holds_dates(column)


def time_column(frame: pd.DataFrame) -> Any:
    """The name of the column that dates the rows; None if there is none, or no telling which."""
    named = [own for name in _TIME_NAMES for own in frame if str(own).lower() == name]
    found = named[:1] or [name for name, column in frame.items() if _are_dates(column)]
    return found[0] if len(found) == 1 else None


def owners_of(frame: pd.DataFrame, timeline: Timeline) -> Ints | None:
    """Each row's underlying among the fit's, or -1. None if the rows are for all alike."""
    if "underlying" not in frame:
        return None
    own = frame["underlying"].astype(str)
    if list(timeline.record.history) == [None] and own.nunique() == 1:
        return None
    codes = pd.Index(timeline.names).get_indexer(own)
    if len(codes) and (codes < 0).all():
        raise DataError(
            f"The column 'underlying' has {listing(list(own.unique()), 3)}, and the fit is of "
            f"{listing(timeline.names, 3)}. Give them the same names."
        )
    return np.asarray(codes)


def _plain(column: pd.Series) -> pd.Series:
    """In the types that patsy takes. Truth values become 0 and 1, so a dummy keeps its name."""
    column = column.infer_objects()
    if column.dtype.kind in "fiub" or pd.api.types.infer_dtype(column) == "boolean":
        return pd.Series(column.to_numpy(float, na_value=np.nan))
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "M":
        return column
    return column.astype(object)


def of_quotes(record: SurfaceRecord) -> pd.DataFrame:
    """At each period's last quote: the spot, and the user's columns that the fit kept."""
    last = [period.chain.rows[np.argsort(period.chain.rows.time)[-1:]] for period in record]
    labels = pd.concat([batch.labels for batch in record.batches], ignore_index=True)
    kept = labels.drop(columns="contract", errors="ignore").take([own.order[0] for own in last])
    columns = {name: _plain(column) for name, column in kept.reset_index(drop=True).items()}
    return pd.DataFrame({"spot": [own.spot[0] for own in last], **columns})


def _refuse_clashes(values: pd.DataFrame, keys: pd.DataFrame) -> None:
    both = pd.concat([keys, values.set_axis(range(values.shape[1]), axis=1)], axis=1)
    clashes = both.drop_duplicates().duplicated(list(keys))
    if clashes.any():
        time = keys["time"][clashes.idxmax()]
        raise AmbiguousDataError(
            f"The data has rows that disagree{f' for {shown(time)}' if pd.notna(time) else ''}. "
            "Keep one row for each time, or tell them apart by a column 'underlying'."
        )


def _gap(times: Times) -> Any:
    gaps = np.diff(np.unique(times))
    return np.sort(gaps)[(len(gaps) - 1) // 2] if len(gaps) else np.timedelta64(0, "us")


def _latest(known: Times, when: Times) -> tuple[Ints, int]:
    """Each period's row among ascending times, or -1; and how many reuse an earlier one's.

    Data as frequent as the periods must be new in each. Slower data holds until its next row.
    """
    found = np.searchsorted(known, when, side="right") - 1
    age, step, spacing = when - known[found], _gap(when), _gap(known)
    before = np.append(when[0] - max(step, np.timedelta64(1, "D")), when[:-1])
    fresh = (known[found] > before) & (age <= max(step, _LONG_WEEKEND))
    held = np.zeros(len(when), dtype=bool)
    if spacing > _SLOWER * step:
        held = ~fresh & (age <= np.diff(known).max()) & (found >= 0)
    return np.where(fresh | held, found, -1), int(held.sum())


def join(
    frame: pd.DataFrame, names: Collection[str], timeline: Timeline
) -> tuple[pd.DataFrame, list[str]]:
    """The named columns with a row for each period, and what should be said of the join."""
    values = pd.DataFrame({name: _plain(frame[name]) for name in names})
    owners, column = owners_of(frame, timeline), time_column(frame)
    if column is None and owners is None:
        raise MissingColumnError(
            "Cannot find the dates of the data. Index it by date, or name that column 'time'."
        )
    keys = pd.DataFrame({"owner": 0 if owners is None else owners, "time": pd.NaT}, frame.index)
    when, notes = timeline.instants, []
    if column is not None:
        timeline.require_times("Dated data")
        known = timeline.read(frame[column], str(column))
        if not has_time_of_day(known).any() and timeline.intraday:
            known = ends_of_days(known)
            notes.append(
                "The data is by date and the periods are within the day, so each value is used "
                "from the next day on. Give it a time of day if it was known earlier."
            )
        elif not has_time_of_day(known).any():
            when = midnights(timeline.times)
            if np.mean(timeline.instants - when < CLOSE - _NEARLY_CLOSED) > 0.5:
                notes.append(
                    "The data is by date, and is taken as known when that day's quotes were. They "
                    "come well before the close: lag any closing figure, or give it its time."
                )
        keys = keys.assign(time=known)[~np.isnat(known)].sort_values("time", kind="stable")
    keys = keys[keys["owner"] >= 0]
    _refuse_clashes(values.loc[keys.index], keys)
    by_owner = keys.drop_duplicates().groupby("owner")
    sources, rows, held = dict(list(by_owner)), np.full(len(when), -1), 0
    for owner in range(len(timeline.names)):
        own, periods = sources.get(0 if owners is None else owner), timeline.owners == owner
        if own is not None and column is None:
            rows[periods] = own.index[0]
        elif own is not None:
            found, count = _latest(own["time"].to_numpy("M8[us]"), when[periods])
            rows[periods], held = np.where(found >= 0, own.index[found], -1), held + count
    if (rows < 0).all():
        dated = column is not None and len(keys)
        runs = f"runs from {shown(keys['time'].min())} to {shown(keys['time'].max())}"
        raise DataError(
            f"No period finds a row in the data, which {runs if dated else 'is empty'}. The "
            f"periods run from {timeline.span_text()}. {' '.join(notes)}".rstrip()
        )
    if held:
        notes.append(
            f"The data is less frequent than the periods, so {held:,} of them take its latest "
            "earlier row."
        )
    return values.reindex(rows).reset_index(drop=True), notes
