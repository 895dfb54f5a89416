"""The forward, and perhaps the rate, that put-call parity implies."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias._typing import Floats
from bsbias.data.market import _pairs
from bsbias.data.market._dividends import forget_dividends
from bsbias.data.parsing._frame import (
    group_codes,
    leave_out,
    note,
    notes_of,
    numbers,
    puts_of,
    retract,
    still_in,
    times,
    underlying_column,
)
from bsbias.exceptions import InsufficientDataError

UNPINNED = "parity does not pin down the rate"
_AS_EUROPEAN = "Parity was taken as for European options, which is inexact for American ones."
_AS_AMERICAN = "The premium for early exercise was taken out before parity was used."
_PRECISE, _USABLE = 0.002, 0.02  # standard errors of a rate
_MOST_PAIRS = 15  # of a chain, to take premiums out of
_ROUNDS, _SETTLED = 40, 1e-6
_MONTH = 30 / 365
_LIKELY_YIELDS, _POSSIBLE_YIELDS = (-0.03, 0.15), (-0.5, 1.0)  # beyond what the data states


def implied_as_european(frame: pd.DataFrame) -> bool:
    """Whether an earlier reading implied the frame's forwards, with no regard to exercise."""
    return "forward" in frame and _AS_EUROPEAN in notes_of(frame)


def is_from_parity(frame: pd.DataFrame) -> bool:
    """Whether the frame's forwards were implied, in this reading or an earlier one."""
    return "forward" in frame and not {_AS_EUROPEAN, _AS_AMERICAN}.isdisjoint(notes_of(frame))


def _chains(frame: pd.DataFrame, maturity: Floats, option: str) -> _pairs.Chains:
    if "price" not in frame or not puts_of(frame).any():
        raise InsufficientDataError(
            f'{option}="implied" needs the prices of both calls and puts, and the data has no '
            f"puts with prices. Give a {'rate' if option == 'rate' else 'spot or a forward'} "
            "instead."
        )
    return _pairs.find_chains(frame, maturity)


