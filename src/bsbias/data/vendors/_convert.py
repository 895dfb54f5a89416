"""From one table to a frame in our columns, with nothing yet joined to it."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._typing import Floats
from bsbias.data._conventions import NOT_AN_OPTION, SIGNED_PRICES
from bsbias.data._options import is_clock_option
from bsbias.data.files._table import Labels, RawTable, as_labels, distinct, key, says_yes
from bsbias.data.parsing import _symbols
from bsbias.data.parsing._dates import (
    DateColumn,
    holds_dates,
    is_clock,
    mixes_clocks_and_dates,
    wall_clock,
)
from bsbias.data.parsing._frame import leave_out, mark, note, numbers, settle_options, times
from bsbias.data.parsing._numbers import NumberReader, parse_number
from bsbias.data.vendors import _wide
from bsbias.data.vendors._contracts import contracts_as_tickers
from bsbias.data.vendors._ends import expiry_from_days
from bsbias.data.vendors._kinds import Kinds
from bsbias.data.vendors._layouts import recognise
from bsbias.data.vendors._prices import PRICES, choose_price, set_price
from bsbias.data.vendors._roles import Roles, name_key
from bsbias.data.vendors._scale import Scale
from bsbias.data.vendors._terms import Terms
from bsbias.data.vendors._titles import spot_in_title
from bsbias.data.vendors._values import unsigned

_NUMBERS = (
    "strike",
    "spot",
    "forward",
    "rate",
    "dividend_yield",
    "volume",
    "bid",
    "ask",
    "maturity",
)
_OURS = (*_NUMBERS, "time", "expiry", "ends", "kind", "price", "underlying", "contract", "root")


class Conversion:
    """One table on its way to our columns.

    It takes two steps, because the order of day and month is settled over every table's
    ``dates`` before any of them is read.
    """

    def __init__(self, table: RawTable, options: ReadOptions) -> None:
        self.table, self._options = table, options
        _wide.index_to_columns(table)
        self.layout = recognise({name_key(name) for name in table.frame.columns})
        _wide.stack_sides(table, self.layout)
        chosen = dict(options["columns"] or {})
        asked = options["price"]
        if asked not in (None, *PRICES):
            chosen["price"], asked = asked, None
        self.roles = Roles(table, self.layout, chosen)
        self._coded_contracts = contracts_as_tickers(table.frame, self.roles)
        if (name := self._coded_contracts) is not None:
            other = {"underlying": None} if self.roles.has("contract") else {"contract": name}
            self.roles = Roles(table, self.layout, chosen | other)
        self._scale, self._kinds = (
            Scale(table, self.layout, options),
            Kinds(table, self.roles, options),
        )
        self._numbers = NumberReader(table, options["decimal"])
        self._per_contract = asked is None and self._premium_is_per_contract()
        self.price_role = (
            "quotes" if self._per_contract else choose_price(self.roles, asked, self.layout.price)
        )
        self.price: str | None = None
        self.terms = Terms(table, self.roles, self.layout, options)
        self.timezone = self.terms.timezone
        self._ours: dict[str, Any] = {}
        self._spent: dict[Any, str] = {}
        self.dates = self._date_columns()

    def _premium_is_per_contract(self) -> bool:
        """Whether the column that would be the price is many times the ask."""
        roles = self.roles
        if "price" in roles.chosen or not all(map(roles.has, ("price", "bid", "ask"))):
            return False
        if roles.get("price") == "price":
            return False
        price, ask = self._read("price"), self._read("ask")
        known = (price > 0) & (ask > 0)
        return bool(known.any() and np.median(price[known] / ask[known]) > 4)

    def _date_columns(self) -> dict[str, DateColumn]:
        frame, roles = self.table.frame, self.roles
        sources, clock = {"time": roles.get("time"), "expiry": roles.get("expiry")}, None
        sources["ends"], given = roles.first("ends"), self._options["time"]
        dated = given is not None and not is_clock_option(given)
        if dated and sources["time"] is not None and mixes_clocks_and_dates(frame[sources["time"]]):
            self.table.notes.append(f"Column {sources['time']!r} is taken for the last trade's.")
            self.roles.unwanted.append(sources["time"])
            sources["time"] = None
        if sources["time"] is not None and is_clock(frame[sources["time"]]):
            sources["time"], clock = None, sources["time"]
        if sources["time"] is None:
            sources["time"] = roles.get("date")
        if sources["time"] is None and clock is not None:
            if not dated:
                complaint = "a time of day with no date. Add a 'date' column, or pass time=."
                raise self.table.refusal(clock, 0, complaint)
            frame["date"], sources["time"] = self.terms.given("time"), "date"
        for role, name in self._dividend_columns().items():
            if role.startswith("ex_") and holds_dates(frame[name]):
                sources[role] = name
        self._clock = clock
        self._spent |= {name: role for role, name in sources.items() if name is not None}
        return {
            role: DateColumn(self.table, name, clock if role == "time" else None)
            for role, name in sources.items()
            if name is not None and (clock is not None or not self._is_ours(role, name, "M"))
        }

    def _dividend_columns(self) -> dict[str, Any]:
        """The source of each cash dividend's amount and ex-date."""
        if not self.roles.has("dividend"):
            return {}
        found = {role: self.roles.get(role) for role in ("dividend", "ex_dividend")}
        for name in self.table.frame.columns:
            if later := re.fullmatch(r"(ex)?dividend(\d+)", key(name)):
                found[f"{'ex_' if later[1] else ''}dividend_{later[2]}"] = name
        return {role: name for role, name in found.items() if name is not None}

    def _is_ours(self, role: str, name: Any, kind: str) -> bool:
        """Whether a column already has our name and type, and so needs no work."""
        dtype = self.table.frame[name].dtype
        plain = isinstance(dtype, np.dtype) and dtype.kind == kind and dtype.itemsize == 8
        return bool(name == role and plain and not self._scale.is_given(role))

    def _read(self, role: str) -> Floats:
        name = self.roles.get(role)
        column = self.table.frame[name]
        if role in ("maturity", "days") and column.dtype.kind == "m":
            days = column.dt.total_seconds().to_numpy(float, na_value=np.nan) / 86_400
            return np.asarray(days / (365 if role == "maturity" else 1))
        return self._scale.apply(role, name, self._numbers.read(name))

    def frame(self, dayfirst: bool | None) -> pd.DataFrame:
        """The table in our columns. Its other columns follow their own names."""
        clocks = wall_clock(list(self.dates.values()), dayfirst, self.timezone)
        self._ours |= dict(zip(self.dates, clocks, strict=True))
        self._read_labels()
        self._read_numbers()
        frame = self._assembled()
        self.terms.fill_time(frame, dayfirst, has_clock=self._clock is not None)
        if "kind" not in self._ours and (self.terms.symbols is None or self.roles.has("kind")):
            self._kinds.infer(frame, self._rough_prices)
        if self.terms.symbols is None or "kind" in frame:
            self._kinds.relabel(frame)
        self.terms.fill_contracts(frame, dayfirst)
        self._kinds.relabel(frame)
        if self.roles.has("days") and not self._is_dated(frame) and "maturity" not in frame:
            expiry_from_days(frame, self._read("days"))
            mark(frame, from_days=str(self.roles.get("days")))
        self.terms.apply_conventions(frame, self._sizes())
        self._apply_flags(frame)
        self._fill_spot(frame)
        role = self.price_role
        if self._per_contract:
            name = self.roles.get("price")
            note(frame, f"Column {name!r} is for a whole contract, so the quotes give the price.")
            frame[f"{name}_unused"] = frame.pop(name)
        if role == "price" and self._is_ours(role, self.roles.get(role), "f"):
            self.price = "the column 'price'"
        elif role is not None:
            self.price = set_price(frame, role, self.roles, self._read)
        if role in ("close", "last") and self.roles.has("last_time") and "time" in frame:
            column = DateColumn(self.table, self.roles.get("last_time"))
            days = wall_clock([column], dayfirst, self.timezone)[0].astype("M8[D]")
            leave_out(frame, days != times(frame, "time").astype("M8[D]"), "not traded")
        self._record(frame)
        return frame

    def _rough_prices(self) -> Floats | None:
        role = "ask" if self.price_role == "quotes" else self.price_role
        return None if role is None else self._read(role)

    def _record(self, frame: pd.DataFrame) -> None:
        """Leave on the frame what later checks and readings need to know of this one."""
        self._scale.record(frame)
        found = self.roles.found
        if sources := {r: str(found[r]) for r in ("spot", "maturity") if found.get(r, r) != r}:
            mark(frame, sources=sources)
        if (self._options["columns"] or {}).get("underlying", "") is None:
            mark(frame, pooled=True)
        if (name := self._coded_contracts) is not None:
            note(frame, f"Column {name!r} is taken to name contracts, since each has one strike.")
            if "contract" in self.roles.chosen:
                settle_options(frame, columns={"contract": name})

    def _is_dated(self, frame: pd.DataFrame) -> bool:
        return "time" in frame and "expiry" in frame and self.roles.chosen.get("days") is None

    def _sizes(self) -> Floats | None:
        """The shares in each contract, if a column gives them as numbers."""
        name = self.roles.first("contract_size")
        if name is None:
            return None
        sizes = Labels.of(self.table.frame[name])
        return np.array([parse_number(text) for text in sizes.names], dtype=float)[sizes.codes]

    def _read_labels(self) -> None:
        table = self.table
        if self.roles.has("strike"):
            kinds = _symbols.split_strikes(table, self.roles.get("strike"))
            self._ours |= {} if kinds is None else {"kind": kinds}
        if (kinds := self._kinds.stated(has_symbols=self.terms.symbols is not None)) is not None:
            self._ours["kind"] = kinds
        if self._kinds.column is not None:
            self._spent[self._kinds.column] = "kind"
        for role in ("underlying", "root", "contract"):
            name = self.roles.get(role)
            if name is None:
                continue
            self._spent[name] = role
            if name != role or table.untyped:
                self._ours[role] = (
                    self.terms.contract_names(name)
                    if role == "contract"
                    else as_labels(table.frame[name])
                )

    def _read_numbers(self) -> None:
        options, frame = self._options, self.table.frame
        timed = "time" in self._spent.values() or options["time"] is not None
        dated = timed and (self.roles.has("expiry") or options["expiry"] is not None)
        unused = {"spot": options["spot"] is not None, "rate": options["rate"] is not None}
        spotted = unused["spot"] or self.roles.has("spot") or self.roles.has("spot_bid")
        unused["forward"] = spotted and "forward" not in self.roles.chosen
        # Vendors' own counts of time go by other rules, so dates are preferred to them.
        unused["maturity"] = dated and "maturity" not in [*frame.columns, *self.roles.chosen]
        for role in _NUMBERS:
            if self.roles.has(role) and not unused.get(role):
                name = self.roles.get(role)
                self._spent[name] = role
                if not self._is_ours(role, name, "f"):
                    self._ours[role] = self._read(role)
        if self.roles.chosen.get("days") == "maturity":
            self.roles.unwanted.append("maturity")
        for role, name in self._dividend_columns().items():
            if name not in self._spent:
                self._spent[name], self._ours[role] = role, self._numbers.read(name)
                if not role.startswith("ex_"):
                    self._ours[role] = self._scale.apply(role, name, self._ours[role])
        if self.price_role in ("price", "trade"):
            self._spent[self.roles.get(self.price_role)] = "price"

    def _assembled(self) -> pd.DataFrame:
        """Our columns in the places of those that they came from, and the rest as they were."""
        table, chosen = self.table, self.roles.chosen | self.roles.guessed
        frame = table.frame.copy(deep=False)
        renamed = {}
        for name, role in self._spent.items():
            # Users go on calling these by their own names, in formulas and in ``by=``.
            keep = role in chosen or (role == "underlying" and key(name) != role)
            if name in _OURS or not keep:
                renamed[name] = role
        for name in table.frame.columns:
            if name in renamed or name in self._ours:
                continue
            if name in self.roles.unwanted or key(name) in self.layout.ignored.split():
                # So that a later reading does not pick it up.
                renamed[name] = f"{name}_unused"
            if table.untyped:
                frame[name] = self._numbers.infer(name)
        if any(name != role for name, role in renamed.items()):
            displaced = [n for n in renamed.values() if n in frame and n not in renamed]
            frame = frame.drop(columns=displaced).rename(columns=renamed)
        for role, values in self._ours.items():
            frame[role] = values
        if "left_out" in frame:
            frame["left_out"] = _reasons(table.frame["left_out"])
        return frame

    def _apply_flags(self, frame: pd.DataFrame) -> None:
        source = self.table.frame
        if {"kind", "strike"} <= set(frame) and not (struck := numbers(frame, "strike") > 0).all():
            leave_out(frame, ~struck & frame["kind"].isna().to_numpy(), NOT_AN_OPTION)
        if self.roles.has("cancelled"):
            codes, texts = distinct(source[self.roles.get("cancelled")])
            leave_out(frame, np.array([says_yes(text) for text in texts])[codes], "cancelled")
        names = {key(name): name for name in source.columns}
        for reason, word, values in self.layout.flags:
            if word in names:
                flagged = Labels.of(source[names[word]]).among(values.split(), fold=True)
                leave_out(frame, flagged, reason)

    def _fill_spot(self, frame: pd.DataFrame) -> None:
        roles = self.roles
        if "spot" in frame:
            name = roles.get("spot")
            signed = key(name) in SIGNED_PRICES or self.layout.name.startswith("OptionMetrics")
            if signed and name != "spot":
                frame["spot"] = unsigned(frame, numbers(frame, "spot"))
        if "spot" in frame or self._options["spot"] is not None:
            return
        spot = None
        if roles.has("spot_bid") and roles.has("spot_ask"):
            bid, ask = self._read("spot_bid"), self._read("spot_ask")
            spot = np.where((bid > 0) & (ask > 0), (bid + ask) / 2, np.nan)
            self.table.notes.append("The spot is the midpoint of the underlying's bid and ask.")
        if roles.has("spot_fallback") and (spot is None or np.isnan(spot).any()):
            other = self._read("spot_fallback")
            other = np.where(other > 0, other, np.nan)
            spot = other if spot is None else np.where(np.isnan(spot), other, spot)
            name = roles.get("spot_fallback")
            note(frame, f"Where the underlying has no bid and ask, the spot is {name!r}.")
        if spot is not None:
            frame["spot"] = spot
            leave_out(frame, np.isnan(spot), "no quote for the underlying")
        elif "forward" not in frame and (titled := spot_in_title(self.table)):
            frame["spot"] = titled
            self.table.notes.append(f"The spot, {titled}, is the title's.")


def _reasons(column: pd.Series) -> Any:
    """A ``left_out`` column as categories, missing for the rows that are in."""
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if categorical and all(isinstance(name, str) and name for name in column.cat.categories):
        return column
    codes, texts = distinct(column)
    return pd.Categorical([text if says_yes(text) else None for text in texts]).take(codes)
