"""From the user's ``groups`` to cluster codes, and the clusters behind robust p-values."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bsbias._typing import Ints
from bsbias.data._quotes import Quotes, Times
from bsbias.data.sample._panel import row_values
from bsbias.data.sample._series import combine_keys, contract_codes
from bsbias.estimation._problem import Problem
from bsbias.exceptions import (
    DataError,
    InsufficientDataError,
    MissingColumnError,
    SpecificationError,
)
from bsbias.inference._dependence import Dependence
from bsbias.inference._estimate import Estimate
from bsbias.inference._sandwich import with_covariance

_BLOCKS, _BANDS = 8, 4
# In a shorter sample blocks of time cannot show what lasts, so the bands must be wider.
_MANY_DATES, _WIDE_BANDS = 15, 3


def _has_times(quotes: Quotes) -> bool:
    return quotes.time is not None and bool((quotes.time != quotes.time[0]).any())


def _bands_of_strikes(quotes: Quotes, times: Times) -> Ints:
    """Each expiry's rows in a few bands of adjacent strikes, which split no contract."""
    expiry = quotes.expiry
    if expiry is None:
        last = pd.Series(
            times.astype("datetime64[s]").view(np.int64) / 86_400 + 365 * quotes.maturity
        )
        if "contract" in quotes.frame:
            last = last.groupby(contract_codes(quotes)).transform("first")
        # Days may have been counted otherwise, so the month is all that can be trusted.
        expiry = last.to_numpy(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    expiries = combine_keys([expiry])
    places = pd.Series(quotes.strike).groupby(expiries).rank(pct=True).to_numpy()
    many = combine_keys([times.astype("datetime64[D]")]).max() + 1 >= _MANY_DATES
    count = _BANDS if many else _WIDE_BANDS
    return combine_keys([expiries, np.minimum(places * count, count - 1).astype(int)])


def dependence_codes(quotes: Quotes) -> list[tuple[str, Ints]]:
    """The clusters of ``cov_type="dependent"``."""
    if quotes.time is None or not _has_times(quotes):
        raise InsufficientDataError(
            "cov_type=\"dependent\" needs quotes of several times. Add a 'time' column and more "
            'dates, or use cov_type="HAC".'
        )
    blocks = Dependence.of(quotes.time, _BLOCKS).block_codes
    return [("bands", _bands_of_strikes(quotes, quotes.time)), ("blocks", blocks)]


def robust_estimate(quotes: Quotes, problem: Problem, estimate: Estimate) -> Estimate:
    """The estimate behind robust p-values. With a single quote time its covariance is missing."""
    if not (_has_times(quotes) and estimate.rank):
        return replace(estimate, covariance=estimate.covariance * np.nan, spread=())
    if estimate.cov_type != "dependent":
        estimate = with_covariance(estimate, problem, "dependent", {}, dependence_codes(quotes))
    return replace(estimate, use_t=True)


def robust_note(quotes: Quotes) -> str:
    """What a robust p-value allows for, or why there is none."""
    if not _has_times(quotes):
        return "There is no robust test, since that needs quotes of several times."
    return (
        'The robust test (cov_type="dependent") allows errors to last, and neighbouring strikes '
        "to move together."
    )


def cluster_codes(quotes: Quotes, groups: Any) -> list[tuple[str, Ints]]:
    """One or two named sets of dense codes, with a code for each row."""
    if isinstance(groups, str) and groups == "both":
        ways = ["date", "contract"]
    elif isinstance(groups, pd.DataFrame):
        ways = [column for _, column in groups.items()]
    elif isinstance(groups, list | tuple) and len(groups) <= 2:
        ways = list(groups)
    elif np.ndim(groups) == 2:
        ways = list(np.asarray(groups).T)
    else:
        ways = [groups]
    if not 1 <= len(ways) <= 2:
        raise SpecificationError(f"Clustering takes one or two sets of groups; got {len(ways)}.")
    return [_one_way(quotes, way) for way in ways]


def _one_way(quotes: Quotes, way: Any) -> tuple[str, Ints]:
    name = way if isinstance(way, str) else str(getattr(way, "name", None) or "group")
    if isinstance(way, str) and way == "contract":
        return name, contract_codes(quotes)
    if isinstance(way, str) and way == "date":
        if quotes.time is not None:
            return name, np.unique(quotes.time.astype("datetime64[D]"), return_inverse=True)[1]
        if "date" not in quotes.frame:
            raise MissingColumnError(
                "Clustering by date needs a 'time' column. Add one, or name another column in "
                'cov_kwds={"groups": ...}.'
            )
    codes = pd.factorize(row_values(quotes, way, "groups"))[0]
    if (codes < 0).any():
        raise DataError(
            f"The cluster {name!r} is missing in {quotes.label(int(codes.argmin()))}. Give every "
            "row a group, or leave such rows out first."
        )
    return name, codes
