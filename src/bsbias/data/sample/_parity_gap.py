"""How far calls and puts disagree about the forward, and which input that points to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bsbias._typing import Floats
from bsbias.data._conventions import EUROPEAN_INDEXES
from bsbias.data._quotes import Quotes
from bsbias.data.market import _pairs
from bsbias.data.market._parity import (
    is_from_parity,
    spot_errors,
    with_stated_terms,
    without_premiums,
)
from bsbias.data.parsing._frame import (
    numbers,
    puts_of,
    still_in,
    underlying_column,
    years_to_expiry,
)
from bsbias.data.parsing._symbols import bare

_MOST_CHAINS = 300
_SLOPE_PAIRS = 11
# Smaller gaps are ordinary: closes differ by minutes, and dealers do not borrow at the bill rate.
_LEAST_GAP, _LEAST_CARRY = 0.001, 0.0075
_SHARE = 0.25  # of the expiries, or of the times
_CURE = 'forward="implied" takes the forward from the options instead.'


@dataclass(frozen=True)
class ParityGap:
    """What `parity_gap` found.

    A gap is the log of the forward that put-call parity gives near the money, over the one that
    the spot, rate and dividends give. It is positive where calls look dear and puts cheap.

    Attributes
    ----------
    table : DataFrame
        A row for each time and expiry measured: its ``gap``, its ``american_gap`` once the premium
        for early exercise is out, the ``noise`` that spreads allow, and whether it is ``off``.
    figures : dict
        ``pairs`` and ``expiries`` measured; the median ``gap`` and ``typical`` absolute gap; the
        ``share_off``; the typical ``spot_error``; and the ``carry_error`` a year.
    causes : list of str
        What looks wrong: "spot", "forward", "rate", "dividends" or "rate or dividends".
    problems : list of str
        A sentence for each cause, with its cure. Empty where parity holds.
    sentences : list of str
        The measurement in words, and then the problems.
    """

    table: pd.DataFrame
    figures: dict[str, float]
    causes: list[str]
    problems: list[str]
    sentences: list[str]


def parity_gap(quotes: Quotes | pd.DataFrame, expiry_time: str = "16:00") -> ParityGap | None:
    """Measure put-call parity in the data behind ``quotes``, or in a frame in our columns.

    None if no call has its put, or if the forwards were implied and so can show no gap. Puts count
    even if the fit leaves them out. Unless the data shows the options to be European, a gap is off
    only if it is so for European and for American options alike.
    """
    frame = quotes.frame if isinstance(quotes, Quotes) else quotes
    if not {"price", "strike", "rate"} <= set(frame) or is_from_parity(frame):
        return None
    if not puts_of(frame).any():
        return None
    maturity = years_to_expiry(frame, expiry_time)
    chains, on_future = _pairs.find_chains(frame, maturity), underlying_column(frame) == "forward"
    table = with_stated_terms(chains, _pairs.stated_terms(frame, maturity, numbers(frame, "rate")))
    table = _some_periods(table[table.index.isin(chains.pairs["chain"]) & table["stated"].notna()])
    if table.empty:
        return None
    pairs = chains.pairs[chains.pairs["chain"].isin(table.index)]
    pairs = pairs.assign(chain=table.index.get_indexer(pairs["chain"]))
    table = table.reset_index(drop=True)
    pairs = _pairs.nearest(pairs, table, _SLOPE_PAIRS)
    near = pairs[pairs["rank"] <= _pairs.NEAREST]
    table["forward"] = _pairs.forwards(near, table)
    if table["forward"].isna().all():
        return None
    styles = [(pairs, table)] * 2
    if not _is_european(frame, maturity):
        styles[1] = without_premiums(pairs, table, on_future=on_future)
    gaps = [np.log(each["forward"] / each["stated"]) for _, each in styles]
    noise = _noise(near, table)
    off = _least(*gaps).abs() > np.maximum(noise, _LEAST_GAP)

    spot = _least(*(gaps if on_future else [spot_errors(each) for _, each in styles]))
    figures = {
        "pairs": len(near),
        "expiries": len(table),
        "gap": float(gaps[0].median()),
        "typical": float(gaps[0].abs().median()),
        "share_off": float(off.mean()),
        "spot_error": float(spot.abs().median()),
        "carry_error": 0.0 if on_future else _carry([each for _, each in styles], noise),
    }
    found = _level_problem(table, spot, off, noise, on_future)
    if off.any() and abs(figures["carry_error"]) > _LEAST_CARRY:
        found |= _carry_problem(figures["carry_error"], styles)
    if not found and off.mean() > 2 * _SHARE:
        found["rate or dividends"] = (
            f"Put-call parity fails in {off.mean():.0%} of the expiries, with no one pattern. "
            f"Check the rate and the dates of the dividends. {_CURE}"
        )
    listed = frame.iloc[table["row"]][frame.columns.intersection(["time", "expiry"])]
    listed = listed.reset_index(drop=True).assign(
        maturity=table["T"], gap=gaps[0], american_gap=gaps[1], noise=noise, off=off
    )
    problems = list(found.values())
    return ParityGap(listed, figures, list(found), problems, [_measured(figures), *problems])


def _is_european(frame: pd.DataFrame, maturity: Floats) -> bool:
    """By the name of the index, or by puts well under what exercise would pay."""
    if "underlying" in frame:
        names = set(map(bare, frame["underlying"].dropna().unique()))
        if names and names <= EUROPEAN_INDEXES:
            return True
    spot = numbers(frame, underlying_column(frame))
    payoff = numbers(frame, "strike") - spot
    deep = puts_of(frame) & still_in(frame) & (payoff > 0.1 * spot) & (maturity > 0.25)
    under = (numbers(frame, "price") < payoff - 0.005 * spot)[deep]
    return bool(under.sum() >= 3 and under.mean() > 0.2)


def _some_periods(table: pd.DataFrame) -> pd.DataFrame:
    """Whole periods from all along the data, since each American price takes a while."""
    step = -(-len(table) // _MOST_CHAINS) or 1
    return table[table["period"].isin(np.unique(table["period"])[::step])]


def _noise(near: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    """How far a forward can be out by chance: by half the spreads, or by its pairs' scatter."""
    chain = near["chain"]
    own = near["strike"] + near["gap"] * chain.map(np.exp(table["rate"] * table["T"]))
    scatter = (own - chain.map(table["forward"])).abs().groupby(chain).median() / table["stated"]
    enough = chain.groupby(chain).size() >= 3
    scatter = np.fmax(scatter, scatter[enough].median())
    return np.fmax(near["spread"].groupby(chain).median() / table["stated"] / 2, 2 * scatter)


