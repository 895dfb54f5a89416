"""The terms of each row that are in no column of their own, and the conventions that they bring."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._reading import ReadOptions
from bsbias._typing import Bools, Floats
from bsbias.data._conventions import (
    ALWAYS_MORNING,
    CLOSE,
    EVENING_WORDS,
    HALF_DAY_CLOSE,
    MORNING_MONTHLIES,
    MORNING_WORDS,
    US_INDEX_ROOTS,
)
from bsbias.data._options import is_clock_option, time_of_day
from bsbias.data.files._table import Labels, RawTable, first_texts, in_words
from bsbias.data.parsing import _calendar, _symbols
from bsbias.data.parsing._dates import NAT, DateColumn
from bsbias.data.parsing._frame import is_intraday, let_in, mark, marks_of, note, times
from bsbias.data.vendors import _contracts, _ends, _titles
from bsbias.data.vendors._layouts import Layout
from bsbias.data.vendors._roles import Roles
from bsbias.exceptions import SpecificationError

_IN_SYMBOLS = ("expiry", "strike", "kind")


class Terms:
    """Completes one table's frame from its options, title and symbols, by its market's rules."""

    def __init__(self, table: RawTable, roles: Roles, layout: Layout, options: ReadOptions) -> None:
        self._table, self._roles, self._layout, self._options = table, roles, layout, options
        self.timezone = options["timezone"] or layout.timezone
        # A frame from an earlier reading has had its symbols checked, which takes a while.
        anew = options["market"] or options["keep_adjusted"] or set(roles.chosen) - {"underlying"}
        self._seen = bool(marks_of(table.frame).get("symbols")) and not anew
        self._name = None if self._seen and roles.has("strike") else self._symbol_column()
        self.symbols = None if self._name is None else _symbols.Symbols(table.frame[self._name])

    def _symbol_column(self) -> Any:
        frame, roles = self._table.frame, self._roles
        if "contract" in roles.chosen:
            names = [roles.chosen["contract"]] if roles.has("contract") else []
        else:
            others = [name for name, kind in frame.dtypes.items() if kind.kind in "OU"]
            others = [name for name in others if not str(name).endswith("_unused")]
            others = [] if roles.chosen.get("root", "") is None else others
            names = [roles.get("contract")] * roles.has("contract") + others
        return next((name for name in names if _symbols.holds_symbols(frame[name])), None)

    def contract_names(self, name: Any) -> Any:
        """Identifiers as text, with option symbols in one spelling."""
        if self.symbols is not None and name == self._name:
            return self.symbols.names()
        return Labels.of(self._table.frame[name]).column()

    def order_shown(self, expiry: DateColumn | None) -> bool | None:
        """Whether the day comes first in the expiries, going by the symbols."""
        if self.symbols is None or expiry is None:
            return None
        return expiry.order_nearest(self.symbols.expiry[self.symbols.codes])

    def given(self, option: str) -> Any:
        """The date or time in ``time=`` or ``expiry=``."""
        given = self._options["time"] if option == "time" else self._options["expiry"]
        time = NAT
        if isinstance(given, str | int | datetime.date | np.datetime64):
            time = _titles.one_date(given, self._options["dayfirst"], self.timezone)
        if np.isnat(time):
            raise SpecificationError(
                f"{option}={given!r} is not one clear date. Write it on the exchange's clock, like "
                '"2024-01-31" or "2024-01-31 15:45"; a time in UTC needs timezone= too.'
            )
        return time

    def fill_time(self, frame: pd.DataFrame, dayfirst: bool | None, *, has_clock: bool) -> None:
        given, table = self._options["time"], self._table
        if given is not None and not has_clock and not is_clock_option(given):
            self._fill_with_option(frame, "time")
        elif "time" not in frame:
            time = _titles.time_in_title(table, dayfirst, self.timezone)
            if time is not None:
                frame["time"] = np.full(len(frame), time)
                table.notes.append(f"The time, {frame['time'].max()}, is the title's.")
        clock = given if is_clock_option(given) else self._layout.clock
        if clock is None or "time" not in frame:
            return
        if is_intraday(frame):
            if clock is given and not marks_of(frame).get("clock"):
                raise SpecificationError(
                    f'time="{given}" is for quotes that have only a date, but these have their '
                    "own times of day. Leave it out."
                )
            return
        days, since = times(frame, "time"), time_of_day("time", str(clock))
        frame["time"] = days + since
        mark(frame, clock=True)
        table.notes.append(f"The quotes are those of {clock}.")
        if clock is not given and (early := _calendar.is_half_day(days)).any():
            shorter = time_of_day("", CLOSE) - time_of_day("", HALF_DAY_CLOSE)
            frame["time"] = days + since - shorter * early
            note(frame, f"On a half day the quotes of {clock} are taken three hours earlier.")

    def _fill_with_option(self, frame: pd.DataFrame, option: str) -> None:
        if option in frame and frame[option].nunique() > 1:
            what = "quote date" if option == "time" else option
            raise SpecificationError(
                f"{option}= is for a chain with no {what}, but this data has its own times. Leave "
                f'it out, or set them aside with columns={{"{option}": None}}.'
            )
        frame[option] = np.full(len(frame), self.given(option))

    def fill_contracts(self, frame: pd.DataFrame, dayfirst: bool | None) -> None:
        """What the options, the symbols or the title say and no column does."""
        table, chosen = self._table, self._roles.chosen
        if self._options["expiry"] is not None:
            self._fill_with_option(frame, "expiry")
        stated = [role for role in _IN_SYMBOLS if role in frame]
        wanted = [role for role in _IN_SYMBOLS if role not in frame]
        wanted += ["underlying"] * ("underlying" not in frame and "underlying" not in chosen)
        if self.symbols is not None:
            for role, values in self.symbols.terms(table, self._name, wanted).items():
                frame[role] = values
            if wanted:
                table.notes.append(f"The option symbols give the {in_words(wanted)}.")
            if self._options["expiry"] is not None:
                stated.remove("expiry")
            if not self._seen:
                _contracts.check_symbols(frame, table, self._name, self.symbols, stated)
        elif "contract" not in frame and {"root", "expiry", "strike"} <= set(frame.columns):
            frame["contract"] = _symbols.contracts_from_roots(frame)
            if "underlying" in wanted:
                frame["underlying"] = _symbols.underlyings_of_roots(Labels.of(frame["root"]))
        if "expiry" in frame or "maturity" in frame or self._roles.has("days"):
            return
        if (expiry := _titles.expiry_in_title(table, dayfirst)) is not None:
            frame["expiry"] = np.full(len(frame), expiry)
            note(frame, f"The expiry, {str(expiry)[:10]}, is from the file's title or name.")

    def apply_conventions(self, frame: pd.DataFrame, size: Floats | None) -> None:
        """Leave out the contracts on something else, and find when the others end."""
        options, roots = self._options, None
        if "root" in frame and not self._seen:
            roots = Labels.of(frame["root"])
        elif self.symbols is not None:
            roots = self.symbols.roots()
        market = options["market"] or marks_of(frame).get("market") or self._layout.market
        if market is None and roots is not None:
            by_symbols = None if "root" in frame or self.symbols is None else self.symbols.market
            market = "us" if US_INDEX_ROOTS.intersection(roots.names) else by_symbols
        if options["keep_adjusted"]:
            let_in(frame, _contracts.ADJUSTED)
            mark(frame, adjusted=True)
        elif not marks_of(frame).get("adjusted"):
            self._leave_out_adjusted(frame, roots, size, listed=market == "us")
        if {"time", "expiry"} <= set(frame.columns) and "maturity" not in frame:
            morning = self._mornings(frame, roots, market)
            _ends.set_ends(frame, market, morning, options["timezone"])
        if market is not None:
            mark(frame, market=market)
        if roots is not None:
            mark(frame, symbols=True)
        style = self._roles.first("style")
        styles = [] if style is None else first_texts(self._table.frame[style])
        if {text.upper() for text in styles} in ({"A"}, {"AMERICAN"}):
            note(frame, 'The data says that these are American options; see pricer="american".')

    def _leave_out_adjusted(
        self, frame: pd.DataFrame, roots: Labels | None, size: Floats | None, *, listed: bool
    ) -> None:
        # Weekly options on futures number their roots, as in EW1.
        on_future = self._options["forward"] is not None or "forward" in frame
        if roots is not None and (listed or not on_future):
            stated = frame["underlying"] if self._roles.has("underlying") else None
            _contracts.leave_out_adjusted(frame, roots, stated, listed=listed)
        if (name := self._roles.first("nonstandard")) is not None:
            _contracts.leave_out_flagged(frame, Labels.of(self._table.frame[name]))
        if size is not None:
            _contracts.leave_out_odd_sizes(frame, size, listed=listed)

    def _mornings(
        self, frame: pd.DataFrame, roots: Labels | None, market: str | None
    ) -> Bools | None:
        """Which rows settle at the open: by a flag, else by root. None if nothing says."""
        if (name := self._roles.first("am_settlement")) is None:
            return self._mornings_by_name(frame, roots, market)
        flags = Labels.of(self._table.frame[name])
        morning = flags.among(MORNING_WORDS, fold=True)
        unsaid = ~(morning | flags.among(EVENING_WORDS, fold=True))
        by_name = self._mornings_by_name(frame, roots, market) if unsaid.any() else None
        return morning if by_name is None else morning | (unsaid & by_name)

    def _mornings_by_name(
        self, frame: pd.DataFrame, roots: Labels | None, market: str | None
    ) -> Bools | None:
        if market != "us" or self._seen:
            return None
        if roots is not None:
            return _ends.mornings_by_root(roots, times(frame, "expiry"))
        if "underlying" not in frame:
            return None
        tickers = Labels.of(frame["underlying"])
        tickers = Labels(tickers.codes, [_symbols.bare(name) for name in tickers.names])
        morning = tickers.among(ALWAYS_MORNING)
        morning |= _ends.morning_weeklies(tickers, times(frame, "expiry"))
        if (tickers.among(MORNING_MONTHLIES) & ~morning).any():
            note(
                frame,
                "Nothing says which of these index options settle at the open, so all are taken "
                'to end at the close. For monthlies alone, pass expiry_time="09:30".',
            )
        return morning
