"""A surface's left-out marks as trading signals, and what crossing the spread costs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._surface import FAMILY_NAMES
from bsbias._typing import Bools, Floats
from bsbias.data._quotes import Quotes
from bsbias.exceptions import MissingColumnError, SpecificationError, _collect_warnings
from bsbias.models.surface._model import SurfaceModel
from bsbias.models.surface._results import SurfaceResults, record_of
from bsbias.models.surface.periods._rows import ChainRows


def surface_defaults(surface: str | SurfaceResults, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that follow from the surface, unless the user gives them."""
    if any(options.get(name) is not None for name in ("volatility", "model_price")):
        raise SpecificationError("Give one of surface, volatility and model_price.")
    if isinstance(surface, str) and surface in FAMILY_NAMES:
        return {"puts": "keep"}
    if not isinstance(surface, SurfaceResults):
        raise SpecificationError(
            f"surface={surface!r} must be the results of SurfaceModel.fit, or a family's name: "
            f"{', '.join(FAMILY_NAMES)}."
        )
    record = record_of(surface)
    defaults = {"puts": record.rules.puts, "expiry_time": record.rules.expiry_time}
    return defaults | ({"pricer": "american"} if record.settings.american else {})


def left_out_marks(
    surface: str | SurfaceResults, quotes: Quotes, options: Mapping[str, Any]
) -> tuple[pd.DataFrame, str]:
    """For each row of the caller's data, from the latest surface by its time; and their source."""
    if isinstance(surface, str):
        shared = {name: options[name] for name in ("puts", "expiry_time") if name in options}
        style: Any = "american" if options.get("exercise") == "american" else "black_scholes"
        surface = SurfaceModel(quotes.frame, family=surface, pricer=style, **shared).fit()
    with _collect_warnings():  # the sample counts the rows that have no mark
        marks = surface.marks(quotes.frame)
    marks = marks.reindex(columns=["held_out", "signal", "status"])
    return marks, f"the {surface.family} surface, without each quote in turn"


def tradable(marks: pd.DataFrame, quotes: Quotes) -> tuple[Bools, Bools, Bools]:
    """Whether anyone could deal at each quote, whether it signals, and whether beyond its spread.

    A quote in the money that was not fitted gives no signal: its gap is mostly the forward's.
    """
    own = marks.take(quotes.position)
    live = ~own["status"].isin(["stale", "crossed"]).to_numpy()
    signals = live & (own["status"] != "in the money").to_numpy()
    return live, signals, own["signal"].isin(["rich", "cheap"]).to_numpy()


def has_spreads(quotes: Quotes) -> bool:
    return bool(np.isfinite(ChainRows.of(quotes, quotes.position).half_spread).any())


def crossing_cost(quotes: Quotes) -> tuple[Floats, list[str]]:
    """Half of each quote's spread, in money, and a note if some had none."""
    if not has_spreads(quotes):
        raise MissingColumnError(
            "option_cost=\"spread\" needs the columns 'bid' and 'ask'. Add them, or give the cost "
            "as a fraction of the price."
        )
    cost = ChainRows.of(quotes, quotes.position).half_spread
    lacking = np.isnan(cost)
    usual = float(np.nanmedian(cost / quotes.own_price))
    note = (
        f"Quotes with no two-sided market ({lacking.sum():,}) are charged the median half spread, "
        f"{usual:.1%} of their price."
    )
    return np.where(lacking, usual * quotes.own_price, cost), [note] * bool(lacking.any())