def _least(european: pd.Series, american: pd.Series) -> pd.Series:
    """The value between the two that is nearest zero."""
    return pd.Series(0.0, european.index).clip(
        np.fmin(european, american), np.fmax(european, american)
    )


def _carry(tables: list[pd.DataFrame], noise: pd.Series) -> float:
    """The growth of the gap with maturity, by the longest expiry of each period."""
    slopes = [(np.log(t["forward"] / t["stated"]) - spot_errors(t)) / t["T"] for t in tables]
    table, slope = tables[0], _least(*slopes)
    longest = table["T"].groupby(table["period"]).idxmax()
    clear = (slope * table["T"]).abs() > np.maximum(noise, _LEAST_GAP)
    return float(slope.where(clear, 0.0)[longest].median())


def _level_problem(
    table: pd.DataFrame, errors: pd.Series, off: pd.Series, noise: pd.Series, on_future: bool
) -> dict[str, str]:
    """Whether the underlying's price itself is out, as its nearest expiry shows best."""
    rows = table.index if on_future else table["T"].groupby(table["period"]).idxmin()
    wrong = (off & (errors.abs() > np.maximum(noise, _LEAST_GAP)))[rows]
    if not wrong.mean() > _SHARE:
        return {}
    name, errors = "forward" if on_future else "spot", errors[rows][wrong]
    size = np.expm1(errors.abs().median())
    way = "above" if (errors > 0).all() else "below" if (errors < 0).all() else "away from"
    when = "" if wrong.all() else f" in {wrong.mean():.0%} of the cases"
    why = "be stale or from another time of day" if size < 0.1 else "be adjusted for a split"
    if on_future:
        why = "be stale, or another contract's"
    elif (errors < 0).all() and size < 0.1:
        why += ", or a dividend may go ex before the first expiry"
    if way == "below":
        size = size / (1 + size)
    return {
        name: f"The {name} looks wrong: calls and puts point to one {size:.2%} {way} it{when}. "
        f"It may {why}. This will pass for mispricing; {_CURE}"
    }


def _carry_problem(carry: float, styles: list[tuple[pd.DataFrame, pd.DataFrame]]) -> dict[str, str]:
    """A wrong rate also tilts C - P across strikes, which a wrong dividend does not."""
    by_rate = by_dividends = False
    for pairs, table in styles:
        rate, error = _pairs.own_rates(_pairs.without_outliers(pairs), table)
        weight = error**-2
        if weight.sum() > (abs(carry) / 6) ** -2:
            share = ((rate - table["rate"]) * weight).sum() / weight.sum() / carry
            by_rate |= abs(share - 1) < 1 / 3
            by_dividends |= abs(share) < 1 / 4
    growth = (
        f"the forward that calls and puts give grows {abs(carry):.1%} a year "
        f"{'faster' if carry > 0 else 'slower'} than the rate and dividends say"
    )
    if by_rate and not by_dividends:
        way = "low" if carry > 0 else "high"
        return {
            "rate": f"The rate looks too {way}: {growth}, and the strikes are discounted to match. "
            'Check its units, or use rate="implied".'
        }
    what = (
        "The dividends look too high" if carry > 0 else "A dividend or borrowing fee looks missing"
    )
    if by_dividends and not by_rate:
        return {"dividends": f"{what}: {growth}. Give dividends=; or {_CURE}"}
    return {
        "rate or dividends": f"The rate or the dividends look wrong, or the stock is costly to "
        f"borrow: {growth}. This will pass for mispricing; {_CURE}"
    }


def _measured(figures: dict[str, float]) -> str:
    typical = f"{figures['typical']:.2%} from" if figures["typical"] >= 5e-5 else "within 0.01% of"
    count, off = int(figures["expiries"]), round(figures["share_off"] * figures["expiries"])
    return (
        f"Put-call parity near the money gives a forward typically {typical} the data's own. The "
        f"gap is over {_LEAST_GAP:.1%}, and beyond what spreads and early exercise explain, in "
        f"{off:,} of {count:,} {'chains' if count > 1 else 'chain'} (one expiry at one time)."
    )
