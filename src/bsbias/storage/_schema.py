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
    """The ``keys`` of version 1, and those ``added`` since, with the values that it implies."""

    keys: Sequence[str]
    added: Mapping[str, Any] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)

    def write(self, source: object) -> dict[str, Any]:
        values = {k: getattr(source, self.renamed.get(k, k)) for k in (*self.keys, *self.added)}
        packed = {k: pack_array(v) if isinstance(v, np.ndarray) else v for k, v in values.items()}
        return {k: v for k, v in packed.items() if k not in self.added or v != self.added[k]}

    def read(self, content: Mapping[str, Any]) -> dict[str, Any]:
        values = {**deepcopy(self.added), **content}
        return {self.renamed.get(k, k): _unpacked(values[k]) for k in (*self.keys, *self.added)}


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
    "grid": Section(("moneyness_edges", "day_edges", "moneyness_keys", "maturity_keys")),
    "panel": Section(("cells", "starts", *_RULES)),
    "quotes": Section(
        ("position", *_TERMS, *_OPTIONAL_TERMS), added={"puts_kept": False, "on_future": False}
    ),
}
# Version 2's "correction" to a covariance, which has a list of "ways".
CORRECTION = Section(("overlap", "conventional"))
WAY = Section(("name", "count", "meat", "heavy", "owner", "alone", "least_degrees"))
_MODELS_OF_VERSION_1 = ("robust", "black_scholes", "cev", "exponential", "dynamic")


def version_needed(content: Mapping[str, Any]) -> int:
    """The lowest version that holds the content, so that older releases open what they can."""
    if any(name.startswith("forecast_2.") for name in content.get("state", ())):
        return 3
    newer = (
        any(key in content[name] for name, section in SECTIONS.items() for key in section.added)
        or not {"state", "correction", "reading"}.isdisjoint(content)
        or content["model"] not in _MODELS_OF_VERSION_1
        or content["options"].get("pricer") == "american"
        or ("pricer" in content["options"] and content["model"] in ("exponential", "dynamic"))
    )
    return 2 if newer else 1
