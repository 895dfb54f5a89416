"""Carry an implied forward, and an implied rate, from the past into the rows being forecast.

Put-call parity reads a period's forward from that period's prices, which a forecast must not see.
What is carried is the basis over the stated spot or futures price, or with neither the forward.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bsbias._typing import Bools, Floats
from bsbias.data._quotes import Quotes

Side = Literal["left", "right"]
Anchor = Literal["spot", "future", "none"]
# One row of a table for each period and expiry. ``level`` is the log of the prepaid forward.
COLUMNS = ["time", "expiry", "maturity", "rate", "level", "basis", "spot"]
# Saved fits have these words of the reader's notes, and nothing else that says what was implied.
_PARITY, _RATE = "implied by put-call parity", "The rate ("
_NO_SPOT = "The spot is the one that the forwards point to"
_DAY = 86_400e6
# Years. A shorter expiry's basis is mostly the error in the spot, and says little of a yield.
_SHORTEST = 0.25
_STALE = 0.002  # a smaller move in the basis is as likely to last as not


def is_from_prices(quotes: Quotes) -> bool:
    """Whether the rows' forwards were implied."""
    return any(_PARITY in note for note in quotes.sample.notes)


def has_implied_rate(quotes: Quotes) -> bool:
    return any(_PARITY in note and note.startswith(_RATE) for note in quotes.sample.notes)


def anchor_of(quotes: Quotes) -> Anchor:
    """What is known of the underlying's price without any option's."""
    if not is_from_prices(quotes):
        return "future" if quotes.on_future else "spot"
    if "quoted_forward" in quotes.frame:
        return "future"
    derived = any(_NO_SPOT in note for note in quotes.sample.notes)
    rate_alone = has_implied_rate(quotes) and np.array_equal(quotes.spot, quotes.net_spot)
    return "none" if quotes.on_future or derived or rate_alone else "spot"


def _with_terms(quotes: Any, spot: Floats, net_spot: Floats, rate: Floats) -> Any:
    moneyness = net_spot / (quotes.strike * np.exp(-rate * quotes.maturity)) - 1
    moved = replace(quotes, spot=spot, net_spot=net_spot, rate=rate, moneyness=moneyness)
    return replace(moved, price=moved.to_call(quotes.own_price))


def plain(quotes: Quotes) -> Quotes:
    """The rows at their present terms, with no memory of others."""
    return Quotes(**{item.name: getattr(quotes, item.name) for item in fields(Quotes)})


def observed(quotes: Quotes) -> Quotes:
    """The rows at the terms that their own period's prices imply, where those are known."""
    if not isinstance(quotes, Carried):
        return quotes
    found: Quotes = _with_terms(plain(quotes), *quotes.terms.T)
    return found


@dataclass(frozen=True, kw_only=True)
class Carried(Quotes):
    """Rows whose terms come from earlier periods.

    ``stated`` is the price of the ``anchor``. ``terms`` has the spot, net spot and rate that are
    known once the row's period is over, which `observed` puts back. With ``own``, the row's own
    batch of prices implied them.
    """

    anchor: Anchor
    stated: Floats
    terms: Floats
    own: Bools

    @classmethod
    def of(cls, quotes: Quotes, anchor: Anchor | None = None) -> Carried:
        """With their own terms, until `after` gives them others."""
        if isinstance(quotes, Carried):
            return quotes
        anchor = anchor or anchor_of(quotes)
        column = "quoted_forward" if anchor == "future" else "quoted_spot"
        stated = quotes.column(column).to_numpy(float) if column in quotes.frame else quotes.spot
        terms = np.column_stack([quotes.spot, quotes.net_spot, quotes.rate])
        more: Any = {"anchor": anchor, "terms": terms, "own": np.ones(len(quotes), bool)}
        return cls(**vars(plain(quotes)), stated=np.where(stated > 0, stated, quotes.spot), **more)

    def seen_as(self, implied: Quotes | None) -> Carried:
        """With the prices and terms of another reading of the same frame, or with no terms."""
        own, terms, price = np.zeros_like(self.own), self.terms.copy(), self.own_price.copy()
        if implied is not None:
            rows = pd.Index(implied.position).get_indexer(self.position)
            own, terms = rows >= 0, Carried.of(implied).terms[rows]
            price = np.where(rows >= 0, implied.own_price[rows], np.nan)
        return replace(self, own=own, terms=terms, price=self.to_call(price))

    def _keys(self, no_time: float) -> tuple[Floats, Floats]:
        if self.time is None:
            return np.full(len(self), no_time), (365 * self.maturity).round()
        time = self.time.astype("M8[us]").view(np.int64).astype(float)
        if self.expiry is None:
            return time, (time / _DAY + 365 * self.maturity).round()
        return time, self.expiry.astype("M8[D]").view(np.int64).astype(float)

    def table(self) -> Floats:
        """What the rows that have their own terms hand on."""
        rows = observed(self)
        level = np.log(rows.net_spot + rows.income)
        prepaid = self.stated * np.exp(-rows.rate * rows.maturity)
        basis = level - np.log(prepaid if self.anchor == "future" else rows.spot)
        columns = [*self._keys(0), rows.maturity, rows.rate, level, basis, rows.spot]
        frame = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))[self.own]
        return np.asarray(frame.groupby(COLUMNS[:2], as_index=False).median().to_numpy(float))

    def after(self, table: Floats, anchor: Anchor, *, rate: bool) -> Carried:
        """At the terms of the latest earlier period of a ``table`` of rows with this ``anchor``.

        With ``rate``, that is carried too. Rows with no period before them take the first.
        """
        before, since = (self._terms_in(table, anchor, rate, side) for side in ("left", "right"))
        moved: Carried = _with_terms(self, *before.T)
        return replace(moved, terms=np.where(self.own[:, None], self.terms, since))

    def _terms_in(self, table: Floats, anchor: Anchor, rate: bool, side: Side) -> Floats:
        found = _latest(table, *self._keys(np.inf), self.maturity, self.anchor != "none", side)
        rates = found["rate"] if rate else self.rate
        discount, spot = np.exp(-rates * self.maturity), self.stated
        if self.anchor == anchor == "spot":
            least = np.minimum(self.maturity, _SHORTEST)
            payout = found["basis"] / np.maximum(found["maturity"], least)
            net_spot = spot * np.exp(payout * self.maturity) - self.income
        elif self.anchor == "spot":  # there is no basis to carry, so the stated terms stand
            net_spot = self.net_spot
        elif self.anchor == "future":
            net_spot = spot * np.exp(found["basis"] * (anchor == "future")) * discount
            spot = net_spot
        else:
            net_spot, spot = np.exp(found["level"]), found["spot"]
        return np.column_stack([net_spot / discount if self.on_future else spot, net_spot, rates])


