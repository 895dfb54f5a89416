"""The order of rows: which series each belongs to, and which row comes before it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.exceptions import DataError, MissingColumnError


def _ranks(key: NDArray[Any]) -> Ints:
    """Each value's rank among the distinct values."""
    values = key.view(np.int64) if key.dtype.kind == "M" else key
    return np.asarray(pd.factorize(values, sort=True)[0])


def combine_keys(keys: Sequence[NDArray[Any]]) -> Ints:
    """Dense codes that are equal where all ``keys`` are, and that sort as the keys do."""
    codes = _ranks(keys[0])
    for key in keys[1:]:
        ranks = _ranks(key)
        codes = _ranks(codes * (int(ranks.max()) + 1) + ranks)
    return codes


def contract_keys(quotes: Quotes) -> list[NDArray[Any]]:
    """The arrays that together identify each row's contract, comparable between samples."""
    keys: list[NDArray[Any]] = [quotes.strike, quotes.puts]
    if quotes.expiry is not None:
        keys.insert(0, quotes.expiry)
    if "contract" in quotes.frame:
        codes, names = pd.factorize(quotes.column("contract"))
        if (codes < 0).any():
            raise DataError(
                f"Column 'contract' is empty in {quotes.label(int(codes.argmin()))}. Fill it, or "
                "drop the column to identify contracts by expiry and strike."
            )
        # A column of whole numbers turns to floats if any is ever missing.
        labels = [str(n).removesuffix(".0" if isinstance(n, float) else "") for n in names]
        keys.append(np.array(labels, dtype=object)[codes])
    elif quotes.expiry is None:
        raise MissingColumnError(
            "Following a contract through time needs an 'expiry' or a 'contract' column. Add one."
        )
    return keys


def can_follow_contracts(quotes: Quotes) -> bool:
    """Whether the rows have times, and say which contract each is."""
    return quotes.time is not None and (quotes.expiry is not None or "contract" in quotes.frame)


def contract_codes(quotes: Quotes) -> Ints:
    """A dense code for each row's contract."""
    return combine_keys(contract_keys(quotes))


def _is_sorted(keys: Sequence[NDArray[Any]]) -> bool:
    tied = np.ones(len(keys[0]) - 1, dtype=bool)
    for key in keys:
        if (tied & (key[1:] < key[:-1])).any():
            return False
        tied &= key[1:] == key[:-1]
    return True


def time_order(quotes: Quotes) -> Ints:
    """Rows by time, then expiry, then strike, then calls before puts, then input order."""
    term = quotes.maturity if quotes.expiry is None else quotes.expiry
    keys = [key for key in (quotes.time, term, quotes.strike, quotes.is_put) if key is not None]
    if _is_sorted(keys):
        return np.arange(len(quotes))
    # Sorting by the first key alone is far quicker than a lexical sort; only ties need the rest.
    first = keys[0].view(np.int64) if keys[0].dtype.kind == "M" else keys[0]
    order = np.argsort(first)
    new = starts_of(first[order])
    tied = np.flatnonzero(~(new & np.append(new[1:], True)))
    if len(tied):
        rows = order[tied]
        within = combine_keys([key[rows] for key in keys[1:]])
        run = np.cumsum(new)[tied] * (int(within.max()) + 1) + within
        by_input = np.argsort(rows)
        order[tied] = rows[by_input[np.argsort(run[by_input], kind="stable")]]
    return order


def series_order(quotes: Quotes, series: Ints) -> Ints:
    """Rows by ``series`` (non-negative codes), and in time order within each."""
    order = time_order(quotes)
    # The narrowest type lets NumPy use its linear-time radix sort.
    narrow = series.astype(np.min_scalar_type(int(series.max())))
    return order[np.argsort(narrow[order], kind="stable")]


def starts_of(series: NDArray[Any]) -> Bools:
    """Where a new run of equal values begins."""
    return np.append(True, series[1:] != series[:-1])


def time_blocks(times: NDArray[np.datetime64], *, fewest: int = 10) -> tuple[Ints, str]:
    """Codes for pooling rows by time, and what they are.

    Blocks are dates when there are ``fewest`` or more. Otherwise they are up to ``2 * fewest``
    stretches with about equal numbers of distinct times.
    """
    dates = _ranks(times.astype("datetime64[D]"))
    periods = dates if dates.max() + 1 >= fewest else _ranks(times)
    distinct = int(periods.max()) + 1
    if distinct == dates.max() + 1:
        return dates, "dates"
    return periods * min(distinct, 2 * fewest) // distinct, "blocks of time"


def recur(carry: Floats, add: Floats) -> Floats:
    """Solve x[t] = carry[t] x[t-1] + add[t], by doubling. A carry of zero starts a series.

    ``add`` may have several columns, which share the carry.
    """
    values = add.astype(float)
    carry = carry.astype(float).reshape(-1, *[1] * (add.ndim - 1))
    shift = 1
    while shift < len(values) and carry[shift:].any():
        values[shift:] += carry[shift:] * values[:-shift]
        carry[shift:] = carry[shift:] * carry[:-shift]
        shift *= 2
    return values
