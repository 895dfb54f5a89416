"""The traces that a misreading leaves, and that no market would."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsbias._typing import Floats, Ints
from bsbias.data._conventions import TIME_UNITS
from bsbias.data.parsing._frame import marks_of
from bsbias.data.sample._series import starts_of
from bsbias.data.sample.plausibility._probe import FEWEST, Probe, median

FEWEST_PRICES = 8  # fewer can all be odd by chance
PARITY_HOLDS = 0.04  # a gap that spreads and early exercise can leave
OVER_252 = 252 / 365  # undoes calendar days that were divided by a year of trading days
_VOLATILITIES = (0.015, 5.0)
_LEAST_ON_FORWARDS = 0.001  # futures on short rates move far less than any spot
_CLEARLY = 0.01  # of the spot, under the floor
_OTHER_STOCK = 1.08  # the ratio of two spots that no one time has
_MONEY = (
    "Prices must be in the spot's currency, and each put must be marked as one. Or is the spot "
    "another stock's, or adjusted for a later split?"
)
_IN_PERCENT = {
    "rate": 'pass rate_quote="percent".',
    "dividend_yield": 'pass scale={"dividend_yield": "percent"}. Cash dividends go in dividends=, '
    "as amounts by ex-date.",
}
_IN_DAYS = 'It must be in years; if in days, divide it by 365 with scale={"maturity": "days"}.'
_KINDS = "Check which column holds the price, and which rows are calls."


@dataclass(frozen=True)
class Trace:
    """The ``evidence`` in words, and ``advice`` for when no cure is found.

    A ``fatal`` trace is one that no data can rightly have.
    """

    topic: str
    evidence: str
    advice: str
    fatal: bool = False


def traces(probe: Probe) -> list[Trace]:
    """Every trace in these rows, with the gravest first."""
    found = [*_units(probe), *_price_units(probe)]
    if np.count_nonzero(probe.price > 0) >= FEWEST_PRICES:
        for look in (
            _twins,
            _outside_quotes,
            _wrong_way,
            _low_spot,
            _bounds,
            _parity_rate,
            _volatility,
        ):
            found += look(probe)
    return sorted(found, key=lambda trace: not trace.fatal)


def _typical(
    probe: Probe, values: Floats, limits: tuple[float, float], topic: str, words: str, advice: str
) -> Iterator[Trace]:
    """A trace if the median of ``values`` is over the first limit, and fatal over the second."""
    rows = np.flatnonzero(~np.isnan(values))
    if len(rows):
        row = rows[np.argpartition(values[rows], len(rows) // 2)[len(rows) // 2]]
        if values[row] > limits[0]:
            evidence = f"{words.format(values[row])}, as in {probe.label(row)}."
            yield Trace(topic, evidence, advice, values[row] > limits[1])


def percentages(name: str, size: float, row: str) -> Iterator[Trace]:
    """A trace if the largest rate or yield is too large for a decimal."""
    if size > 0.25:
        evidence = f"Column {name!r} looks like percentages: its size is {size:g} in {row}."
        advice = "It must be a decimal (0.04 for 4%); if it is in percent, divide it by 100, or "
        yield Trace(name, evidence, advice + _IN_PERCENT[name], size > 1)


def _units(probe: Probe) -> Iterator[Trace]:
    # Parity bears out a high rate, a high borrowing fee or a long life, where it holds.
    if not probe.gap < PARITY_HOLDS:
        # A yield that stands for a forward can be huge over a few days, and rightly so.
        yields = {} if "forward" in probe.frame else {"dividend_yield": probe.payout}
        for name, values in ({"rate": probe.rate} | yields).items():
            row = np.abs(values).argmax()
            yield from percentages(name, abs(values[row]), probe.label(row))
    ratio, same = probe.strike / probe.level, "Put both in the same units, with scale=."
    words = "Column 'strike' is typically {:,.0f} times the spot"
    yield from _typical(probe, ratio, (5, 50), "strike", words, same)
    words = "Column 'spot' is typically {:,.0f} times the strike"
    yield from _typical(probe, 1 / ratio, (5, 50), "strike", words, same)
    if "maturity" in probe.frame and not _bears_out_maturity(probe):
        words = "Column 'maturity' is typically {:g}"
        yield from _typical(probe, probe.maturity, (6, 30), "maturity", words, _IN_DAYS)
        if probe.counts_down(TIME_UNITS["months"]) or probe.counts_down(
            OVER_252, over_weekends=True
        ):
            evidence = (
                "Column 'maturity' falls by more than a day's length from one day to the next."
            )
            yield Trace("maturity", evidence, "It must be in years of 365 days.")


def _bears_out_maturity(probe: Probe) -> bool:
    """Parity shows the interest over an option's life, and so the life if there is a rate."""
    return (
        probe.gap < PARITY_HOLDS
        and median(np.abs(probe.rate)) > 0.01
        and median(probe.maturity) < 30
    )


