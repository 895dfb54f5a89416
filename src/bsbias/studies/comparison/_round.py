"""One period of the comparison: each model is fitted twice, and answers four questions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bsbias._options._surface import Loss
from bsbias._typing import Bools, Floats
from bsbias.models.surface.periods._chain import Chain, Status, prepare
from bsbias.models.surface.periods._period import FitSettings, Period, fit_period
from bsbias.models.surface.periods._rows import ChainRows
from bsbias.models.surface.results._new_rows import with_carried_terms
from bsbias.models.surface.results._valuation import Valuation
from bsbias.studies.comparison._deltas import minimum_variance_delta
from bsbias.studies.comparison._entrants import IMPLIED_DELTA, LAST_VOLATILITY
from bsbias.studies.comparison._positions import Positions
from bsbias.studies.comparison._screen import hidden_rows, wild_quotes


@dataclass(frozen=True)
class Sheet:
    """A question about some rows, and the answers. An error is market − answer × exposure.

    For a hedge, the market is the option's gain, the answer a delta, and the exposure the
    underlying's gain. Otherwise the answer is a volatility or a price, and the exposure is 1.
    A ``wild`` row is answered, and not scored.
    """

    rows: ChainRows
    wild: Bools
    market: Floats
    exposure: Floats
    answers: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Round:
    """A period and its ``number`` among its underlying's scored ones, which is None if it is not.

    The ``later`` period is to be forecast, and options are ``held`` from one period to another.
    ``implied`` names the terms that the reader took from the prices, which a forecast may not use.
    """

    chain: Chain
    shared: FitSettings
    number: int | None = None
    later: Chain | None = None
    held: tuple[Chain, Chain] | None = None
    implied: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Outcome:
    """The fits to the whole period, each measure's sheet, and why any model gave no answer."""

    fits: dict[str, Period]
    sheets: dict[str, Sheet] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    positions: Positions | None = None


def play(game: Round, entrants: Mapping[str, FitSettings]) -> Outcome:
    chain, loss, american = game.chain, game.shared.loss, game.shared.american
    fits = {name: _fit(chain, settings) for name, settings in entrants.items()}
    if game.number is None:
        return Outcome(fits)
    found = Outcome(fits, positions=game.held and Positions.between(*game.held, american))

    def ask(
        measure: str, sheet: Sheet, answer: Callable[[Period], Floats], given: Mapping[str, Period]
    ) -> None:
        found.sheets[measure] = sheet
        for name, period in given.items():
            sheet.answers[name], failure = _attempt(answer, period, len(sheet.rows))
            if failure:
                found.failures.setdefault(name, failure)

    usable = chain.status == Status.FITTED
    sheet = _quoted(chain, usable, loss)
    ask("in_sample", sheet, partial(_same_period, sheet.rows, loss), fits)

    hidden = hidden_rows(chain, game.number)
    if (hidden & usable).any() and (~hidden & usable).any():
        # The forwards, the choice of quotes and the starting values are all found again.
        old = chain.staleness
        staleness = replace(old, spot=old.spot[~hidden], stale=old.stale[~hidden])
        shown = prepare(chain.rows[~hidden], staleness, american)
        if (shown.status == Status.FITTED).any():
            sheet = _quoted(chain, hidden & usable, loss)
            blind = {name: _fit(shown, settings) for name, settings in entrants.items()}
            ask("held_out", sheet, partial(_same_period, sheet.rows, loss), blind)

    if game.later is not None:
        sheet = _quoted(game.later, game.later.status == Status.FITTED, loss)
        known = Period(chain, game.shared)
        ahead = Valuation.of(known, with_carried_terms(known, sheet.rows, set(game.implied)))
        ask("next", sheet, lambda period: _value(replace(ahead, period=period), loss), fits)
        sheet.answers[LAST_VOLATILITY] = _last_volatility(ahead, loss)

    if held := found.positions:
        sheet = Sheet(held.closing, held.wild, held.option_gain, held.underlying_gain)
        terms = held.moneyness, held.opening.maturity
        ask("hedging", sheet, lambda fit: held.shares(minimum_variance_delta(fit, *terms)), fits)
        sheet.answers[IMPLIED_DELTA] = held.shares(held.call_delta)
    return found


def _fit(chain: Chain, settings: FitSettings) -> Period:
    try:
        return fit_period(chain, settings)
    except Exception as error:  # a user's own function may raise anything
        return Period(chain, settings, failure=f"{type(error).__name__}: {error}")


def _attempt(answer: Callable[[Period], Floats], period: Period, count: int) -> tuple[Floats, str]:
    """A model's answers, and the reason if any is missing."""
    if period.fit is None:
        return np.full(count, np.nan), period.failure
    try:
        with np.errstate(all="ignore"):
            values = answer(period)
    except Exception as error:
        return np.full(count, np.nan), f"{type(error).__name__}: {error}"
    finite = np.isfinite(values)
    return np.where(finite, values, np.nan), "" if finite.all() else "it gave no finite price"


def _quoted(chain: Chain, chosen: Bools, loss: Loss) -> Sheet:
    market = chain.volatility if loss == "volatility" else chain.rows.price
    wild = wild_quotes(chain)[chosen]
    return Sheet(chain.rows[chosen], wild, market[chosen], np.ones(len(wild)))


def _value(valuation: Valuation, loss: Loss) -> Floats:
    return valuation.volatility if loss == "volatility" else valuation.price


def _same_period(rows: ChainRows, loss: Loss, period: Period) -> Floats:
    chain = period.chain
    forward = rows.forward * np.exp(chain.basis(rows.maturity))
    return _value(Valuation(period, rows, forward, rows.spot * np.exp(chain.basis.values[0])), loss)


def _last_volatility(ahead: Valuation, loss: Loss) -> Floats:
    """The forecast that each strike and expiry keeps its implied volatility, where it had one."""
    chain, rows = ahead.period.chain, ahead.rows
    usable = np.flatnonzero((chain.status == Status.FITTED) & ~wild_quotes(chain))
    usable = usable[np.argsort(chain.rows.time[usable], kind="stable")]
    place = rows.places_in(chain.rows[usable])
    twin = replace(rows, is_put=~rows.is_put).places_in(chain.rows[usable])
    place = np.where(place >= 0, place, twin)
    values = chain.volatility[usable[place]]
    return np.where(place >= 0, values if loss == "volatility" else ahead.price_at(values), np.nan)
