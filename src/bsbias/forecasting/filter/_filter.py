"""Take quotes in, round after round, and answer each row from what was known before it.

A round is one period. Scattered trades are pooled into rounds of 16 quotes or half an hour, for
speed; carry is always from the contract's very last quote. The latest round stays open, since
more quotes may join it. Where a round ends depends on no later quote and on no question, so the
answers are the same however the rows are batched.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bsbias._progress import progress_bar
from bsbias._typing import Bools, Floats, Ints
from bsbias.forecasting._rows import DAY, Rows
from bsbias.forecasting.filter import _terms
from bsbias.forecasting.filter._learner import Learner, Predictions
from bsbias.forecasting.filter._learning import Prior
from bsbias.forecasting.filter._market import NOTES, Market, Notes, View

_AHEAD, _MARKS = Prior.of(_terms.AHEAD), Prior.of(_terms.MARKS)
_ROUND_ROWS, _ROUND_TIME = 16, DAY // 48
# Marks are learned by hiding one of this many folds; all in turn until enough rows were hidden.
_FOLDS, _ENOUGH = 5, 600
_LARGE, _EVERY = 100, 4  # after that, smaller rounds are too slow to learn from but one in four
_SLACK_MEMORY = 0.995  # a round; prices under the floor are rare, so are long remembered
_RECENT = 200  # rounds; what is learned fades by 1% in each
_GRACE = 7  # days that a contract outlives its maturity, which may count business days


@dataclass(frozen=True)
class Settings:
    """Whether the underlying is a future, exercise is early, and marks may be asked for."""

    on_future: bool
    american: bool
    marks: bool = True


@dataclass(frozen=True)
class Knowledge:
    """All that is learned of the market as a whole.

    ``slack`` is how far its quotes have lately gone under the floor, as a share of the spot.
    """

    market: Market
    ahead: Learner
    marks: Learner
    slack: Floats

    @classmethod
    def opening(cls, rows: Rows) -> Knowledge:
        ahead = Learner.blank(_AHEAD, _terms.AHEAD_RISKS)
        marks = Learner.blank(_MARKS, _terms.MARK_RISKS)
        return cls(Market.opening(rows), ahead, marks, np.zeros(()))

    def _bounds(self, rows: Rows, settings: Settings, slack: Floats) -> tuple[Floats, Floats]:
        floor, ceiling = rows.bounds(settings.american)
        lowest = np.fmin(np.maximum(floor - slack * rows.spot, 0), rows.carry)
        return lowest, np.maximum(ceiling, lowest)

    def _slack(self, rows: Rows, settings: Settings) -> Floats:
        under = (rows.bounds(settings.american)[0] - rows.price) / rows.spot
        return np.array(max(_SLACK_MEMORY * float(self.slack), float(under.max(initial=0))))

    def forecast(self, view: View, settings: Settings) -> tuple[Predictions, _terms.Proposal]:
        proposal = _terms.ahead(self.market, view)
        bounds = self._bounds(view.rows, settings, self.slack)
        answers, new = self.ahead.answer(view, proposal, _AHEAD, bounds), ~view.known
        if new.any():  # their forecast is the surface's, and so is its standard error
            slopes = view.place[new].slopes(view.vega[new], view.shares[new])
            variances = np.einsum("ij,ij->i", slopes @ self.market.surface.covariance, slopes)
            most = answers[new].half_width(0.05) / 2
            answers.se_mean[new] = np.minimum(np.sqrt(np.maximum(variances, 0)), most)
        return answers, proposal

    def mark(
        self, quoted: View, view: View, forecast: Floats, settings: Settings
    ) -> tuple[Predictions, _terms.Proposal]:
        proposal = _terms.mark(self.market, quoted, view, forecast)
        bounds = self._bounds(view.rows, settings, self._slack(quoted.rows, settings))
        return self.marks.answer(view, proposal, _MARKS, bounds), proposal

    def practised(self, view: View, forecast: Floats, settings: Settings) -> Knowledge:
        """After marking some of these quotes from the others."""
        count, rounds, known = len(view.rows), int(self.market.rounds), self
        early = self.marks.seen < _ENOUGH
        if count < 2 or not (early or count >= _LARGE or rounds % _EVERY == 0):
            return self
        folds = np.random.default_rng(rounds).permutation(count) % _FOLDS
        for fold in range(min(_FOLDS, count) if early and count >= 2 * _ROUND_ROWS else 1):
            hidden = view[folds == fold]
            answers, proposal = known.mark(
                view[folds != fold], hidden, forecast[folds == fold], settings
            )
            errors = hidden.rows.price - answers.mean
            known = replace(known, marks=known.marks.updated(hidden, proposal, _MARKS, errors))
        return known

    def updated(
        self,
        view: View,
        proposal: _terms.Proposal,
        forecast: Floats,
        moved: Floats,
        settings: Settings,
    ) -> tuple[Knowledge, Notes]:
        """After a round of rows that all have prices. ``moved`` is the forecast in hindsight."""
        found, errors = self.market.read(view), view.rows.price - forecast
        market, notes = self.market.updated(view, found, errors * (view.known & ~found.bad))
        ahead, good = self.ahead, ~found.bad
        if self.market.rounds:
            ahead = ahead.updated(view, proposal, _AHEAD, errors, good)
        view, forecast = view[good], moved[good]
        marks = self.practised(view, forecast, settings).marks if settings.marks else self.marks
        return Knowledge(market, ahead, marks, self._slack(view.rows, settings)), notes


def _closings(times: Ints, first: bool) -> Ints:
    """For rising times of quotes, the earliest time that is after each round."""
    closings, start = [], 0
    while start < len(times):
        closing = times[start] + (1 if first and not start else _ROUND_TIME)
        if start + _ROUND_ROWS <= len(times):
            closing = min(closing, times[start + _ROUND_ROWS - 1] + 1)
        closings.append(closing)
        start = int(np.searchsorted(times, closing))
    return np.array(closings, dtype=np.int64)


@dataclass(frozen=True)
class Filter:
    """``book`` has each live contract's latest quote before the ``open`` round, with its notes."""

    knowledge: Knowledge
    book: Rows
    notes: Notes
    open: Rows

    @classmethod
    def blank(cls, rows: Rows) -> Filter:
        """Before any quote. The rows give only the arrays' types."""
        return cls(Knowledge.opening(rows[:1]), rows[:0], np.zeros(0, NOTES), rows[:0])

    @classmethod
    def having_seen(cls, rows: Rows, settings: Settings) -> Filter:
        """After linked rows with prices. Those before the last `_RECENT` rounds give only carry."""
        closings, start = _closings(np.sort(rows.time), True), cls.blank(rows)
        if len(closings) > _RECENT:
            old = rows.time < closings[-_RECENT - 1]
            live = rows[old & (rows.end + _GRACE > rows.time.max() / DAY)]
            live, rows = live[np.argsort(-live.time, kind="stable")], rows[~old]
            book = live[np.unique(live.contracts(), return_index=True)[1]] if len(live) else live
            start = replace(start, book=book, notes=np.zeros(len(book), NOTES))
        return start.run(rows, settings)[0]

    @property
    def quotes(self) -> Rows:
        """The quotes that later rows continue from."""
        return Rows.joined([self.book, self.open])

    def run(
        self,
        rows: Rows,
        settings: Settings,
        marked: Bools | None = None,
        progress: bool | None = None,
    ) -> tuple[Filter, Predictions]:
        """Answer linked rows, none earlier than the open round, and learn from those with prices.

        The ``marked`` rows may use the quotes of their own period; no other row does. A row with
        nothing before it has no answer. The new filter is of use only if all had prices.
        """
        held, fresh = len(self.book), Rows.joined([self.open, rows])
        order = np.lexsort((fresh.contracts(), fresh.time))
        table = Rows.joined([self.book, fresh[order]])
        asked = np.zeros(len(table), dtype=bool)
        if marked is not None:
            asked[held:] = np.append(np.zeros(len(self.open), dtype=bool), marked)[order]
        contracts, observed, times = table.contracts(), table.observed, table.time[held:]
        notes = np.zeros(contracts.max() + 1, NOTES)
        latest = np.full(len(notes), -1)
        notes[contracts[:held]], latest[contracts[:held]] = self.notes, np.arange(held)

        known, answers = self.knowledge, Predictions.blank(len(table))
        closings = _closings(times[observed[held:]], not known.market.rounds)
        edges = np.unique([0, *np.searchsorted(times, closings), len(times)]) + held
        rounds = list(pairwise(edges.tolist()))
        for start, stop in progress_bar(rounds, "forecaster", progress):
            part, codes, seen = table[start:stop], contracts[start:stop], observed[start:stop]
            if not known.market.rounds and seen.any():
                known = Knowledge.opening(part[seen].in_hindsight())
            before = table[np.where(latest[codes] < 0, np.arange(start, stop), latest[codes])]
            market, later = known.market, part.in_hindsight()
            earlier = before.in_hindsight(), notes[codes], settings.on_future
            ahead = market.view(part, *earlier)
            view = ahead if later is part else market.view(later, *earlier)
            found, proposal = known.forecast(ahead, settings)
            if market.rounds:
                answers.fill(slice(start, stop), found)
            # Marks know the period's own forward, so they move the forecast ahead to that.
            moved = found.mean + (view.value - ahead.value)
            for time in np.intersect1d(part.time[asked[start:stop]], part.time[seen]):
                wanted, quoted = asked[start:stop] & (part.time == time), seen & (part.time <= time)
                ready = known.practised(view[quoted], moved[quoted], settings)
                marks = ready.mark(view[quoted], view[wanted], moved[wanted], settings)[0]
                answers.fill(start + np.flatnonzero(wanted), marks)
            if stop < len(table) and seen.any():
                parts = view[seen], proposal[seen], found.mean[seen], moved[seen]
                known, notes[codes[seen]] = known.updated(*parts, settings)
                latest[codes[seen]] = start + np.flatnonzero(seen)

        live = np.flatnonzero((latest >= 0) & (table.end[latest] + _GRACE > times[-1] / DAY))
        after = Filter(known, table[latest[live]], notes[live], table[np.arange(*rounds[-1])])
        return after, answers[held + np.argsort(order)[len(self.open) :]]