def _passing_errors(past: pd.DataFrame) -> pd.Series:
    """The part of each basis that is an error in its period's stated price, and will not last.

    It is the departure from the median of the expiry's last three periods, as far as that is the
    same at all maturities. A change in the yield grows with maturity instead, and a dividend that
    goes ex takes the nearest basis towards zero.
    """
    yields, time = past["basis"] / past["maturity"], past["time"]
    usual = np.median([yields.groupby(past["expiry"]).shift(lag) for lag in range(3)], axis=0)
    gaps = past[["maturity", "basis"]].assign(gap=past["basis"] - usual * past["maturity"]).dropna()
    near, far = gaps.groupby(time).first(), gaps.groupby(time).last()
    slope = ((far["gap"] - near["gap"]) / (far["maturity"] - near["maturity"])).fillna(0)
    flat, most = near["gap"] - slope * near["maturity"], near["gap"]
    stale = (most.abs() > _STALE) & (near["basis"].abs() > (near["basis"] - most).abs())
    return time.map(stale * flat.clip(most.clip(upper=0), most.clip(lower=0))).fillna(0.0)


def _latest(
    table: Floats, time: Floats, expiry: Floats, maturity: Floats, by_expiry: bool, side: Side
) -> dict[str, Floats]:
    """Each row's entry for its own expiry, or else one interpolated in the latest period.

    With ``by_expiry`` its own may come from any earlier period. From the right ``side``, the
    row's own period counts too.
    """
    past = pd.DataFrame(table, columns=COLUMNS).drop_duplicates(COLUMNS[:2], keep="last")
    past = past.sort_values(["time", "maturity"])
    past["passing"] = _passing_errors(past)
    periods = past["time"].unique()
    before = periods[np.maximum(np.searchsorted(periods, time, side) - 1, 0)]
    asked = pd.DataFrame({"time": before, "expiry": expiry}).sort_values("time", kind="stable")
    same = pd.merge_asof(asked, past, "time", by="expiry", tolerance=None if by_expiry else 0.0)
    found = {name: same[name].to_numpy()[np.argsort(asked.index)] for name in past.columns[2:]}
    own = ~np.isnan(found["level"])
    for period in np.unique(before[~own]):
        rows, points = ~own & (before == period), past[past["time"] == period]
        for name, values in found.items():
            values[rows] = np.interp(maturity[rows], points["maturity"], points[name])
    found["basis"] -= found["passing"] * (before != time)
    return found


def as_foreseen(quotes: Quotes) -> Quotes:
    """A sample's rows as each was known before its own prices. Stated terms are left alone."""
    if not is_from_prices(quotes):
        return quotes
    rows = Carried.of(quotes)
    return rows.after(rows.table(), rows.anchor, rate=has_implied_rate(quotes))
