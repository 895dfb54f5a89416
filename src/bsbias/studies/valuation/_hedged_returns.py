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
from bsbias.studies.valuation._ledger import Book, hedge_ratio, option_gain, underlying_gain
from bsbias.studies.valuation._model_prices import row_numbers, value
from bsbias.studies.valuation._series import Splits, dependence_of, quote_times

_CAUTIONS = (
    "Ex post trades at the very price that gave the signal, so noise in that price, such as a "
    "bounce between bid and ask, looks like profit. Ex ante trades one quote later, and is the "
    "one that a trader could have had.",
    "A position is held to the contract's next quote, so contracts that stop being quoted add "
    "no last return. Early exercise, margin and the cost of borrowing shares are ignored.",
)


@describes(HedgeStudyOptions, without=QuoteOptions)
@takes(HedgeStudyOptions)
def hedged_returns(data: Data, **options: Unpack[HedgeStudyOptions]) -> HedgedReturnsResults:
    """Buy what the model finds cheap, sell what it finds dear, hedge, and count the gain.

    Each position is one option against its delta in shares or futures, from one quote of a contract
    to the next. Its return is in money per option, with dividends, above interest on the money
    tied up.

    With ``model_price``, delta is taken at the volatility which that price implies. A model fitted
    to the same quotes has seen the future.

    Parameters
    ----------
    data : DataFrame or path
        Options on one underlying, with a ``time`` column.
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
    blocks, volatility, model_price, splits = taken(options, ValuationOptions).values()
    option_cost, share_cost = taken(options, CostOptions).values()
    formula = take_pricer(options)
    quotes = validate(data, **cast(QuoteOptions, options))
    quote_times(quotes)
    contract_keys(quotes)
    breaks = Splits.of(quotes, splits)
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
    delta = hedge_ratio(quotes, formula.delta(quotes, valuation.volatility))
    prices = quotes.own_price
    book = Book(
        ends=ends,
        option_gain=option_gain(quotes, prices),
        share_gain=underlying_gain(quotes),
        option_fee=_cost(quotes, option_cost, "option_cost") * prices,
        share_fee=_cost(quotes, share_cost, "share_cost") * quotes.spot,
    )
    dependence = dependence_of(quotes, blocks).of_changes()
    repeated = ~starts & np.isclose(prices, np.roll(prices, 1), rtol=0, atol=1e-12 * quotes.spot)
    repeated &= quotes.spot != np.roll(quotes.spot, 1)
    late, late_delta = np.where(starts, 0.0, np.roll(side, 1)), np.roll(delta, 1)
    columns = {"side": side, "delta": delta}
    totals, sides = {}, {}
    for timing, held, hedge in (("ex post", side, delta), ("ex ante", late, late_delta)):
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

    times = pd.Series(quotes.time)
    holding = (times.shift(-1) - times)[~ends].median()
    facts = {
        "Rows used": quotes.sample.used,
        "Contracts": int(starts.sum()),
        "Option cost": _describe(option_cost),
        "Share cost": _describe(share_cost),
        "Median holding": _duration(holding),
        "Model": f"{formula}, at {valuation.source}" if model_price is None else valuation.source,
    }
    return HedgedReturnsResults(
        returns=tidy(totals, "timing", "costs"),
        by_side=tidy(sides, "timing", "side"),
        fresh=tidy(fresh, "costs"),
        positions=pd.DataFrame({name: quotes.restore(values) for name, values in columns.items()}),
        sample=quotes.sample,
        _facts=facts,
        _notes=[dependence.take(~ends).note(), *breaks.notes()],
    )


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
    """

    returns: pd.DataFrame
    by_side: pd.DataFrame
    fresh: pd.DataFrame
    positions: pd.DataFrame
    sample: Sample
    _facts: dict[str, object] = field(kw_only=True)
    _notes: list[str] = field(kw_only=True)

    def summary(self) -> Summary:
        """Mean returns before and after costs, and by side."""
        shown = {
            "Return above interest, in money per option per period": self.returns,
            "The same before costs, by side": self.by_side,
        }
        notes = [*_CAUTIONS, *self._notes, *sample_notes(self.sample)]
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
        return Summary("Hedged returns", facts=self._facts, tables=tables, notes=notes)

    def __repr__(self) -> str:
        return f"<HedgedReturnsResults: {self.sample.used:,} rows; see summary()>"
