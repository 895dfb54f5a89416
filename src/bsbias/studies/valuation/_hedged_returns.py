"""What a trader would have earned from delta-hedged bets on the model (Sriplung §4.2)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from bsbias._options._declare import describes, taken, takes
from bsbias._options._sample import QuoteOptions
from bsbias._options._studies import CostOptions, HedgeStudyOptions, ValuationOptions
from bsbias._summary import Summary, Table
from bsbias._typing import Floats
from bsbias.data._quotes import Quotes, Sample, sample_notes
from bsbias.data.sample._read import Data
from bsbias.data.sample._series import contract_keys, series_order, starts_of
from bsbias.data.sample._validate import validate
from bsbias.exceptions import InsufficientDataError, SpecificationError
from bsbias.inference._dependence import ROBUST_FORMATS, robust_mean, tidy
from bsbias.models.pricers._choice import take_pricer
from bsbias.models.surface._results import SurfaceResults
from bsbias.studies.valuation._ledger import Book, hedge_ratio, option_gain, underlying_gain
from bsbias.studies.valuation._model_prices import row_numbers, value
from bsbias.studies.valuation._series import Splits, dependence_of, quote_times
from bsbias.studies.valuation._surface_marks import (
    crossing_cost,
    has_spreads,
    left_out_marks,
    surface_defaults,
    tradable,
)

_CAUTIONS = (
    "Ex post trades at the very price that gave the signal, so noise in that price, such as a "
    "bounce between bid and ask, looks like profit. Ex ante trades one quote later, and is the "
    "one that a trader could have had.",
    "A position is held to the contract's next quote, so contracts that stop being quoted add "
    "no last return. Early exercise, margin and the cost of borrowing shares are ignored.",
)


@describes(HedgeStudyOptions, without=QuoteOptions)
@takes(HedgeStudyOptions)
def hedged_returns(
    data: Data,
    *,
    surface: str | SurfaceResults | None = None,
    **options: Unpack[HedgeStudyOptions],
) -> HedgedReturnsResults:
    """Buy what the model finds cheap, sell what it finds dear, hedge, and count the gain.

    Each position is one option against its delta in shares or futures, from one quote of a contract
    to the next. Its return is in money per option, with dividends, above interest on the money
    tied up.

    With ``model_price``, delta is taken at the volatility which that price implies. A model fitted
    to the same quotes has seen the future. A ``surface`` has not, since each period has its own.

    Parameters
    ----------
    data : DataFrame or path
        Options on one underlying, with a ``time`` column.
    surface : SurfaceResults or str, optional
        A fit of `SurfaceModel`, or the name of a family to fit. A quote's model price is then its
        ``held_out`` mark: that of the latest surface by its time, fitted without it. Puts are kept.
        Stale quotes give no signal, nor do those in the money that the surface did without. Where
        there is a bid and an ask, the cost is by default that of crossing the spread, for which
        any model may ask by ``option_cost="spread"``.
    <options>
    **options
        Options of `read_quotes`, and ``puts``.

    Returns
    -------
    HedgedReturnsResults

    References
    ----------
    Sriplung, K. (1993). *Mispricing in the Black-Scholes model: an exploratory analysis*. Doctoral
    dissertation, Iowa State University.

    Examples
    --------
    >>> import bsbias
    >>> study = bsbias.hedged_returns(bsbias.load_example())
    >>> study.returns.index.tolist()[:2]
    [('ex post', 'before'), ('ex post', 'after')]
    """
    if surface is not None:
        options = cast(HedgeStudyOptions, surface_defaults(surface, options) | dict(options))
    by_spread = surface is not None and "option_cost" not in options
    blocks, volatility, model_price, splits = taken(options, ValuationOptions).values()
    option_cost, share_cost = taken(options, CostOptions).values()
    formula = take_pricer(options)
    quotes = validate(data, **cast(QuoteOptions, options))
    quote_times(quotes)
    contract_keys(quotes)
    breaks = Splits.of(quotes, splits)
    marks, source = None, ""
    if surface is not None:
        marks, source = left_out_marks(surface, quotes, options)
        model_price = marks["held_out"].to_numpy()
    valuation = value(quotes, formula, volatility, model_price, splits=breaks)
    valuation = valuation.keep(~np.isnan(valuation.volatility), "model price implies no delta")
    series = breaks.series(valuation.quotes)
    order = series_order(valuation.quotes, series)
    valuation, starts = valuation.take(order), starts_of(series[order])
    quotes = valuation.quotes
    ends = np.roll(starts, -1)
    if ends.all():
        raise InsufficientDataError(
            "No contract has two quotes with a model price, so no hedge can be closed. Add dates."
        )

    gap = valuation.price - quotes.price
    side = np.where(np.abs(gap) > 1e-12 * quotes.spot, np.sign(gap), 0.0)
    live, signals, beyond = (True, True, None) if marks is None else tradable(marks, quotes)
    side = np.where(signals, side, 0.0)
    delta = hedge_ratio(quotes, formula.delta(quotes, valuation.volatility))
    prices = quotes.own_price
    fee, cost_words, fee_notes = _option_fee(quotes, option_cost, by_spread=by_spread)
    book = Book(
        ends=ends,
        option_gain=option_gain(quotes, prices),
        share_gain=underlying_gain(quotes),
        option_fee=fee,
        share_fee=_cost(quotes, share_cost, "share_cost") * quotes.spot,
    )
    dependence = dependence_of(quotes, blocks).of_changes()
    repeated = ~starts & np.isclose(prices, np.roll(prices, 1), rtol=0, atol=1e-12 * quotes.spot)
    repeated &= quotes.spot != np.roll(quotes.spot, 1)

    def timings(signal: Floats) -> dict[str, tuple[Floats, Floats]]:
        late = np.where(starts | ~np.asarray(live), 0.0, np.roll(signal, 1))
        return {"ex post": (signal, delta), "ex ante": (late, np.roll(delta, 1))}

    columns = {"side": side, "delta": delta}
    totals, sides = {}, {}
    for timing, (held, hedge) in timings(side).items():
        gross, net = book.returns(held, hedge)
        name = timing.replace(" ", "_")
        columns |= {name: gross, f"{name}_net": net}
        totals[timing, "before"] = robust_mean(gross, dependence)
        totals[timing, "after"] = robust_mean(net, dependence)
        for label, sign in (("bought", 1), ("sold", -1)):
            sides[timing, label] = robust_mean(np.where(held == sign, gross, np.nan), dependence)
    fresh = {
        costs: robust_mean(np.where(repeated, np.nan, columns[name]), dependence)
        for costs, name in (("before", "ex_ante"), ("after", "ex_ante_net"))
    }
    flagged = {
        (timing, costs): robust_mean(returns, dependence)
        for timing, held in ({} if beyond is None else timings(side * beyond)).items()
        for costs, returns in zip(("before", "after"), book.returns(*held), strict=True)
    }

    times = pd.Series(quotes.time)
    holding = (times.shift(-1) - times)[~ends].median()
    facts = {
        "Rows used": quotes.sample.used,
        "Contracts": int(starts.sum()),
        "Option cost": cost_words,
        "Share cost": _describe(share_cost),
        "Median holding": _duration(holding),
        "Model": source or f"{formula}, at " * (model_price is None) + valuation.source,
    }
    return HedgedReturnsResults(
        returns=tidy(totals, "timing", "costs"),
        by_side=tidy(sides, "timing", "side"),
        fresh=tidy(fresh, "costs"),
        positions=pd.DataFrame({name: quotes.restore(values) for name, values in columns.items()}),
        sample=quotes.sample,
        beyond_spread=tidy(flagged, "timing", "costs") if flagged else None,
        _facts=facts,
        _notes=[dependence.take(~ends).note(), *breaks.notes(), *fee_notes],
    )


def _option_fee(quotes: Quotes, cost: Any, *, by_spread: bool) -> tuple[Floats, str, list[str]]:
    """What trading an option costs in money, that in words, and any notes."""
    # A column named "spread" has the user's own costs.
    asked = isinstance(cost, str) and cost == "spread" and "spread" not in quotes.frame
    if asked or (by_spread and has_spreads(quotes)):
        fee, notes = crossing_cost(quotes)
        return fee, "half the spread", notes
    return _cost(quotes, cost, "option_cost") * quotes.own_price, _describe(cost), []


def _cost(quotes: Quotes, cost: Any, name: str) -> Floats:
    values = row_numbers(quotes, cost, f"values of {name}")
    if (bad := ~((values >= 0) & (values <= 1))).any():
        row = int(bad.argmax())
        raise SpecificationError(
            f"{name} is {values[row]} for {quotes.label(row)}. Give a fraction of the value "
            "traded, from 0 to 1: 0.01 for 1%."
        )
    return values


def _describe(cost: Any) -> str:
    return f"{100 * cost:g}%" if isinstance(cost, int | float) else "by row"


def _duration(span: pd.Timedelta) -> str:
    seconds = span.total_seconds()
    units = {"day": 86_400, "hour": 3600, "minute": 60}
    unit = next((name for name, length in units.items() if seconds >= length), "second")
    count = f"{seconds / units.get(unit, 1):.3g}"
    return f"{count} {unit}{'s' * (count != '1')}"


@dataclass(frozen=True, repr=False, eq=False)
class HedgedReturnsResults:
    """What `hedged_returns` found. Returns are in money, for one option and one period.

    Attributes
    ----------
    returns : DataFrame
        Mean returns and their tests: ex post and ex ante, before and after costs.
    by_side : DataFrame
        The same before costs, for options bought and options sold.
    fresh : DataFrame
        The ex ante returns without the positions taken at a price that stood still while the spot
        moved. Such a price is often an old trade's, at which nobody could deal.
    positions : DataFrame
        For each row used, in the caller's order: the signal (``side`` is 1 to buy and -1 to
        sell), its ``delta`` in shares or futures, and the returns from that row to the contract's
        next. The ex ante ones follow the previous row's signal; the ``_net`` ones are after costs.
    sample : Sample
        Rows read, used, and left out by reason.
    beyond_spread : DataFrame or None
        With a surface, `returns` from trading only the quotes that it marks as rich or cheap,
        whose whole spread lies on one side of the mark.
    """

    returns: pd.DataFrame
    by_side: pd.DataFrame
    fresh: pd.DataFrame
    positions: pd.DataFrame
    sample: Sample
    beyond_spread: pd.DataFrame | None = None
    _facts: dict[str, object] = field(kw_only=True)
    _notes: list[str] = field(kw_only=True)

    def summary(self) -> Summary:
        """Mean returns before and after costs, and by side."""
        shown = {
            "Return above interest, in money per option per period": self.returns,
            "The same before costs, by side": self.by_side,
        }
        notes = [*_CAUTIONS, *self._notes, *sample_notes(self.sample)]
        if self.beyond_spread is not None:
            shown["Only the quotes that are marked rich or cheap"] = self.beyond_spread
        positions = self.returns.nobs["ex ante", "before"]
        if stale := positions - self.fresh.nobs["before"]:
            shown["Ex ante, at prices that had moved"] = self.fresh
            notes.insert(
                1,
                f"Of the {positions:,} ex ante positions, {stale:,} are taken at a price that "
                "stood still while the spot moved. A stale price shows a profit that nobody could "
                "have had, so judge by the last table, which leaves them out.",
            )
        tables = [
            Table(table.drop(columns=["std", "robust_df"]), caption, ROBUST_FORMATS)
            for caption, table in shown.items()
        ]
        verdict = [] if self.beyond_spread is None else [self._verdict()]
        notes, urgent = [*verdict, *notes], len(verdict)
        return Summary(
            "Hedged returns", facts=self._facts, tables=tables, notes=notes, urgent=urgent
        )

    def _verdict(self) -> str:
        def outcome(timing: str, costs: str) -> str:
            mean, pvalue = self.returns.loc[(timing, costs), ["mean", "robust_pvalue"]]
            doubt = "" if pvalue < 0.05 else " (which cannot be told from zero)"
            return f"{'gains' if mean > 0 else 'loses'} {abs(mean):.3g}{doubt}"

        trades = {"ex post": "At the quote that gave the signal", "ex ante": "One quote later"}
        return (
            " ".join(
                f"{words}, a hedged option {outcome(timing, 'before')} before costs, and "
                f"{outcome(timing, 'after')} after them."
                for timing, words in trades.items()
                if self.returns.nobs[timing, "before"]
            )
            or "No quote differs from its mark, so nothing is traded."
        )

    def __repr__(self) -> str:
        return f"<HedgedReturnsResults: {self.sample.used:,} rows; see summary()>"
