"""An account of how quotes were read, and of what a fit would make of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._options._sample import MaturityRule, Puts
from bsbias._summary import Summary, Table, listing
from bsbias._typing import check_choice
from bsbias.data._options import checked, side_data
from bsbias.data._quotes import Quotes, Sample
from bsbias.data.parsing._frame import mark, marks_of, missing_columns, notes_of, numbers
from bsbias.data.sample._cells import make_grid
from bsbias.data.sample._checks import CURES, check_columns
from bsbias.data.sample._parity_gap import parity_gap
from bsbias.data.sample._pipeline import Reading, read
from bsbias.data.sample._screens import apply_screens
from bsbias.data.sample._validate import validate
from bsbias.data.sample._vendor_volatility import volatility_gap
from bsbias.data.sample.plausibility._check import TOPIC, UNJUDGED
from bsbias.data.vendors._layouts import COMMON_NAMES
from bsbias.exceptions import DataError, DataWarning, _collect_warnings, _warn

_MOST_NAMES = 5
_SEVERAL = (
    "SurfaceModel takes several underlyings at once. The other models take one: use "
    "bsbias fit --by underlying."
)
_PUTS = (
    "Puts are counted, as PanelBSModel and SurfaceModel use them. The other models leave them out "
    'unless given puts="keep" or puts="parity".'
)


@dataclass
class Inspection:
    """What `inspect` found. ``missing`` is the side data still to give, and ``error`` is any
    other reason that a fit would refuse the quotes.
    """

    layout: str
    rows: int
    columns: dict[str, str]
    price: str | None
    missing: list[str]
    notes: list[str]
    facts: dict[str, object] = field(default_factory=dict)
    sample: Sample | None = None
    cells: pd.Series | None = None
    parity: dict[str, float] | None = None
    vendor_volatility: dict[str, float] | None = None
    warnings: list[str] = field(default_factory=list)
    error: DataError | None = None
    misread: bool = False

    def _readiness(self) -> str:
        if self.error:
            return "no"
        if self.misread:
            return "not as read; see the warning"
        if self.missing:
            return f"needs {', '.join(self.missing)}"
        ready = "by underlying, or as surfaces" if _SEVERAL in self.notes else "yes"
        return f"{ready}, but see the warnings" if self.warnings else ready

    def summary(self) -> Summary:
        facts = {"Layout": self.layout, "Price": self.price or "none found", **self.facts}
        facts["Ready to fit"] = self._readiness()
        columns = pd.Series(self.columns, dtype=object).rename_axis("role").to_frame("column")
        tables = [Table(columns, "Columns recognised")]
        if self.sample is not None and self.cells is not None:
            counts = self.cells.unstack("moneyness").rename_axis(columns=None)
            tables.append(Table(self.sample.to_series().to_frame(), "What a fit would use"))
            tables.append(Table(counts, "Rows by cell"))
        return Summary("How the quotes were read", facts=facts, tables=tables, notes=self.notes)


def inspect(
    source: Any,
    *,
    cells: MaturityRule = "auto",
    puts: Puts = "keep",
    expiry_time: str = "16:00",
    **options: Unpack[ReadOptions],
) -> Inspection:
    """Read ``source`` and class its rows, going as far as the data allows."""
    check_choice("puts", puts, Puts)
    with _collect_warnings() as warned:
        found = _inspected(source, checked(options), cells, puts, expiry_time)
    found.warnings = list(dict.fromkeys(warned))
    found.notes = [note for note in dict.fromkeys(found.notes) if note not in warned]
    return found


def _inspected(
    source: Any, settings: ReadOptions, cells: MaturityRule, puts: Puts, expiry_time: str
) -> Inspection:
    reading = read(source, settings, expiry_time)
    found = _described(reading)
    frame = reading.frame
    lacking = missing_columns(frame)
    if "price" in frame and set(lacking) <= {"time", "expiry", "spot", "rate"}:
        found.missing = [name for name in lacking if name not in side_data(settings)]
        found.notes += [f"The data has no {name}. {CURES[name]}" for name in found.missing]
        if found.missing not in ([], ["rate"]):
            return found
        if found.missing:
            found.notes.append("Until then, the rows are counted as if the rate were zero.")
            frame["rate"] = 0.0
            mark(frame, **{UNJUDGED: True})  # the prices cannot be judged at a made-up rate
            apply_screens(frame, settings, expiry_time)
    if "underlying" in frame and frame["underlying"].nunique() > 1:
        found.notes.append(_SEVERAL)
    try:
        check_columns(frame, ["price"], given=side_data(settings))
        quotes = validate(frame, puts=puts, expiry_time=expiry_time, several=True)
    except DataError as error:
        found.error = error
        return found
    grid, codes = make_grid(quotes, cells)
    found.sample = quotes.sample
    found.cells = pd.Series(np.bincount(codes, minlength=grid.size), grid.index, name="rows")
    found.facts["Cells"] = grid.describe()
    found.notes += quotes.sample.notes
    found.notes += [_PUTS] * (puts == "keep" and quotes.is_put is not None)
    _question_wide_quotes(quotes)
    # One cause is enough: where the plausibility check has named it, these would only echo it.
    found.misread = TOPIC in marks_of(quotes.frame)
    if not found.missing and not found.misread:
        _cross_check(found, reading, expiry_time)
    return found


def _question_wide_quotes(quotes: Quotes) -> None:
    if not {"bid", "ask"} <= set(quotes.frame):
        return
    bid, ask = (numbers(quotes.frame, name)[quotes.position] for name in ("bid", "ask"))
    wide = (ask > 10 * bid) & (ask - bid > quotes.spot / 4) & (quotes.own_price > 3 * bid)
    if wide.any():
        row = int(wide.argmax())
        _warn(
            f"In {quotes.label(row)} the bid is {bid[row]:g} and the ask {ask[row]:g}, so the "
            f"midpoint is no price (rows like it: {wide.sum():,}). Leave such quotes out with "
            "max_spread=1.5.",
            DataWarning,
        )


def _cross_check(found: Inspection, reading: Reading, expiry_time: str) -> None:
    """Test the reading against put-call parity, and against the vendor's own volatilities."""
    frame = reading.frame
    if (gap := parity_gap(frame, expiry_time)) is not None:
        found.parity = gap.figures
        found.notes.append(gap.sentences[0])
        for problem in gap.problems:
            _warn(problem, DataWarning)
    first = reading.parts[0]
    name = first.roles.first("iv")
    if name is None or name not in frame:
        return
    with _collect_warnings():
        quotes = validate(frame, puts="keep", expiry_time=expiry_time, several=True)
    if (other := volatility_gap(quotes, name, first.layout.iv_rate)) is not None:
        found.vendor_volatility = other.figures
        found.notes.append(other.sentence)
        if other.problem:
            _warn(other.problem, DataWarning)


