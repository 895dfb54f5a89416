"""The report's account of the rows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias._summary import Summary, Table
from bsbias._typing import Floats
from bsbias.data._quotes import sample_notes
from bsbias.data.sample._panel import Panel
from bsbias.data.sample._parity_gap import ParityGap
from bsbias.report._section import Section


def dates_of(panel: Panel) -> list[str]:
    time = panel.quotes.time
    return [] if time is None else list(map(str, np.unique(time.astype("datetime64[D]"))))


def _range(values: Floats, style: str) -> str:
    return " to ".join(dict.fromkeys(format(end, style) for end in (values.min(), values.max())))


def _sample_summary(panel: Panel) -> Summary:
    quotes, grid = panel.quotes, panel.grid
    counts = pd.DataFrame(
        panel.counts.reshape(grid.shape), grid.moneyness_names, grid.maturity_names
    )
    facts: dict[str, object] = {"Rows read": quotes.sample.read, "Rows used": quotes.sample.used}
    ranges = {
        "Forward" if quotes.on_future else "Spot": quotes.spot,
        "Price": quotes.own_price,
        "Days to expiry": 365 * quotes.maturity,
    }
    facts |= {name: _range(values, ",.2f") for name, values in ranges.items()}
    facts |= {"Rate": _range(quotes.rate, ".2%"), "Cells": grid.describe()}
    tables = [Table(counts, "Rows in each cell")]
    return Summary("The rows", facts=facts, tables=tables, notes=sample_notes(quotes.sample))


def sample_section(panel: Panel, parity: ParityGap | None) -> Section:
    section = Section(
        "Sample",
        "Options are classed into cells by maturity, and by S/K: the spot, net of dividends, over "
        "the strike. The names are a call's, from out of the money (otm, the highest strikes) "
        "through at the money (atm) to in the money (itm, the lowest). A put shares the cell of "
        "the call with its strike.",
    )
    section.remarks += [] if parity is None else parity.sentences[:1]
    section.add(lambda: _sample_summary(panel))
    return section