def _price_units(probe: Probe) -> Iterator[Trace]:
    price, spot, strike = probe.price, probe.level, probe.strike
    words = "Column 'price' is typically {:.3g} times the larger of spot and strike"
    advice = "No option is worth that. Give the price per share, in the spot's units."
    yield from _typical(probe, price / np.maximum(spot, strike), (1, 1), "price", words, advice)
    exercise = np.where(probe.is_put, strike - spot, spot - strike)
    deep = (price > 0) & (exercise > 0.02 * spot)
    near = (price > 0) & (exercise > -0.05 * spot) & (probe.maturity > 7 / 365)
    if deep.any():
        words = "Options in the money typically pay {:,.1f} times their 'price' on exercise"
        ratio = np.where(deep & (probe.floor > 0), exercise / price, np.nan)
        yield from _typical(probe, ratio, (3, 20), "price", words, _MONEY)
    elif (price[near] < 1e-4 * spot[near]).all():
        words = "The spot is typically {:,.0f} times the 'price' near the money"
        ratio = np.where(near, spot / price, np.nan)
        yield from _typical(probe, ratio, (0, np.inf), "price", words, _MONEY)


def _twins(probe: Probe) -> Iterator[Trace]:
    """Prints of one second differ by a spread, and those of one day have many values."""
    if marks_of(probe.frame).get("adjusted"):  # those share terms with the standard contracts
        return
    low, high = probe.chains.twins
    apart = probe.price[high] - probe.price[low]
    far = (apart > 0.35 * probe.price[high]) & (apart > 0.005 * probe.spot[high])
    if far.sum() >= max(FEWEST, 0.3 * len(far), 0.1 * np.count_nonzero(probe.price > 0)):
        first = np.flatnonzero(far)[0]
        rows = low[first], high[first]
        advice = "Two expiries, underlyings or times may be under one name. Say which each row is."
        if "kind" not in probe.frame:
            advice = (
                "Nothing tells calls from puts, so puts seem to be read as calls. Add a column "
                "'kind', or say what a column's codes mean with kinds=."
            )
        yield Trace(
            "twins",
            "Many contracts have two prices far apart at one time, such as "
            f"{' and '.join(f'{probe.price[row]:g} in {probe.label(row)}' for row in rows)}.",
            advice,
        )