def _described(reading: Reading) -> Inspection:
    frame, parts = reading.frame, reading.parts
    columns: dict[str, list[str]] = {}
    for part in parts:
        for role, name in part.roles.found.items():
            columns.setdefault(role, []).append(part.table.headers.get(name, str(name)))
    facts: dict[str, object] = {"Rows": len(frame)}
    if len(parts) > 1:
        facts["Tables"] = len(parts)
    if "underlying" in frame:
        facts["Underlying"] = _listed(frame["underlying"].dropna().unique()) or "unnamed"
    for name, label in (("time", "Quoted"), ("expiry", "Expiring")):
        if name in frame and frame[name].notna().any():
            ends = (f"{end:%Y-%m-%d %H:%M}" for end in (frame[name].min(), frame[name].max()))
            facts[label] = " to ".join(dict.fromkeys(end.removesuffix(" 00:00") for end in ends))
    notes = list(dict.fromkeys(note for part in parts for note in part.table.notes))
    if "kind" not in frame:
        notes.insert(0, "No column tells calls from puts, so every row is taken as a call.")
    return Inspection(
        layout=_listed([part.layout.name for part in parts]),
        rows=len(frame),
        columns={role: _listed(columns[role]) for role in COMMON_NAMES if role in columns},
        price=_listed([part.price for part in parts if part.price]) or None,
        missing=[],
        notes=[*notes[: 2 * _MOST_NAMES], *reading.notes, *notes_of(frame)],
        facts=facts,
    )


def _listed(names: Any) -> str:
    return listing(list(dict.fromkeys(map(str, names))), _MOST_NAMES)
