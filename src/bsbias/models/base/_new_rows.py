"""Rows to be predicted: their checks, and the series of the sample that they continue."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.data.sample._series import combine_keys, contract_keys
from bsbias.data.sample._validate import validate
from bsbias.exceptions import (
    DataError,
    MissingColumnError,
    MultipleUnderlyingsError,
    PredictionWarning,
    _warn,
)
from bsbias.forecasting._breaks import splits_in, warn_of_split
from bsbias.forecasting._implied import Carried
from bsbias.forecasting._rows import with_expiry_times
from bsbias.forecasting._seen import Seen
from bsbias.models.base._implied_rows import read_ahead
from bsbias.models.base._specification import Specification


def new_rows(
    spec: Specification, seen: Seen, new: Any, reading: Mapping[str, Any], *, priced: bool = False
) -> Quotes:
    """Validate rows to be predicted under the model's rules, and say which cannot be.

    With ``priced``, their prices will be taken in.
    """
    panel, old = spec.panel, spec.panel.quotes
    if isinstance(new, Quotes):
        return validate(new, needs=spec.needs)
    quotes, used = read_ahead(panel, seen, new, reading, spec.needs, priced=priced)
    if "underlying" in old.frame and "underlying" in quotes.frame:
        names = [str(rows.column("underlying").iloc[0]) for rows in (old, quotes)]
        if names[0] != names[1]:
            raise MultipleUnderlyingsError(
                f"The fit is of {names[0]!r}, and the new rows' 'underlying' is {names[1]!r}. "
                "Drop that column if you mean to apply one to the other."
            )
    if quotes.sample.left_out:
        reasons = "; ".join(f"{reason}: {n:,}" for reason, n in quotes.sample.left_out.items())
        _warn(f"Some rows cannot be priced and come back missing ({reasons}).", PredictionWarning)
    for difference in _differences(panel, seen, quotes, used):
        _warn(difference, PredictionWarning)
    return quotes


def _differences(panel: Panel, seen: Seen, quotes: Quotes, used: set[str]) -> Iterator[str]:
    """Signs that the new rows are not like the estimation sample's."""
    old, frame = panel.quotes, quotes.frame
    forgotten = [name for name in panel.read_with if name not in used]
    bare = not (old.on_future or quotes.on_future or {"dividend_yield", "dividend"} & set(frame))
    if bare and not isinstance(quotes, Carried) and (old.net_spot < old.spot).any():
        forgotten = [name for name in forgotten if name != "dividends"]
        yield (
            "The estimation sample had dividends and the new rows give none, so they are priced "
            "without. Give them dividends=, or a 'dividend_yield' column of zeros."
        )
    if np.isin(quotes.rate, old.rate[:1]).all():
        forgotten = [name for name in forgotten if name != "rate"]
    if forgotten:
        yield (
            f"The estimation sample was read with {', '.join(f'{name}=' for name in forgotten)} "
            "and the new rows without, so their own columns are used. If that is not meant, "
            "give the same again."
        )
    if "kind" not in frame and (old.is_put is not None or "put" in old.sample.left_out):
        yield (
            "The estimation sample had puts, and the new rows have no 'kind', so all are priced "
            "as calls. Add that column."
        )
    spot, low, high = float(np.median(quotes.spot)), seen.spots.min(), seen.spots.max()
    if not low / 2 <= spot <= 2 * high:
        yield (
            f"The new rows' spot is about {spot:.6g}, and that of the quotes seen so far was "
            f"{low:.6g} to {high:.6g}. Check the underlying, the units and any split."
        )


def _names(quotes: Quotes) -> str:
    given = {"expiry": quotes.expiry is not None, "contract": "contract" in quotes.frame}
    return " and ".join(repr(name) for name in ("strike", *given) if given.get(name, True))


def check_contracts(panel: Panel, quotes: Quotes) -> None:
    """Raise unless the new rows name their contracts as the sample does."""
    old, new = (part.take(np.arange(1)) for part in (panel.quotes, quotes))
    if [key.dtype for key in contract_keys(old)] != [key.dtype for key in contract_keys(new)]:
        raise DataError(
            f"The estimation sample tells contracts apart by {_names(old)}, and the new rows "
            f"by {_names(new)}, so they cannot be matched. Give both the same columns."
        )


def shared_series(panel: Panel, rows: Ints, quotes: Quotes) -> tuple[Ints, Ints]:
    """Series codes on one scale, for some of the panel's rows and for new quotes.

    A split starts every series anew.
    """
    old = panel.quotes.take(rows)
    before, after = np.split(splits_in(panel.quotes, quotes), [len(panel)])
    warn_of_split(quotes, after > before.max())
    if panel.lag == "cell":
        keys: list[list[Any]] = [list(panel.grid.keys(part)) for part in (old, quotes)]
    else:
        check_contracts(panel, quotes)
        keys = [contract_keys(with_expiry_times(part, panel)) for part in (old, quotes)]
    keys = [[*keys[0], before[rows]], [*keys[1], after]]
    codes = combine_keys([np.concatenate(pair) for pair in zip(*keys, strict=True)])
    return codes[: len(old)], codes[len(old) :]


def require_prices(quotes: Quotes) -> None:
    """Raise unless the rows can be taken in one step at a time."""
    if quotes.time is None or np.isnan(quotes.price).all():
        raise MissingColumnError(
            "One-step forecasts take in prices as they are observed, so the new rows need 'time' "
            "and 'price'. Add them, or leave one_step off."
        )


def warn_if_early(quotes: Quotes, early: Bools) -> None:
    """Say that some new rows come before what the fit has already seen."""
    if early.any():
        _warn(
            f"{early.sum():,} new rows, such as {quotes.label(int(early.argmax()))}, are no later "
            "than the end of the estimation sample, so theirs are not true forecasts.",
            PredictionWarning,
        )


def require_weights(panel: Panel, quotes: Quotes) -> None:
    """Raise unless the rows have the column of weights that the fit had."""
    name = panel.weights_column
    if name is not None and name not in quotes.frame:
        raise MissingColumnError(
            f"The fit is weighted by the column {name!r}, and the new rows lack it, so their "
            "intervals are unknown. Add it, or use predict() or forecast(), which need none."
        )


def new_weights(panel: Panel, quotes: Quotes) -> Floats:
    """The weights of new rows; missing where they have none."""
    name = panel.weights_column
    if name is None or name not in quotes.frame:
        return np.full(len(quotes), np.nan)
    weights = pd.to_numeric(quotes.column(name), errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(weights > 0, weights, np.nan)