def _rates(pairs: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    own, error = _pairs.own_rates(pairs, table)
    # A short expiry says little about the rate, so it borrows that of its period's other chains.
    weight = (error**-2).groupby(table["period"]).transform("sum")
    pooled = (own / error**2).groupby(table["period"]).transform("sum") / weight
    return own.where(error <= _PRECISE, pooled.where(weight >= _USABLE**-2))


def spot_errors(table: pd.DataFrame) -> pd.Series:
    """For each chain, the log of the spot that its period's forwards point to over the stated one.

    A wrong spot moves every ``forward`` from the ``stated`` one alike, and a wrong yield moves each
    in proportion to its maturity. One expiry cannot tell them apart, so there the spot stands only
    if a likely yield over a month or more explains the gap.
    """
    known = table.assign(gap=np.log(table["forward"] / table["stated"])).dropna(subset="gap")
    periods = known.sort_values("T").groupby("period")[["T", "gap"]]
    first, last = periods.first(), periods.last()
    span = last["T"] - first["T"]
    across = (first["gap"] - last["gap"]) / span.where(span >= first["T"] / 2)
    alone = -first["gap"] / first["T"]
    alone = alone.where(alone.between(*_LIKELY_YIELDS) & (first["T"] >= _MONTH), 0.0)
    payout = across.clip(*_POSSIBLE_YIELDS).fillna(alone)
    return table["period"].map(first["gap"] + payout * first["T"])


def _true_spots(table: pd.DataFrame, on_future: bool) -> pd.Series:
    if on_future:
        return table["forward"]
    stated = table["stated"].fillna(np.exp(table["rate"] * table["T"]))
    errors = spot_errors(table.assign(stated=stated))
    return table["quoted"].fillna(1.0) * np.exp(errors.mask(errors.abs() < 1e-5, 0.0))


def without_premiums(
    pairs: pd.DataFrame, table: pd.DataFrame, *, on_future: bool, find_rate: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """European pairs, and the table with the forwards, spots and rates that agree with them.

    The premiums depend on the forward, so the two are found in turn. Each period stops when it
    has settled, so that no other period's quotes can change its result.
    """
    premiums, table = _pairs.Premiums(pairs), table.copy()
    moving = pd.Series(True, table.index)
    for _ in range(_ROUNDS):
        table["spot"] = _true_spots(table, on_future)
        pairs, before = premiums.european(table), table[["forward", "rate"]].copy()
        if find_rate:
            rates = _rates(pairs, table).where(moving).fillna(table["rate"])
            table["stated"] *= np.exp((rates - table["rate"]) * table["T"])
            table["rate"] = rates
        found = _pairs.forwards(pairs[pairs["rank"] <= _pairs.NEAREST], table)
        table["forward"] = found.where(moving, table["forward"])
        moves = np.log(table["forward"] / before["forward"]).abs()
        moves += (table["rate"] - before["rate"]).abs() * table["T"]
        moving = moves.groupby(table["period"]).transform("max") > _SETTLED
        if not moving.any():
            break
    return pairs, table.assign(spot=_true_spots(table, on_future))


def with_stated_terms(chains: _pairs.Chains, stated: pd.DataFrame) -> pd.DataFrame:
    """The chains' table, with each one's rate, ``quoted`` spot and ``stated`` forward."""
    medians = stated.groupby(chains.of_row).median()
    return chains.table.join(medians.rename(columns={"spot": "quoted", "forward": "stated"}))


def imply_rate(frame: pd.DataFrame, maturity: Floats, *, american: bool, listed: bool) -> None:
    """Fill the frame's ``rate``, ``forward`` and ``dividend_yield``.

    ``listed`` options are known to be on a stock or an index, and not on a future.
    """
    chains = _chains(frame, maturity, "rate")
    pairs = _pairs.without_outliers(_pairs.by_gap(chains.pairs))
    table = chains.table.assign(rate=_rates(pairs, chains.table))
    table["forward"] = _pairs.forwards(pairs[pairs["rank"] <= _pairs.NEAREST], table)
    if table["forward"].isna().all():
        raise InsufficientDataError(
            "Put-call parity does not pin down the rate here. It needs a call and a put with the "
            "same time, expiry and strike, at three or more strikes, and an expiry long enough "
            f"to give the rate within {_USABLE:.0%}. Give a rate instead, such as rate=0.04, with "
            'forward="implied".'
        )
    forget_dividends(frame)
    on_future = american and "spot" not in frame and not listed
    if american:
        stated = _pairs.stated_terms(frame, maturity, chains.to_rows(table["rate"]))
        table = with_stated_terms(chains, stated).assign(forward=table["forward"])
        near = pairs[pairs["rank"] <= _MOST_PAIRS]
        table = without_premiums(near, table, on_future=on_future, find_rate=True)[1]
    forwards = chains.to_rows(table["forward"])
    rates = np.where(np.isnan(forwards), np.nan, chains.to_rows(table["rate"]))
    paired = np.isin(chains.of_row, pairs["chain"])
    leave_out(frame, np.isnan(rates) & paired, UNPINNED)
    leave_out(frame, np.isnan(rates) & (maturity > 0), "no put-call pairs")
    leave_out(frame, maturity <= 0, "expired")
    if underlying_column(frame) == "forward" and not is_from_parity(frame):
        frame["quoted_forward"] = frame["forward"]
    frame["rate"], frame["forward"] = rates, forwards
    note(
        frame,
        f"The rate ({np.nanmin(rates):.2%} to {np.nanmax(rates):.2%}) and the forward are implied "
        "by put-call parity.",
    )
    _say_style(frame, american)
    if american and not on_future:
        _correct_spot(frame, chains.to_rows(table["spot"]))
    if "spot" in frame:
        _set_yield(frame, maturity, np.zeros(len(frame)))
    elif not on_future:
        frame["spot"] = forwards * np.exp(-rates * maturity)


def imply_forward(frame: pd.DataFrame, maturity: Floats, *, american: bool, listed: bool) -> None:
    """Fill the frame's ``forward``, and beside a spot the ``dividend_yield`` that leads to it.

    Cash dividends stay, since they say when exercise pays, and the yield is what they leave over.
    """
    chains, rate = _chains(frame, maturity, "forward"), numbers(frame, "rate")
    given_future = underlying_column(frame) == "forward"
    on_future = "spot" not in frame and (given_future or not (listed and american))
    stated = _pairs.stated_terms(frame, maturity, rate)
    table = with_stated_terms(chains, stated)
    pairs = _pairs.nearest(chains.pairs, table)
    table["forward"] = _pairs.forwards(pairs, table)
    if table["forward"].isna().all():
        raise InsufficientDataError(
            'forward="implied" needs a call and a put with the same time, expiry and strike, and '
            "the data has no such pair with prices. Give a spot or a forward instead."
        )
    if american:
        table = without_premiums(pairs, table, on_future=on_future)[1]
    note(frame, "The forwards are implied by put-call parity near the money.")
    _say_style(frame, american)
    forward, sources = _filled(frame, table, given_future)
    own = chains.to_rows(sources.isna()).astype(bool)
    # Rows of one chain may state different spots, if their times were rounded.
    scale = np.where(
        own, 1.0, np.nan_to_num(stated["forward"] / chains.to_rows(table["stated"]), nan=1)
    )
    forwards = chains.to_rows(forward) * scale
    live = still_in(frame) & (maturity > 0) & np.isfinite(forwards)
    rows = pd.Series(np.bincount(chains.of_row[live], minlength=len(table))).groupby(sources).sum()
    for source, count in rows[rows > 0].items():
        note(frame, f"For {count:,} rows whose expiry has no put-call pair, the forward {source}.")
    leave_out(frame, maturity <= 0, "expired")
    leave_out(frame, np.isnan(forwards) & np.isfinite(rate + maturity), "no put-call pairs")
    if given_future:
        frame["quoted_forward"] = frame["forward"]
    frame["forward"] = forwards
    if american and not on_future:
        _correct_spot(frame, chains.to_rows(table["spot"]))
    if "spot" in frame:
        _set_yield(frame, maturity, stated["cash"].to_numpy())


def _filled(
    frame: pd.DataFrame, table: pd.DataFrame, given_future: bool
) -> tuple[pd.Series, pd.Series]:
    """Every chain's forward, and in words where it came from if not from its own pairs."""
    base = table["stated"].fillna(np.exp(table["rate"] * table["T"]))
    gap = np.log(table["forward"] / base)
    sources = pd.Series(None, table.index, dtype=object)

    def fill(values: pd.Series, words: str) -> None:
        rows = gap.isna() & values.notna() & (table["T"] > 0)
        gap[rows], sources[rows] = values[rows], words

    anchored, own = table["stated"].notna(), gap.copy()
    if not given_future:
        fill(_across_expiries(table, own, anchored), "is interpolated from the other expiries'")
    if "time" in frame and "expiry" in frame:
        rows = frame.iloc[table["row"]]
        when = times(rows, "time")
        day = rows.assign(day=when.astype("datetime64[D]").astype(np.int64))
        series = pd.Series(group_codes(day, ["underlying", "expiry", "day"]))
        earlier = own.iloc[np.argsort(when, kind="stable")].groupby(series).ffill().sort_index()
        fill(earlier.where(anchored), "keeps its basis from earlier that day")
    words = "is the one given" if given_future else "comes from the spot and dividends given"
    fill(pd.Series(0.0, table.index).where(anchored), words)
    return table["forward"].fillna(base * np.exp(gap)), sources


def _across_expiries(table: pd.DataFrame, gap: pd.Series, anchored: pd.Series) -> pd.Series:
    """Linear in maturity within each period, and flat beyond where a spot anchors it."""
    points = table.assign(
        gap=gap.where(anchored == anchored.groupby(table["period"]).transform("max"))
    )
    points = points.assign(at=points["T"].where(points["gap"].notna())).sort_values("T")
    periods = points.groupby("period")[["at", "gap"]]
    low, high = periods.ffill(), periods.bfill()
    share = (points["T"] - low["at"]) / (high["at"] - low["at"]).replace(0, np.inf)
    between = low["gap"] + share * (high["gap"] - low["gap"])
    values = between.fillna(low["gap"].fillna(high["gap"]).where(anchored)).sort_index()
    return values.where(anchored == anchored.groupby(table["period"]).transform("max"))


def _say_style(frame: pd.DataFrame, american: bool) -> None:
    retract(frame, _AS_EUROPEAN if american else _AS_AMERICAN)
    note(frame, _AS_AMERICAN if american else _AS_EUROPEAN)


def _correct_spot(frame: pd.DataFrame, spots: Floats) -> None:
    """A stale spot would pass for a huge yield over a few days, and so for a reason to exercise."""
    if "spot" not in frame:
        frame["spot"] = spots
        note(frame, "The spot is the one that the forwards point to.")
        return
    quoted = numbers(frame, "spot")
    moves = np.abs(spots / np.where(quoted > 0, quoted, np.nan) - 1)
    if (moves > 0).any():
        if "quoted_spot" not in frame:
            frame["quoted_spot"] = quoted
        frame["spot"] = np.where(moves > 0, spots, quoted)
        note(
            frame,
            "Exercise is judged at the spot that the forwards point to, typically "
            f"{np.nanmedian(moves):.2%} from 'quoted_spot'.",
        )


def _set_yield(frame: pd.DataFrame, maturity: Floats, cash: Floats) -> None:
    spot, rate = numbers(frame, "spot"), numbers(frame, "rate")
    years = np.where(maturity > 0, maturity, np.nan)
    forward = numbers(frame, "forward") + cash * np.exp(rate * years)
    if (absent := ~(spot > 0) & (forward > 0)).any():
        frame["spot"] = spot = np.where(absent, forward * np.exp(-rate * years), spot)
        note(frame, "Where there is no spot, the discounted forward stands in for it.")
    frame["dividend_yield"] = rate - np.log(forward / np.where(spot > 0, spot, np.nan)) / years
