"""The plausibility check: find the traces of a misreading, and the cure that removes them.

A plain trace always draws a warning. A faint one, such as a gap in put-call parity, has innocent
causes too, so it draws one only if some misreading accounts for it in full.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from bsbias._typing import Ints
from bsbias.data.parsing._frame import doubt, marks_of, note, warrant_ratios
from bsbias.data.sample.plausibility._cures import (
    Cure,
    carry_cures,
    column_of_underlyings,
    kind_cures,
    quote_cures,
    with_implied_forwards,
)
from bsbias.data.sample.plausibility._probe import FEWEST, Probe, draw_probe, median
from bsbias.data.sample.plausibility._traces import (
    FEWEST_PRICES,
    PARITY_HOLDS,
    Trace,
    floor_trace,
    percentages,
    spots_by_expiry,
    traces,
    two_spots,
)
from bsbias.exceptions import UnitsError

TOPIC, UNJUDGED = "plausibility", "unjudged"
# Warnings given earlier that name a cause, after which another would only repeat their traces.
_NAMED = {TOPIC, UNJUDGED, "maturity", "low spot", "vix"}
_OF_UNITS = ("rate", "dividend_yield", "strike", "maturity")
_LEFT_OVER = 0.25  # the share of a trace that its cure may leave
_FAINT = 0.001  # of the spot, under the floor
_LARGE_GAP = 0.25
_LARGEST_MISFIT = 0.5
_USUAL_VOLATILITY, _RARE = 0.25, 0.1
_YIELDS = (0.005, 0.01, 0.02, 0.03, 0.05, 0.08, 0.12, 0.2, 0.3, 0.5)
_HIGHEST_FEE = 1.5  # a year, to borrow a stock


def check_plausibility(
    frame: pd.DataFrame,
    position: Ints,
    columns: Mapping[str, Any],
    *,
    puts_used: bool,
    to_fit: bool,
) -> None:
    """Warn once if the usable rows, at ``position``, look misread; raise if they must be.

    ``columns`` holds the terms of every row. Rows that are not ``to_fit`` are priced one by one,
    and so may be on several underlyings.
    """
    probe = draw_probe(frame, position, columns)
    with np.errstate(all="ignore"):  # a wrong reading can overflow anything
        found = traces(probe) or list(_stray_rates(probe, position, columns))
        fatal = bool(found) and found[0].fatal
        if not fatal and not _NAMED.isdisjoint(marks_of(frame)):
            return
        text = _mixed_spots(probe) if to_fit and not fatal else None
        text = text or (_explained(probe, found, puts_used) if found else _faint(probe, puts_used))
    if fatal:
        raise UnitsError(text)
    if text:
        doubt(frame, TOPIC, text)


def _stray_rates(probe: Probe, position: Ints, columns: Mapping[str, Any]) -> Iterator[Trace]:
    """A few rates or yields in percent, as in one file of many, which the probe can miss."""
    frame, rates = probe.frame, {"rate": (columns["rate"], probe.rate)}
    if "dividend_yield" in frame and "forward" not in frame:
        rates["dividend_yield"] = frame["dividend_yield"].to_numpy(float), probe.payout
    for name, (values, seen) in rates.items():
        usual = max(0.25, 3 * median(np.abs(seen)))
        if not -usual <= values.min() <= values.max() <= usual:
            row = position[np.abs(values[position]).argmax()]
            if abs(values[row]) > usual:
                for trace in percentages(name, abs(values[row]), f"row {frame.index[row]}"):
                    yield replace(trace, topic="stray", advice="Put all its rows in decimals.")


def _worded(trace: Trace, cures: list[Cure]) -> str:
    if not cures:
        return f"{trace.evidence} {trace.advice}"
    best, *others = cures
    text = f"{trace.evidence} Most likely {best.cause}."
    text += f" Pass {best.call}, which removes the signs of it." if best.options else ""
    for other in others:
        text += f" Or else {other.cause}" + (f": pass {other.call}." if other.options else ".")
    return text


def _mixed_spots(probe: Probe) -> str | None:
    frame = probe.frame
    if marks_of(frame).get("pooled") or "warrants" in frame or warrant_ratios(frame) is not None:
        return None
    if (trace := spots_by_expiry(probe)) is not None:
        cure = next(carry_cures(probe))
        if not traces(cure.probe) and not cure.probe.gap > max(probe.gap, PARITY_HOLDS):
            return _worded(trace, [cure])
    if (trace := two_spots(probe)) is None:
        return None
    if (named := column_of_underlyings(probe)) is None:
        return _worded(trace, [])
    return (
        f"{trace.evidence} Most likely {named.cause}. Pass {named.call}, and select one or use "
        'bsbias.fit_groups(data, by="underlying").'
    )


def _distance(cure: Cure) -> float:
    """How far a reading is from an ordinary market. It only ranks those that leave no trace."""
    probe = cure.probe
    if not (probe.price > 0).any():
        return _RARE * cure.rare
    unusual = 0.005 * np.log(probe.volatility / _USUAL_VOLATILITY) ** 2
    parts = 3 * probe.gap, probe.misfit, probe.under_floor(_FAINT).mean(), unusual
    return float(np.nansum(parts)) + _RARE * cure.rare


def _best(cures: list[Cure]) -> list[Cure]:
    """The likeliest; or where the prices cannot tell, the first two, which are the commonest."""
    least = min(map(_distance, cures), default=0)
    return [cure for cure in cures if _distance(cure) <= 1.1 * least + 0.001][:2]


def _mends(probe: Probe, cure: Cure) -> bool:
    """Whether a reading that leaves no plain trace also accounts for the faint ones."""
    after = cure.probe
    if np.count_nonzero(after.price > 0) < FEWEST:
        return True
    if after.gap > max(PARITY_HOLDS, _LEFT_OVER * probe.gap) or after.misfit > _LARGEST_MISFIT:
        return False
    return bool(
        after.under_floor(_FAINT).sum()
        <= max(_LEFT_OVER * probe.under_floor(_FAINT).sum(), len(after.price) / 10)
    )


def _beats_dividends(probe: Probe, cure: Cure) -> bool:
    """Without puts, any lower forward lifts calls off the floor. Is this one the best of them?"""
    if not np.isnan(probe.gap) or probe.on_forward:
        return True
    rivals = (replace(probe, payout=probe.payout + extra) for extra in _YIELDS)
    allowed = max(cure.probe.under_floor(_FAINT).sum(), probe.under_floor(_FAINT).sum() / 20)
    misfits = [rival.misfit for rival in rivals if rival.under_floor(_FAINT).sum() <= allowed]
    return cure.probe.misfit <= 1.25 * min(misfits, default=np.inf) + 0.002


def _explained(probe: Probe, found: list[Trace], puts_used: bool) -> str | None:
    """The gravest plain trace, with the cure that removes them all."""
    if found[0].topic == "stray":
        return _worded(found[0], [])
    topics = {trace.topic for trace in found}
    if "twins" in topics and "kind" not in probe.frame:  # no option can tell those rows apart
        return _worded(next(trace for trace in found if trace.topic == "twins"), [])
    tried = [
        (cure, traces(cure.probe)) for cure in chain(quote_cures(probe, topics), carry_cures(probe))
    ]
    cures = [cure for cure, left in tried if not left and _mends(probe, cure)]
    only_high = topics <= {"rate", "dividend_yield"} and not found[0].fatal
    if only_high and cures and all(3 * probe.misfit < cure.probe.misfit for cure in cures):
        return None  # the calls bear the high figure out
    if topics == {"floor"}:
        cures = [cure for cure in cures if _beats_dividends(probe, cure)]
    implied = None if cures else with_implied_forwards(probe)
    if implied and not traces(implied.probe) and _mends(probe, implied):
        if topics == {"floor"}:
            return _wrong_forward(found[0], probe, implied, puts_used)
        cures = [implied]
    if not cures and found[0].topic in _OF_UNITS:
        cures = list(_two_faults(probe, found[0], tried))
    return _worded(found[0], _best(cures))


def _two_faults(
    probe: Probe, trace: Trace, tried: list[tuple[Cure, list[Trace]]]
) -> Iterator[Cure]:
    """A cure for this trace of a wrong unit, and then one for the traces that it leaves."""
    firsts = [(cure, {each.topic for each in left}) for cure, left in tried if not cure.rare]
    firsts = [(cure, left) for cure, left in firsts if left and trace.topic not in left]
    for first, left in sorted(firsts, key=lambda each: len(each[1]))[:FEWEST]:
        for second in chain(quote_cures(first.probe, left), carry_cures(first.probe)):
            if not traces(second.probe) and _mends(probe, second) and second.probe.misfit < 0.25:
                yield first.then(second)


def _wrong_forward(trace: Trace, probe: Probe, implied: Cure, puts_used: bool) -> str | None:
    """A stock that is hard to borrow is no misreading. A fit with puts is only told in a note."""
    calls = probe.near_pairs[0]
    fee = -np.log1p(probe.parity_errors / probe.net_spot[calls]) / probe.maturity[calls]
    # A wrong spot is off by as much at every expiry, and so like a fee that falls with maturity.
    low, high = np.quantile(np.nan_to_num(fee), [0.2, 0.8])
    level = high > 1.6 * low and median(fee * probe.maturity[calls]) > 0.05
    if level or not 0 < median(fee) < _HIGHEST_FEE:
        return _worded(trace, [implied])
    cause = "a dividend or a borrowing fee is missing, or the spot is stale"
    text = _worded(trace, [replace(implied, cause=cause)])
    if puts_used:
        note(probe.frame, text)
    return None if puts_used else text


def _flattens(probe: Probe, cure: Cure, times: float) -> bool:
    """Whether one volatility prices the rows this many ``times`` better under a reading."""
    return PARITY_HOLDS < probe.misfit < np.inf and cure.probe.misfit < probe.misfit / times


def _one_way(probe: Probe) -> bool:
    """Whether the breaches of parity share a sign, beyond what stale prices give by chance."""
    signs = np.sign(probe.parity_errors)
    return bool(abs(signs.sum()) > max(0.8 * len(signs), 3 * len(signs) ** 0.5))


def _faint(probe: Probe, puts_used: bool) -> str | None:
    """A gap in parity, or without pairs what the calls show, if one misreading accounts for it."""
    priced = np.count_nonzero(probe.price > 0)
    if priced < FEWEST_PRICES or probe.gap <= PARITY_HOLDS:
        return None
    under = probe.under_floor(_FAINT).sum()
    if probe.gap > PARITY_HOLDS:
        size = median(np.abs(probe.parity_errors) / probe.spot[probe.near_pairs[0]])
        trace = Trace(
            "gap", f"Calls and puts miss put-call parity by typically {size:.2%} of the spot.", ""
        )
        cures = [cure for cure in carry_cures(probe) if cure.probe.gap < _LEFT_OVER * probe.gap]
        cures = [c for c in cures if c.probe.wide_gap < 0.4 * probe.wide_gap]
        large = probe.gap > _LARGE_GAP and size > 5 * _FAINT and not cures
        implied = with_implied_forwards(probe) if large else None
        if implied and implied.probe.gap < _LEFT_OVER * probe.gap and _one_way(probe):
            return _wrong_forward(trace, probe, implied, puts_used)
    elif under >= max(2, 0.05 * np.count_nonzero(probe.floor > 0)):
        trace = floor_trace(probe, _FAINT)
        for cure in () if "kind" in probe.frame else kind_cures(probe):
            if _flattens(probe, cure, 2) and not cure.probe.under_floor(_FAINT).any():
                return _worded(trace, [cure])
        cures = [
            c for c in carry_cures(probe) if c.probe.under_floor(_FAINT).sum() <= _LEFT_OVER * under
        ]
        cures = [
            c for c in cures if c.probe.misfit < 0.6 * probe.misfit and _beats_dividends(probe, c)
        ]
    else:
        trace = Trace(
            "smile", "The implied volatilities slope just as a wrong forward would make them.", ""
        )
        cures = [c for c in carry_cures(probe) if _flattens(probe, c, 8)]
    if not (cures := [cure for cure in cures if not traces(cure.probe)]):
        return None
    advice = (
        "give them with dividends=" if np.isnan(probe.gap) else 'forward="implied" allows for any'
    )
    return f"{_worded(trace, _best(cures))} Wrong or missing dividends can look the same; {advice}."
