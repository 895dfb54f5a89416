"""What a fit has seen of the underlying: in its sample, and in any quotes appended since."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bsbias._typing import Floats
from bsbias.data._quotes import Quotes
from bsbias.forecasting._implied import COLUMNS, Anchor, Carried, anchor_of
from bsbias.forecasting._rows import DAY, Rows


@dataclass(eq=False)
class Seen:
    """``appended`` is the `Carried.table` of the later quotes."""

    sample: Quotes
    appended: Floats = field(default_factory=lambda: np.empty((0, len(COLUMNS))))

    @cached_property
    def anchor(self) -> Anchor:
        return anchor_of(self.sample)

    @cached_property
    def _own_table(self) -> Floats:
        return Carried.of(self.sample).table()

    @cached_property
    def _own_spots(self) -> Floats:
        return np.array([self.sample.spot.min(), self.sample.spot.max()])

    @property
    def table(self) -> Floats:
        return np.vstack([self._own_table, self.appended])

    @property
    def spots(self) -> Floats:
        """Spots that span all those seen."""
        return np.append(self._own_spots, self.appended[:, COLUMNS.index("spot")])

    def extended(self, quotes: Quotes) -> Seen:
        """It keeps what has been worked out of the sample."""
        later = copy(self)
        later.appended = np.vstack([self.appended, Carried.of(quotes).table()])
        return later

    def with_rows(self, rows: Rows) -> Seen:
        """With the appended quotes of a version 2 file, which kept no table of their terms."""
        level, rate = np.log(rows.asset), np.log(rows.strike / rows.cash) / rows.maturity
        basis = (level - np.log(rows.spot)) * (self.anchor == "spot")
        columns = [rows.time, rows.expiry // DAY, rows.maturity, rate, level, basis, rows.spot]
        return replace(self, appended=np.column_stack(columns))
