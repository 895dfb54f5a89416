"""The question that the panel's standard errors answer, and the covariance that goes with it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bsbias._typing import Bools, Ints, check_choice
from bsbias.data._quotes import Quotes
from bsbias.exceptions import InsufficientDataError, SpecificationError
from bsbias.inference._absorbed import Sandwich, with_ways
from bsbias.inference._estimate import Estimate
from bsbias.models.base._clusters import cluster_codes

PanelCovType = Literal["long_run", "in_sample", "cluster", "driscoll_kraay"]
State = Mapping[str, NDArray[Any]]
_KEYWORDS = {"cluster": "groups", "driscoll_kraay": "maxlags"}
_GROUPS = ("date", "contract", "group")


def covariance_state(given: str, keywords: Any, quotes: Quotes, periods: int) -> State:
    """The choice as arrays, which are saved with the fit. The default needs none."""
    cov_type = str(given).lower().replace("-", "_")
    if cov_type in ("date", "contract", "both"):
        raise SpecificationError(
            f'To cluster by that, use cov_type="cluster", cov_kwds={{"groups": "{cov_type}"}}.'
        )
    check_choice("cov_type", cov_type, PanelCovType)
    if not isinstance(keywords, Mapping):
        raise SpecificationError('cov_kwds must be a dictionary, such as {"groups": "contract"}.')
    for keyword in keywords:
        if keyword != _KEYWORDS.get(cov_type):
            raise SpecificationError(
                f"cov_type={cov_type!r} does not take {keyword!r} in cov_kwds. It takes "
                f"{_KEYWORDS.get(cov_type, 'no keywords')}."
            )
    if cov_type == "cluster":
        return _clusters(quotes, keywords.get("groups", "date"))
    if cov_type == "driscoll_kraay":
        return {"maxlags": np.array([_lags(keywords.get("maxlags"), periods)])}
    return {"in_sample": np.ones(1, dtype=int)} if cov_type == "in_sample" else {}


def _clusters(quotes: Quotes, groups: Any) -> State:
    ways = cluster_codes(quotes, groups)
    for name, codes in ways:
        if not codes.any():
            raise InsufficientDataError(
                f'Clustering by {name} gives a single cluster. Use cov_type="in_sample", or other '
                "groups."
            )
    kinds = [_GROUPS.index(name if name in _GROUPS else "group") for name, _ in ways]
    return {"clusters": np.array([codes for _, codes in ways]), "cluster_kinds": np.array(kinds)}


def _lags(given: Any, periods: int) -> int:
    if periods < 2:
        raise InsufficientDataError(
            'Driscoll and Kraay\'s covariance needs several periods. Use cov_type="in_sample".'
        )
    if given is None:
        return min(int(4 * (periods / 100) ** (2 / 9)), periods - 1)
    if isinstance(given, bool) or not isinstance(given, Integral) or not 0 <= int(given) < periods:
        raise SpecificationError(
            f"maxlags must be a whole number below the {periods:,} periods; got {given!r}."
        )
    return int(given)


def with_chosen_covariance(
    estimate: Estimate, parts: Sandwich, state: State, strikes: Ints, atm: Bools, blocks: Ints
) -> Estimate:
    """``strikes`` and ``atm`` are by row, and the ``blocks`` of time by period.

    Every effect is measured against the at-the-money rows. Where those are a single strike, its
    error is taken to be as large as the variance function and the other strikes' errors suggest.
    """
    if "clusters" in state:
        names = [_GROUPS[kind] for kind in state["cluster_kinds"]]
        ways = list(zip(names, state["clusters"], strict=True))
        return parts.clustered(replace(estimate, cov_type="cluster"), ways)
    if "maxlags" in state:
        lags = int(state["maxlags"][0])
        return parts.driscoll_kraay(replace(estimate, cov_type="driscoll_kraay"), lags)
    way = parts.across_periods("strike", strikes, np.bincount(strikes, atm) > 0)
    clusters = f"{way.count:,} strikes"
    if "in_sample" in state or len(blocks) == 1:
        estimate = replace(estimate, cov_type="in_sample")
        return with_ways(estimate, f"in this sample, from the errors of {clusters}", way)
    description = f"in the long run, from the drift over {len(blocks):,} periods and {clusters}"
    return parts.long_run(estimate, way, strikes, blocks, description)
