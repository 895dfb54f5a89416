"""Validated quotes as arrays, and the account of the rows behind them."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bsbias._typing import Bools, Floats, Ints
from bsbias.exceptions import MissingColumnError

Times = NDArray[np.datetime64]


@dataclass(frozen=True, repr=False)
class Sample:
    """What became of the rows that a model was given.

    Attributes
    ----------
    read, used : int
        Rows given, and rows in the estimation sample.
    left_out : dict
        Rows left out, by reason. Each is counted once, so the counts sum to ``read - used``.
    below_floor, above_ceiling : int
        Rows kept although their price breaks a no-arbitrage bound.
    puts_converted : int
        Puts turned into calls by put-call parity.
    notes : list of str
        What was done in reading, such as a market convention that was applied.
    """

    read: int
    used: int
    left_out: dict[str, int] = field(default_factory=dict)
    below_floor: int = 0
    above_ceiling: int = 0
    puts_converted: int = 0
    notes: list[str] = field(default_factory=list, compare=False)

    def to_series(self) -> pd.Series:
        """The counts as one labelled Series."""
        counts = {"read": self.read, "used": self.used}
        counts |= {f"left out: {reason}": count for reason, count in self.left_out.items()}
        kept = {
            "kept: below the no-arbitrage floor": self.below_floor,
            "kept: above the spot": self.above_ceiling,
            "kept: put converted by parity": self.puts_converted,
        }
        return pd.Series(counts | {name: n for name, n in kept.items() if n}, name="rows")

    def __repr__(self) -> str:
        return "\n".join([self.to_series().to_string(), *self.notes])


def sample_notes(sample: Sample) -> list[str]:
    """The sentences that a summary owes its reader about the sample."""
    notes = []
    if sample.left_out:
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in sample.left_out.items())
        notes.append(f"Left out {sample.read - sample.used:,} of {sample.read:,} rows ({reasons}).")
    if sample.below_floor:
        notes.append(
            f"Prices below the no-arbitrage floor, kept as pricing errors: {sample.below_floor:,}."
        )
    if sample.above_ceiling:
        notes.append(f"Prices above the spot, kept but impossible: {sample.above_ceiling:,}.")
    if sample.puts_converted:
        notes.append(
            f"Puts turned into calls by put-call parity: {sample.puts_converted:,}. "
            "This is inexact for American puts."
        )
    return [*notes, *sample.notes]


@dataclass(frozen=True)
class Quotes:
    """Usable rows, as parallel arrays. Code past validation trusts them.

    ``price`` is a call price (a put's has ``parity`` added), and may be missing only in rows to
    be predicted. That is a change of units, which a European formula does not notice; with
    ``puts_kept``, any other formula must price a put as a put and add ``parity`` too.
    ``spot`` is as quoted and ``net_spot`` is net of dividends. With ``on_future``, ``spot`` is
    the forward and ``net_spot`` is the forward discounted at ``rate``. ``dividends`` and
    ``ex_dividends`` (years ahead) have a column for each cash dividend, with an amount of zero
    where it does not go ex before expiry. ``position`` locates each row in ``frame``, the
    caller's data in our columns.
    """

    frame: pd.DataFrame
    sample: Sample
    position: Ints
    price: Floats
    spot: Floats
    net_spot: Floats
    strike: Floats
    maturity: Floats
    rate: Floats
    moneyness: Floats
    time: Times | None = None
    expiry: Times | None = None
    is_put: Bools | None = None
    dividends: Floats | None = None
    ex_dividends: Floats | None = None
    puts_kept: bool = False
    on_future: bool = False

    def __len__(self) -> int:
        return len(self.position)

    @property
    def discounted_strike(self) -> Floats:
        return self.net_spot / (1 + self.moneyness)

    @property
    def parity(self) -> Floats | float:
        """What was added to each quoted price to make it a call price."""
        if self.is_put is None:
            return 0.0
        return np.where(self.is_put, self.net_spot - self.discounted_strike, 0.0)

    @property
    def income(self) -> Floats:
        """The present value of the cash dividends that go ex before expiry."""
        if self.dividends is None or self.ex_dividends is None:
            return np.zeros(len(self))
        values = self.dividends * np.exp(-self.rate[:, None] * self.ex_dividends)
        return np.asarray(values.sum(axis=1))

    @property
    def puts(self) -> Bools:
        """The rows that were quoted as puts."""
        return np.zeros(len(self), dtype=bool) if self.is_put is None else self.is_put

    @property
    def kept_puts(self) -> Bools:
        """The rows that are to be priced as puts."""
        return self.puts & self.puts_kept

    @property
    def own_price(self) -> Floats:
        """The prices as they were quoted: a put's is that of the put."""
        return self.to_own(self.price)

    def to_own(self, call_price: Floats) -> Floats:
        """Prices in call units, turned into those of each row's own kind."""
        return call_price - self.parity

    def to_call(self, own_price: Floats) -> Floats:
        """The inverse of `to_own`."""
        return own_price + self.parity

    def own_delta(self, call_delta: Floats) -> Floats:
        """Slopes of call prices in the net spot, turned into those of each row's own kind."""
        return call_delta - self.puts

    def shares(self, call_delta: Floats) -> Floats:
        """As `own_delta`, in the spot or forward as quoted: the shares that hedge each option."""
        return np.asarray(self.own_delta(call_delta) * self.net_spot / (self.spot - self.income))

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The per-row arrays that are present, by field name."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def take(self, rows: Ints) -> Quotes:
        """These rows, in this order. The sample's account is unchanged."""
        taken: dict[str, Any] = {k: v.take(rows, axis=0) for k, v in self.arrays().items()}
        return replace(self, **taken)

    def keep(self, mask: Bools, reason: str) -> Quotes:
        """The rows where ``mask`` holds, with the others counted as left out for ``reason``."""
        if mask.all():
            return self
        kept = self.take(np.flatnonzero(mask))
        left_out = dict(self.sample.left_out)
        left_out[reason] = left_out.get(reason, 0) + len(self) - len(kept)
        return kept.counted(left_out)

    def counted(self, left_out: dict[str, int]) -> Quotes:
        """The same rows, with a fresh account of them."""
        floor = np.maximum(self.net_spot - self.discounted_strike, 0)  # of a put too, in call units
        sample = Sample(
            read=len(self) + sum(left_out.values()),
            used=len(self),
            left_out=left_out,
            below_floor=int(np.count_nonzero(self.price < floor - 1e-12 * self.spot)),
            above_ceiling=int(np.count_nonzero(self.price > self.spot)),
            puts_converted=0 if self.is_put is None or self.puts_kept else int(self.is_put.sum()),
            notes=self.sample.notes,
        )
        return replace(self, sample=sample)

    def column(self, name: str) -> pd.Series:
        """Any column of the caller's data, for these rows in their present order."""
        if name not in self.frame.columns:
            raise MissingColumnError(
                f"The data has no column {name!r}. Its columns are "
                f"{', '.join(map(str, self.frame.columns))}."
            )
        return self.frame[name].take(self.position)

    def restore(self, values: NDArray[Any], name: str | None = None) -> pd.Series:
        """One value for each row, as a Series in the caller's order and with its index."""
        slot = np.full(len(self.frame), -1)
        slot[self.position] = np.arange(len(self))
        used = slot >= 0
        index = self.frame.index if used.all() else self.frame.index[used]
        return pd.Series(values[slot[used]], index=index, name=name)

    def spread(self, values: Floats, name: str | None = None) -> pd.Series:
        """As `restore`, but with a missing value for each row that was left out."""
        full = np.full(len(self.frame), np.nan)
        full[self.position] = values
        return pd.Series(full, index=self.frame.index, name=name)

    def label(self, row: int) -> str:
        """The caller's name for a row, for messages."""
        return f"row {self.frame.index[self.position[row]]}"
