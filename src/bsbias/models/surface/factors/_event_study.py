"""The results of an event study of the factors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bsbias._summary import Summary, Table, listing
from bsbias._tables._block import Block
from bsbias._tables._table import JournalTable
from bsbias._typing import check_count
from bsbias.inference.long_run._estimates import holm
from bsbias.models.surface.factors._abnormal import FEWEST_OTHERS, Abnormal, abnormal_changes
from bsbias.models.surface.factors._events import Events
from bsbias.models.surface.factors._measure import FACTORS, SHAPE, WORDS
from bsbias.models.surface.factors._regression import check_alpha
from bsbias.models.surface.factors._series import FactorSeries, chosen_factors
from bsbias.models.surface.factors._term_table import TermTable
from bsbias.models.surface.factors._timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHOD = (
    "An abnormal change is the change over the window, less the mean of such changes at other "
    "times. Its test ranks it among those, each scaled by the size of the changes near it."
)
_MOST_ROWS = 12


class EventStudy:
    """What `SurfaceResults.event_study` returns. Each Series has an entry for each factor.

    Attributes
    ----------
    params : Series
        The mean abnormal change over the window.
    bse : Series
        Its standard deviation if the events did nothing. The tests do not assume normality.
    pvalues : Series
    window : tuple of int
    nobs : int
        The events that were studied. One for several underlyings counts once for each.
    left_out : dict
        The other events, by reason.
    """

    def __init__(self, series: FactorSeries, timeline: Timeline, events: Events) -> None:
        self._series, self._timeline, self._events = series, timeline, events
        self.window, self.nobs = events.placed.window, len(events.dates)
        self.left_out = {reason: list(own) for reason, own in events.left_out.items()}
        self._found = {name: self._changes(name, *self.window) for name in FACTORS}
        self.params, self.bse, self.pvalues = map(self._by_factor, ("value", "se", "pvalue"))

    def __repr__(self) -> str:
        return f"<EventStudy: {self.nobs:,} events, window {self.window}>"

    def _changes(self, name: str, first: int, last: int) -> Abnormal:
        values = self._series.values[name].to_numpy()[self._events.rows]
        return abnormal_changes(values, self._events.placed, first, last)

    def _by_factor(self, attribute: str) -> pd.Series:
        return pd.Series({name: getattr(found, attribute) for name, found in self._found.items()})

    @property
    def problems(self) -> list[str]:
        """The events that were left out, and why a factor has no test. Empty if neither occurs."""
        problems = [f"Events left out ({self._events.account()})."] if self.left_out else []
        untested = self.pvalues.isna() & self.params.notna()
        if untested.any():
            length = self.window[1] - self.window[0] + 1
            problems.append(
                f"There is no test for {listing(list(self.params.index[untested]))}. It takes a "
                f"factor that moves, and {FEWEST_OTHERS * length} like changes away from any "
                "event. With fewer, the change is given as it was, with no mean taken out."
            )
        absent = [name for name, found in self._found.items() if not found.count]
        if absent and len(absent) < len(FACTORS):
            problems.append(f"No event has {listing(absent)} both before and after it.")
        elif absent:
            problems += self._series.reasons()
        return problems

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The confidence intervals, with the lower ends in column 0 and the upper in column 1.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        DataFrame
        """
        check_alpha(alpha)
        margin = [found.margin(alpha) for found in self._found.values()]
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    @property
    def events(self) -> pd.DataFrame:
        """Each event's ``period``, and each factor's abnormal change with its own p-value."""
        record, rows = self._series.record, self._events.rows[self._events.placed.events]
        index: pd.Index = pd.DatetimeIndex(self._events.dates, name="event")
        if record.several:
            index = pd.MultiIndex.from_arrays([record.index.get_level_values(0)[rows], index])
        columns = {name: found.each for name, found in self._found.items()}
        columns |= {f"{name}_pvalue": found.each_pvalue for name, found in self._found.items()}
        return pd.DataFrame({"period": self._timeline.times[rows], **columns}, index)

    def path(self, factor: str, *, periods: int = 5, alpha: float = 0.05) -> pd.DataFrame:
        """A factor's mean abnormal level round the events, from the period before the window.

        Parameters
        ----------
        factor : str
        periods : int
            How far to go beyond each end of the window.
        alpha : float

        Returns
        -------
        DataFrame
            By period from the event: the ``abnormal`` level, the ``margin`` that it exceeds with
            a chance of ``alpha`` if the events did nothing, and the ``events`` behind it. Where
            other periods are too few for a margin, the level is the plain change.
        """
        (factor,), (first, last) = chosen_factors(factor), self.window
        check_count("periods", periods, 0)
        check_alpha(alpha)
        periods, rows = min(periods, len(self._events.rows)), {}
        for at in range(first - max(periods, 1), last + periods + 1):
            if at == first - 1:
                rows[at] = (0.0, 0.0, self._found[factor].count)
                continue
            found = self._changes(factor, *((first, at) if at >= first else (at + 1, first - 1)))
            rows[at] = (found.value * (1 if at >= first else -1), found.margin(alpha), found.count)
        table = pd.DataFrame.from_dict(rows, "index", columns=["abnormal", "margin", "events"])
        return table.rename_axis("period")

    def plot(self, factors: str | Sequence[str] | None = None, *, periods: int = 5) -> Figure:
        """Plot each `path`, over the band that would hold it 95% of the time without the events.

        The line stops where other periods are too few to give a band.

        Parameters
        ----------
        factors : str or sequence of str, optional
            By default, those of level, skew, curvature and term_slope that were measured.
        periods : int
            As in `path`.

        Returns
        -------
        Figure
        """
        from bsbias._plots._factors import plot_paths

        names = chosen_factors(factors, self.params.notna())
        paths = {WORDS[name]: self.path(name, periods=periods) for name in names}
        title = f"Round {self._count_text()}, at {self._series.days:g} days"
        return plot_paths(paths, self.window, title)

    def _count_text(self) -> str:
        return "the event" if self.nobs == 1 else f"{self.nobs:,} events"

    def _frame(self, alpha: float) -> pd.DataFrame:
        ends = self.conf_int(alpha)
        columns = {"events": self._by_factor("count"), "change": self.params}
        columns |= {f"[{alpha / 2:g}": ends[0], f"{1 - alpha / 2:g}]": ends[1]}
        adjusted = pd.Series(holm(self.pvalues.to_numpy()), self.pvalues.index)
        table = pd.DataFrame(columns | {"pvalue": self.pvalues, "pvalue_holm": adjusted})
        return table[table["events"] > 0]

    def _notes(self) -> Iterator[str]:
        yield from self.problems
        yield _METHOD
        if self._events.daily:
            yield "The events have no time of day, so a period here is a day, by its last surface."
        if len(np.unique(self._events.placed.codes[self._events.placed.events])) < self.nobs:
            yield "Events in the same period count as one, since underlyings share shocks."

    def summary(self, alpha: float = 0.05) -> Summary:
        """The mean abnormal changes with their tests, and each event's own.

        Parameters
        ----------
        alpha : float
            For the confidence intervals.

        Returns
        -------
        Summary
        """
        facts: dict[str, object] = {"Events": self.nobs, "Window": "{} to {}".format(*self.window)}
        facts |= {"Maturity": f"{self._series.days:g} days", "Periods": len(self._events.rows)}
        frame = self._frame(alpha)
        formats = dict.fromkeys([*frame.columns[1:4], *FACTORS], "z.4f")
        tables: list[Table] = [TermTable(frame, "Mean abnormal change", formats)]
        if self.nobs > 1:
            each = self.events[list(SHAPE)].dropna(axis=1, how="all")[:_MOST_ROWS]
            each = each.rename(index=lambda label: str(label).removesuffix(" 00:00:00"))
            caption = "By event" + f": the first {_MOST_ROWS}" * (self.nobs > _MOST_ROWS)
            tables.append(Table(each, caption, formats))
        last = "Volatilities are fractions. Holm's p-values allow for looking at every factor."
        notes = [*self._notes(), last]
        return Summary("An event study of the factors", facts=facts, tables=tables, notes=notes)

    def table(
        self,
        *,
        caption: str = "Abnormal changes in the volatility surface",
        label: str | None = None,
    ) -> JournalTable:
        """The mean abnormal changes as a journal prints them.

        Parameters
        ----------
        caption, label : str, optional
            For the table's head, and for LaTeX to refer to it by.

        Returns
        -------
        JournalTable
        """
        frame, head = self._frame(0.05), "Abnormal change"
        frame = frame.assign(se=self.bse).rename(index=WORDS)
        values = frame[["change", "pvalue", "events"]].set_axis([head, "p-value", "Events"], axis=1)
        errors, pvalues = (frame[name].to_frame(head) for name in ("se", "pvalue"))
        block = Block(values, errors=errors, pvalues=pvalues, digits={head: 4, "p-value": 3})
        first = (
            "The factors are at {:g} days, and volatilities are fractions. The window is periods "
            "{} to {} from the event. Standard errors are in brackets."
        ).format(self._series.days, *self.window)
        return JournalTable([block], caption=caption, label=label, notes=[first, *self._notes()])
