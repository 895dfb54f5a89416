"""Other ways to read the same rows, each with the options that would read them so."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bsbias.data._conventions import TIME_UNITS
from bsbias.data.files._table import Labels
from bsbias.data.parsing._frame import YEAR, marks_of, numbers, times
from bsbias.data.sample.plausibility._probe import FEWEST, Probe, median, medians
from bsbias.data.sample.plausibility._traces import OVER_252

_POWERS = (1e-3, 1e-2, 0.1, 1e-4, 10.0, 100.0, 1e3)
_SPLITS = (1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 20.0, 0.5, 0.25, 0.2)
_OF_SIZE = {"price", "ceiling", "volatility", "parity"}
_NEAR = 0.15  # of the spot
_HIGH_RATE = 0.08
_MOST_COLUMNS = 40
_NOT_PRICES = {"price", "bid", "ask", "strike", "spot", "forward", "rate", "maturity", "volume"}
_NOT_PRICES |= {"dividend_yield", "dividend", "quoted_spot", "quoted_forward"}


@dataclass(frozen=True)
class Cure:
    """The ``cause`` in words, the ``options`` that undo it if any do, and the rows read so.

    A ``rare`` cause needs better evidence than a common one.
    """

    cause: str
    options: dict[str, Any]
    probe: Probe
    rare: bool = False

    def then(self, other: Cure) -> Cure:
        options = self.options | other.options
        for name in self.options.keys() & {"scale", "columns"}:
            options[name] = self.options[name] | other.options.get(name, {})
        return Cure(
            f"{self.cause}; and {other.cause}", options, other.probe, self.rare or other.rare
        )

    @property
    def call(self) -> str:
        """The options as they would be typed."""
        typed = (f"{n}={json.dumps(v, ensure_ascii=False)}" for n, v in self.options.items())
        return " and ".join(typed).replace(": null", ": None")


def _scale(probe: Probe, role: str, factor: float, unit: str | None = None) -> dict[str, Any]:
    """The ``scale=`` for a further factor; empty for values that an option gave, not a column."""
    marks = marks_of(probe.frame)
    given = set(marks.get("options", ()))
    if {"rate": {"rate", "rate_quote"}, "dividend_yield": {"dividends"}}.get(
        role, {role} - {"price"}
    ) & given:
        return {}
    earlier = marks.get("scaled", {}).get(role, 1.0)
    total = float(f"{earlier * factor:.6g}")
    return {
        "scale": {
            role: unit
            if unit and earlier == 1
            else int(total)
            if total >= 1 and total % 1 == 0
            else total
        }
    }


def _source(probe: Probe, role: str) -> Any:
    """The user's own name for a role's column."""
    return marks_of(probe.frame).get("sources", {}).get(role, role)


def _times(factor: float) -> str:
    return f"{1 / factor:,.0f} times too large" if factor < 1 else f"{factor:,.0f} times too small"


def carry_cures(probe: Probe) -> Iterator[Cure]:
    """Readings that change the forward or the discount, and leave the quotes as they are."""
    frame, given = probe.frame, marks_of(probe.frame).get("options", ())
    if "forward" not in frame:
        source = _source(probe, "spot")
        options: dict[str, Any] = {} if "spot" in given else {"columns": {"forward": source}}
        how = "" if options else ", and so belongs in forward= and not in spot="
        cause = f"the spot is a forward or a futures price{how}"
        yield Cure(cause, options, replace(probe, on_forward=True))
    if probe.rate.any():
        options = {} if "rate_quote" in given else {"rate_quote": "percent"}
        if "rate" in marks_of(frame).get("scaled", {}):
            options = _scale(probe, "rate", 0.01)
        cause = "the rate is in percent (divide it by 100)"
        yield Cure(cause, options, replace(probe, rate=probe.rate / 100))
        cause, options = "the rate is in basis points", _scale(probe, "rate", 1e-4, "basis points")
        if np.abs(probe.rate).max() > 1:
            yield Cure(cause, options, replace(probe, rate=probe.rate / 1e4), rare=True)
    if 0 < np.abs(probe.rate).max() < 0.0025:
        cause = "the rate has been divided by 100 once too often"
        options = {"rate_quote": "decimal"} if "rate_quote" in given else _scale(probe, "rate", 100)
        yield Cure(cause, options, replace(probe, rate=probe.rate * 100))
    if probe.payout.any() and "forward" not in frame:
        options = _scale(probe, "dividend_yield", 0.01, "percent") or {"dividend_quote": "percent"}
        cause = "the dividend yield is in percent (divide it by 100)"
        yield Cure(cause, options, replace(probe, payout=probe.payout / 100))
    if "maturity" in frame:
        yield from _maturity_cures(probe)
    rows, discounts = probe.parity_discounts
    if len(rows) >= FEWEST and (discounts > 0).all():
        rate = median(-np.log(discounts) / probe.maturity[rows])
        given_rate = median(probe.rate)
        # Early exercise passes for a lower rate, so only a high one is doubted on that ground.
        too_high = given_rate > _HIGH_RATE and rate < given_rate - 0.02
        if (too_high or rate > given_rate + 0.02) and -0.02 < rate < 1:
            cause = f"the rate is wrong: put-call parity gives {rate:.1%}, and not {given_rate:.1%}"
            yield Cure(
                cause, {"rate": "implied"}, replace(probe, rate=np.full(len(probe.rate), rate))
            )


def _maturity_cures(probe: Probe) -> Iterator[Cure]:
    if "expiry" in probe.frame and probe.time is not None:
        years = (times(probe.frame, "expiry")[probe.position] - probe.time) / YEAR
        if (years >= 0).all():
            cause = "the maturity is not in years (the dates can take its place)"
            dated = replace(probe, maturity=np.maximum(years, 0.25 / 365))
            yield Cure(cause, {"columns": {"maturity": None}}, dated)
        return
    if marks_of(probe.frame).get("from_days"):
        cause = "the column of days to expiry holds years"
        options = {"columns": {"maturity": marks_of(probe.frame)["from_days"]}}
        yield Cure(cause, options, replace(probe, maturity=probe.maturity * 365))
        return
    days = {unit: 365 * factor * probe.maturity for unit, factor in TIME_UNITS.items()}
    whole = [unit for unit in days if np.allclose(days[unit], days[unit].round(), atol=0.01)]
    # The right unit gives whole days, unless the column has whole numbers of another.
    usual = whole if whole and "days" not in whole else ["days", "trading days", "months"]
    for unit, factor in TIME_UNITS.items():
        cause = f"the maturity is in {unit} (divide it by {1 / factor:.4g})"
        options = _scale(probe, "maturity", factor, unit)
        if options == {"scale": {"maturity": "days"}}:  # that role also counts to the close
            options = {"columns": {"days": _source(probe, "maturity")}}
        yield Cure(cause, options, replace(probe, maturity=days[unit] / 365), unit not in usual)
    if probe.counts_down(OVER_252, over_weekends=True):
        cause = "the maturity is calendar days divided by 252"
        options = _scale(probe, "maturity", OVER_252)
        yield Cure(cause, options, replace(probe, maturity=probe.maturity * OVER_252))
    cause = "the maturity has been divided by 365 once too often"
    options = _scale(probe, "maturity", 365)
    yield Cure(cause, options, replace(probe, maturity=probe.maturity * 365))


def _rescaled(probe: Probe, factor: Any) -> Probe:
    return replace(
        probe, price=probe.price * factor, bid=probe.bid * factor, ask=probe.ask * factor
    )


def kind_cures(probe: Probe) -> Iterator[Cure]:
    """Readings that change which rows are puts."""
    frame, marks = probe.frame, marks_of(probe.frame)
    other = probe.requoted(~probe.is_put, probe.price)
    if "kind" not in frame:
        yield Cure("the rows are puts", {"kinds": "put"}, other)
        cause = "the rows with strikes under the spot are puts, so the data needs a column 'kind'"
        yield Cure(cause, {}, probe.requoted(probe.strike < probe.spot, probe.price))
    elif "kinds" in marks.get("options", ()):
        yield Cure("kinds= has calls and puts the wrong way round", {}, other)
    else:
        yield Cure("calls and puts are swapped", {"kinds": {"call": "put", "put": "call"}}, other)


def quote_cures(probe: Probe, topics: Collection[str]) -> Iterator[Cure]:
    """Readings that change the kinds, the prices, or the units of money.

    ``topics`` are those of the traces to remove. Tiny prices far from the money break no rule, so
    prices are changed only if some are near it, and rescaled only for a trace of their size.
    """
    frame, marks = probe.frame, marks_of(probe.frame)
    yield from kind_cures(probe)
    mid = np.where((probe.bid > 0) & (probe.ask >= probe.bid), (probe.bid + probe.ask) / 2, np.nan)
    if np.count_nonzero(mid > 0) > np.count_nonzero(probe.price > 0) / 2:
        cause = "the price is stale, or is from the wrong column"
        yield Cure(cause, {"price": "mid"}, probe.requoted(probe.is_put, mid))
    level = "forward" if probe.on_forward else "spot"
    ratio = median(probe.strike / probe.spot)
    for factor in _POWERS:
        for role, values, after in (
            ("strike", probe.strike, ratio * factor),
            (level, probe.spot, ratio / factor),
        ):
            if 0.3 < after < 3 and not ("forward" in frame and role == "spot"):
                cause = f"the {role} is {_times(factor)} (strike and {level} need the same units)"
                changed: Any = {"strike" if role == "strike" else "spot": values * factor}
                yield Cure(cause, _scale(probe, role, factor), replace(probe, **changed))
    if not (probe.price > 0).any():
        return
    for factor in _SPLITS if np.isnan(probe.gap) and "forward" not in frame else ():
        cause = f"the spot is adjusted for a later split, and traded at {factor:g} times this"
        split = replace(probe, spot=probe.spot * factor)
        if split.misfit < 0.5:
            yield Cure(cause, _scale(probe, "spot", factor), split, rare=True)
    if not (np.abs(probe.forward_value) < _NEAR * probe.net_spot).any():
        return
    sized = not _OF_SIZE.isdisjoint(topics)
    if sized and "quoted_in" not in marks.get("options", ()):
        cause = "the prices are in the underlying, as for bitcoin (multiply them by the spot)"
        worth = probe.net_spot if probe.on_forward else probe.spot
        yield Cure(cause, {"quoted_in": "underlying"}, _rescaled(probe, worth))
    for factor in _POWERS if sized else ():
        cause = f"the prices are {_times(factor)} (they must be per share, in the spot's units)"
        yield Cure(cause, _scale(probe, "price", factor), _rescaled(probe, factor))
    names = [n for n, kind in frame.dtypes.items() if kind.kind == "f" and n not in _NOT_PRICES]
    for name in [name for name in names if isinstance(name, str)][:_MOST_COLUMNS]:
        values = numbers(frame, name)[probe.position]
        if (usable := (values > 0) & (values < np.inf)).mean() > 0.5:
            other = probe.requoted(probe.is_put, np.where(usable, values, np.nan))
            if values[usable].max() > 2 * values[usable].min():
                yield Cure(f"the price is in the column {name!r}", {"price": name}, other)


def with_implied_forwards(probe: Probe) -> Cure | None:
    """Each chain's forward from its own pairs; None if most chains have none."""
    code = probe.chains.code
    shift = medians(probe.parity_errors, code[probe.near_pairs[0]], len(code))[code]
    if np.isnan(probe.gap) or np.isnan(shift).mean() > 0.5 or not len(probe.chains.steps[0]):
        return None
    net = np.maximum(probe.net_spot + np.nan_to_num(shift), 1e-6 * probe.spot)
    cause = "the spot is stale or adjusted for a split, or the stock is very costly to borrow"
    return Cure(
        cause, {"forward": "implied"}, replace(probe, spot=net / probe.discount, on_forward=True)
    )


def column_of_underlyings(probe: Probe) -> Cure | None:
    """The column with the fewest values that leaves one spot to each value and day."""
    found = []
    days = probe.time.astype("datetime64[D]").view(np.int64)
    level = pd.Series(np.log(probe.spot))
    for name, column in probe.frame.take(probe.position).items():
        if (
            isinstance(name, str)
            and column.dtype.kind in "OUiub"
            and name not in ("kind", "contract")
        ):
            codes = Labels.of(column).codes
            spots = level.groupby([codes, days])
            one = (spots.transform("max") - spots.transform("min") < 0.05).mean() > 0.9
            if one and 1 < len(set(codes)) <= len(codes) / FEWEST:
                found.append((len(set(codes)), name, codes))
    if not found:
        return None
    _, name, codes = min(found, key=lambda each: each[0])
    cause = f"the column {name!r} names several underlyings, which need a fit each"
    return Cure(cause, {"columns": {"underlying": name}}, replace(probe, name=codes))
