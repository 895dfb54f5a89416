"""Each quote's cell, implied volatility and delta, on one underlying or several."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._sample import Edges, MaturityRule
from bsbias._typing import Floats, Ints
from bsbias.data._quotes import Quotes, Sample
from bsbias.data.parsing._frame import numbers, several_underlyings
from bsbias.data.sample._cells import Cells, Grid, make_grid
from bsbias.data.sample._read import Data, standardize
from bsbias.data.sample._validate import validate
from bsbias.exceptions import InsufficientDataError
from bsbias.models.pricers._protocol import Pricer

_NO_ROWS = "on an underlying with no usable quote"


def quote_rows(
    data: Data, cells: Edges | MaturityRule, pricer: Pricer, options: Mapping[str, Any]
) -> tuple[pd.DataFrame, Grid, Sample]:
    """The frame of `Description.rows`, the classes that it has, and the account of its rows."""
    reading = dict(options)
    names = "puts", "expiry_time"
    door: dict[str, Any] = {name: reading.pop(name) for name in names if name in reading}
    frame = standardize(data, expiry_time=door.get("expiry_time", "16:00"), **reading)
    parts = _by_underlying(frame, door)
    if len(parts) > 1 and getattr(cells, "maturity", cells) == "auto":  # one rule for them all
        cells = replace(cells, maturity="days") if isinstance(cells, Cells) else "days"
    grids = [make_grid(quotes, cells)[0] for _, quotes in parts]
    rows = pd.concat(
        _measured(quotes, grid, pricer).set_axis(places[quotes.position])
        for (places, quotes), grid in zip(parts, grids, strict=True)
    )
    keys = [np.unique(rows[name]) for name in ("moneyness", "maturity")]
    grid = replace(grids[0], moneyness_keys=tuple(keys[0]), maturity_keys=tuple(keys[1]))
    codes = grid.cell_codes(rows["moneyness"].to_numpy(), rows["maturity"].to_numpy())
    classes = {name: grid.index.get_level_values(name).take(codes) for name in grid.index.names}
    rows = rows.assign(cell=pd.Categorical.from_codes(codes, grid.cell_names), **classes)
    rows = rows.reindex(range(len(frame)))
    rows.insert(0, "used", rows["cell"].notna())
    rows.insert(1, "cell", rows.pop("cell"))
    for name in ("time", "underlying"):
        if name in frame:
            rows.insert(0, name, frame[name].array)
    return rows.set_axis(frame.index), grid, _total([q.sample for _, q in parts], len(frame))


def _by_underlying(frame: pd.DataFrame, door: dict[str, Any]) -> list[tuple[Ints, Quotes]]:
    """The places in the frame of each underlying's rows, and their usable quotes."""
    if not several_underlyings(frame):
        return [(np.arange(len(frame)), validate(frame, **door))]
    codes = pd.factorize(frame["underlying"], use_na_sentinel=False)[0]
    parts, failures = [], []
    for places in pd.Series(codes).groupby(codes).indices.values():
        try:
            parts.append((places, validate(frame.take(places), **door)))
        except InsufficientDataError as error:
            failures.append(error)
    if not parts:
        raise failures[0]
    return parts


def _total(samples: Sequence[Sample], read: int) -> Sample:
    left_out = sum((Counter(sample.left_out) for sample in samples), Counter[str]())
    left_out += Counter({_NO_ROWS: read - sum(sample.read for sample in samples)})
    counts = {
        name: sum(getattr(sample, name) for sample in samples)
        for name in ("used", "below_floor", "above_ceiling")
    }
    notes = list(dict.fromkeys(note for sample in samples for note in sample.notes))
    return Sample(read, left_out=dict(left_out), notes=notes, **counts)


def _measured(quotes: Quotes, grid: Grid, pricer: Pricer) -> pd.DataFrame:
    """One underlying's rows, with the keys of their classes."""
    volatility, delta = pricer.implied(quotes, quotes.price), np.full(len(quotes), np.nan)
    volatility = np.where(volatility > 0, volatility, np.nan)
    if len(solved := np.flatnonzero(volatility > 0)):
        some = quotes.take(solved)
        delta[solved] = some.shares(pricer.delta(some, volatility[solved]))
    measure = grid.moneyness(quotes)
    if grid.by == "delta":
        measure = np.where(np.isnan(delta), measure, delta + quotes.puts)
    spread, midpoint = _spread(quotes)
    columns = {
        "kind": pd.Categorical.from_codes(quotes.puts.astype(int), ["call", "put"]),
        "moneyness": grid.classes_of(measure),
        "maturity": grid.keys(quotes)[1],
        "measure": measure,
        "days": 365 * quotes.maturity,
        "price": numbers(quotes.frame, "price")[quotes.position],
        "spread": spread,
        "relative_spread": spread / midpoint,
        "implied_volatility": volatility,
        "delta": delta,
    }
    return pd.DataFrame(columns)


def _spread(quotes: Quotes) -> tuple[Floats, Floats]:
    """The ask less the bid, and their midpoint. Both are missing unless they make a market."""
    bid, ask = np.full((2, len(quotes)), np.nan)
    if {"bid", "ask"} <= set(quotes.frame):
        bid, ask = (numbers(quotes.frame, name)[quotes.position] for name in ("bid", "ask"))
    ask = np.where((ask > 0) & (ask >= bid) & (bid >= 0) & np.isfinite(ask), ask, np.nan)
    return ask - bid, (ask + bid) / 2