def _outside_quotes(probe: Probe) -> Iterator[Trace]:
    """Far outside, beside the time value. Quotes that are all the underlying's say nothing."""
    price, bid, ask = probe.price, probe.bid, probe.ask
    quoted = (price > 0) & (bid > 0) & (ask >= bid) & (np.abs(ask - probe.spot) > 0.01 * probe.spot)
    if quoted.sum() < FEWEST_PRICES:
        return
    mid = (bid + ask) / 2
    time_value = np.maximum(mid - probe.floor, mid / 4)
    outside = quoted & ((price > ask) | (price < bid))
    away = np.where(outside, (price - mid) / time_value, 0.0)[quoted]
    if abs(median(away)) > 0.05 or median(np.abs(away)) > 0.15:
        row = np.flatnonzero(quoted)[np.argsort(np.abs(away))[len(away) // 2]]
        yield Trace(
            "quotes",
            f"{outside.sum() / quoted.sum():.0%} of the prices lie outside their own bid and ask, "
            f"such as {price[row]:g} beside {bid[row]:g} and {ask[row]:g} in {probe.label(row)}.",
            "Check which columns hold the price, the bid and the ask, and that they share a unit.",
        )


def _wrong_way(probe: Probe) -> Iterator[Trace]:
    """Between strikes far apart, so that stale and rounded prices do not count."""
    low, high = probe.chains.steps
    rise = (probe.price[high] - probe.price[low]) * np.where(probe.is_put[low], -1, 1)
    clear = np.abs(rise) > 0.1 * np.maximum(probe.price[high], probe.price[low])
    wrong = clear & (rise > 0)
    if wrong.sum() >= max(FEWEST + 1, 0.3 * clear.sum(), 0.15 * len(rise)):
        row = high[wrong.argmax()]
        way = "Puts grow cheaper" if probe.is_put[row] else "Calls grow dearer"
        yield Trace("slope", f"{way} as the strike rises, as at {probe.label(row)}.", _KINDS)


def _low_spot(probe: Probe) -> Iterator[Trace]:
    """A call's slope in the strike is its chance of exercise, which far out is under a quarter."""
    low, high = probe.chains.steps
    far = ~probe.is_put[low] & ((probe.strike * probe.discount)[low] > 1.3 * probe.net_spot[low])
    chance = (probe.price[low] - probe.price[high]) / (probe.strike[high] - probe.strike[low])
    likely = far & (chance > 0.35) & (probe.price[low] > 0.01 * probe.strike[low])
    if likely.sum() >= max(FEWEST, 0.3 * far.sum()):
        row = low[likely.argmax()]
        yield Trace(
            "low spot",
            f"Calls struck at {probe.strike[row]:g} are priced as near or in the money where the "
            f"spot is {probe.spot[row]:g}, as in {probe.label(row)}.",
            "A history of spots is often divided for later splits. Give them as they were traded.",
        )


def floor_trace(probe: Probe, margin: float) -> Trace:
    under = probe.under_floor(margin)
    return Trace(
        "floor",
        f"{under.sum() / np.count_nonzero(probe.price > 0):.0%} of the prices are under the "
        f"no-arbitrage floor, as in {probe.label(under.argmax())}.",
        "Check the spot (is it of the same time, and as traded before any split?), the rate, the "
        "dividends and any borrowing fee"
        + (", and that no row is a put." if "kind" not in probe.frame else "."),
    )


def _bounds(probe: Probe) -> Iterator[Trace]:
    """Stale prices fall on both sides of a floor, so at most half of them fall under it."""
    priced, under = probe.price > 0, probe.under_floor(_CLEARLY)
    sides = [side & priced & (probe.floor > 0) for side in (probe.is_put, ~probe.is_put)]
    most = any((under & side).sum() > 0.5 * side.sum() + 1.25 * side.sum() ** 0.5 for side in sides)
    if (most and under.sum() > 0.1 * priced.sum()) or under.sum() > 0.4 * priced.sum():
        yield floor_trace(probe, _CLEARLY)
    dear = probe.price > np.where(probe.is_put, 1.05 * probe.strike, probe.level)
    if dear.sum() > max(2, priced.sum() / 10):
        yield Trace(
            "ceiling",
            f"{dear.sum() / priced.sum():.0%} of the prices are more than the option can be worth, "
            f"as in {probe.label(dear.argmax())}.",
            "Check which column holds the price, and its unit.",
        )


def _parity_rate(probe: Probe) -> Iterator[Trace]:
    """Dividends leave the slope of call less put alone, and early exercise takes it towards 1."""
    rows, found = probe.parity_discounts
    given = probe.discount[rows]
    off = [found < 0.88 * np.minimum(given, 1), found > 1.12 * np.maximum(given, 1 / given)]
    if len(rows) < 2 * FEWEST or max(side.mean() for side in off) < 0.85:
        return
    if 4 * median(np.abs(found - median(found))) < abs(median(found - given)):  # not by chance
        yield Trace(
            "parity",
            f"Put-call parity discounts the strike by a factor of {median(found):.3g}, and the "
            f"rate by {median(given):.3g}.",
            "Check the rate and the maturity, and that prices and strikes share a unit.",
        )


def _volatility(probe: Probe) -> Iterator[Trace]:
    low, high = _VOLATILITIES
    years = probe.maturity
    if probe.on_forward:
        low = _LEAST_ON_FORWARDS
    if median(years) < 2 / 365:  # one announcement can fill a day
        high *= 4
    # Without dates, a maturity that looks like a count, or like none of a day, is a trace itself.
    if "maturity" in probe.frame and "expiry" not in probe.frame:
        if (years % 1 == 0).all() and years.max() >= 3 and not _bears_out_maturity(probe):
            low = 0.12
        if years.max() < 2.5 / 365 and years.min() < 0.999 / 365:
            high = 1.5
    if probe.volatility < low or probe.volatility > high:
        size = f"of {probe.volatility:.1%}" if probe.volatility < 100 else "beyond measure"
        yield Trace(
            "volatility",
            f"The prices near the money imply a volatility {size}, at maturities of typically "
            f"{median(years):.3g} years.",
            "Check the units of the price and the maturity, and the dates.",
        )


def spots_by_expiry(probe: Probe) -> Trace | None:
    """A trace if each expiry of a time has one spot of its own, as forwards do."""
    if probe.on_forward or probe.time is None or "forward" in probe.frame:
        return None
    order = np.lexsort([probe.maturity, probe.period])
    period, years, spot = probe.period[order], probe.maturity[order], probe.spot[order]
    within, later, move = np.diff(period) == 0, np.diff(years), np.diff(np.log(spot))
    across, inside = within & (later > 0), np.abs(move[within & (later == 0)])
    if not across.any() or len(inside) < FEWEST or (inside > 1e-4).mean() > 0.1:
        return None
    # A chain that takes a minute to record moves a little too, but not steadily with maturity.
    drift = np.bincount(period[1:][across], move[across])[np.unique(period[1:][across])]
    steady = abs(np.sign(move[across]).mean()) > 0.8 or median(np.abs(drift)) > 0.02
    if median(np.abs(drift)) < 0.002 or not steady:
        return None
    step = np.flatnonzero(across)[np.abs(move[across]).argmax()]
    return Trace(
        "forwards",
        f"At one time each expiry has its own spot, such as {_two(probe, order, step)}.",
        "If those are forwards or futures prices, give them the role 'forward'. If they are of "
        "several underlyings, add a column 'underlying'.",
    )


def two_spots(probe: Probe) -> Trace | None:
    """A trace if spots of one time lie in two groups, or those of one day jump to and fro."""
    if probe.time is None:
        return None
    keys = (
        [probe.spot, probe.maturity, probe.period]
        if probe.on_forward
        else [probe.spot, probe.period]
    )
    order = np.lexsort(keys)
    new = np.logical_or.reduce([starts_of(key[order]) for key in keys[1:]])
    level, firsts = np.log(probe.spot[order]), np.flatnonzero(new)
    sizes = np.diff(firsts, append=len(order))
    # The widest gap that has more than a stray row on each side of it.
    rank = np.arange(len(order)) - np.repeat(firsts, sizes)
    side = np.minimum(rank, np.repeat(sizes, sizes) - rank)
    jumps = np.diff(level, prepend=0) * (side >= np.maximum(0.03 * np.repeat(sizes, sizes), 2))
    widest, span = np.maximum.reduceat(jumps, firsts), level[firsts + sizes - 1] - level[firsts]
    split = (widest > np.log(_OTHER_STOCK)) & ((widest > span / 3) | (widest > 0.2))
    step = jumps.argmax() - 1
    if not sizes[split].sum() > len(order) / 2:
        order = np.lexsort([probe.time, probe.name])
        days = probe.time[order].astype("datetime64[D]")
        close = ~(starts_of(days) | starts_of(probe.name[order]))[1:] & (
            np.diff(probe.period[order]) != 0
        )
        jumped = close & (np.abs(np.diff(np.log(probe.spot[order]))) > 0.25)
        if probe.on_forward or jumped.sum() < max(2 * FEWEST, 0.15 * close.sum()):
            return None
        step = jumped.argmax()
    return Trace(
        "spots",
        f"One time has spots far apart, such as {_two(probe, order, step)}.",
        "The rows seem to be on several underlyings. Add a column 'underlying', and select one or "
        'use bsbias.fit_groups(data, by="underlying").',
    )


def _two(probe: Probe, order: Ints, step: Any) -> str:
    return " and ".join(
        f"{probe.spot[row]:g} in {probe.label(row)}" for row in order[step : step + 2]
    )
