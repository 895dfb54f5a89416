"""The keys of a ``bsbias-fit`` file, and the attribute in memory that each one fills.

A key never changes. When an attribute is renamed, say so in its section's ``renamed``. A key that
version 1 lacks has the value that a version 1 file implies, which is the whole migration, and
is written only where it differs from that.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bsbias.storage._packing import pack_array, unpack_array

FORMAT, VERSION = "bsbias-fit", 3


@dataclass(frozen=True)
class Section:
    """The ``keys`` of version 1, and those ``added`` by 2 or ``added_in_3``, with defaults."""

    keys: Sequence[str]
    added: Mapping[str, Any] = field(default_factory=dict)
    added_in_3: Mapping[str, Any] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)

    @property
    def _defaults(self) -> dict[str, Any]:
        return {**self.added, **self.added_in_3}

    def write(self, source: object) -> dict[str, Any]:
        defaults = self._defaults
        values = {k: getattr(source, self.renamed.get(k, k)) for k in (*self.keys, *defaults)}
        packed = {k: pack_array(v) if isinstance(v, np.ndarray) else v for k, v in values.items()}
        return {k: v for k, v in packed.items() if k not in defaults or v != defaults[k]}

    def read(self, content: Mapping[str, Any]) -> dict[str, Any]:
        values = {**deepcopy(self._defaults), **content}
        return {self.renamed.get(k, k): _unpacked(values[k]) for k in (*self.keys, *self._defaults)}


def _unpacked(value: Any) -> Any:
    return unpack_array(value) if isinstance(value, dict) and "dtype" in value else value


_SOLUTION = ("names", "ssr", "nobs", "tangent", "null", "root", "covariance")
_SEARCH = ("converged", "passes", "other_minima", "fixed", "tied", "at_bound")
_INFERENCE = ("cov_type", "cov_description", "clusters", "use_t")
_COUNTS = ("read", "used", "left_out", "below_floor", "above_ceiling", "puts_converted")
_RULES = ("lag", "puts", "expiry_time", "weights", "weights_column", "read_with")
_TERMS = ("price", "spot", "net_spot", "strike", "maturity", "rate", "moneyness")
_OPTIONAL_TERMS = ("time", "expiry", "is_put", "dividends", "ex_dividends")
SECTIONS = {
    "estimate": Section((*_SOLUTION, *_SEARCH, *_INFERENCE)),
    "sample": Section(_COUNTS, added={"notes": []}),
    "grid": Section(
        ("moneyness_edges", "day_edges", "moneyness_keys", "maturity_keys"),
        added_in_3={"by": "ratio", "dates": (), "volatilities": ()},
    ),
    "panel": Section(("cells", "starts", *_RULES)),
    "quotes": Section(
        ("position", *_TERMS, *_OPTIONAL_TERMS), added={"puts_kept": False, "on_future": False}
    ),
}
# Version 2's "correction" to a covariance, which has a list of "ways".
CORRECTION = Section(("overlap", "conventional"))
WAY = Section(("name", "count", "meat", "heavy", "owner", "alone", "least_degrees"))
_MODELS_OF_VERSION_1 = ("robust", "black_scholes", "cev", "exponential", "dynamic")
_OPTIONS_OF_VERSION_2 = {
    *("variance", "moneyness_effect", "maturity_effect", "ar", "stationary", "knots"),
    *("pricer", "psi", "effects", "span"),
}
_READING_OF_VERSION_2 = {
    *("columns", "price", "time", "expiry", "market", "quoted_in", "keep_adjusted", "exercise"),
    *("spot", "forward", "bars", "rate", "rate_quote", "dividends", "dividend_quote", "max_age"),
    *("min_volume", "min_minutes", "open_time", "min_price", "min_days", "max_days"),
    *("min_moneyness", "max_moneyness", "max_spread", "drop_arbitrage", "drop_duplicates"),
    *("dayfirst", "decimal", "timezone", "encoding", "sheet"),
}
# The first parts of the names of arrays. "forecast_1" is the filter with 29 terms.
_STATE_OF_VERSION_2 = {
    *("levels", "scales", "noise"),
    *("forecast_1", "forecast_appended", "forecast_levels"),
}


def _needs_version_3(content: Mapping[str, Any]) -> bool:
    reading = content.get("reading", {})
    return (
        any(key in content[name] for name, part in SECTIONS.items() for key in part.added_in_3)
        or content["estimate"]["cov_type"] in ("long_run", "in_sample", "driscoll_kraay")
        or not content["options"].keys() <= _OPTIONS_OF_VERSION_2
        or not reading.keys() <= _READING_OF_VERSION_2
        or any(isinstance(value, dict) and "form" in value for value in reading.values())
        or not {name.partition(".")[0] for name in content.get("state", ())} <= _STATE_OF_VERSION_2
    )


def version_needed(content: Mapping[str, Any]) -> int:
    """The lowest version that holds the content, so that older releases open what they can."""
    if _needs_version_3(content):
        return 3
    newer = (
        any(key in content[name] for name, section in SECTIONS.items() for key in section.added)
        or not {"state", "correction", "reading"}.isdisjoint(content)
        or content["model"] not in _MODELS_OF_VERSION_1
        or content["options"].get("pricer") == "american"
        or ("pricer" in content["options"] and content["model"] in ("exponential", "dynamic"))
    )
    return 2 if newer else 1
