"""The surface model's summary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bsbias._summary import Summary, Table, listing
from bsbias.data._quotes import sample_notes
from bsbias.models.surface.periods._chain import Status
from bsbias.models.surface.periods._period import Period
from bsbias.models.surface.results._diagnostics import errors, when
from bsbias.models.surface.results._record import SurfaceRecord

_MOST_ROWS = 12
_FORMATS = {"rmse": ".3f", "inside": ".0%", "volatility": ".2f", "days": ".4g"}


def expiry_table(period: Period) -> pd.DataFrame:
    """Each expiry's forward, and the parity pairs behind it."""
    chain = period.chain
    first = np.searchsorted(chain.expiry, np.arange(chain.expiry[-1] + 1))
    dates, years = chain.rows.expiry[first], chain.basis.maturities[1:]
    index = pd.Index(years, name="maturity")
    columns = {
        "days": 365 * years,
        "forward": chain.by_expiry(chain.forward),
        "stated_forward": chain.by_expiry(chain.rows.forward),
        "pairs": chain.basis.pairs[1:],
    }
    return pd.DataFrame(columns, index if np.isnat(dates[0]) else pd.Index(dates, name="expiry"))


def _last_period(period: Period) -> Table:
    table = expiry_table(period).drop(columns="stated_forward")
    years, missed = table["days"].to_numpy() / 365, errors(period)
    by_expiry = missed.assign(error=missed["error"] ** 2).groupby("expiry")
    means = by_expiry.mean().assign(fitted=by_expiry.size()).reindex(range(len(table)))
    table["fitted"] = means["fitted"].fillna(0).to_numpy(int)
    table["volatility"] = 100 * period.volatility(np.ones(len(years)), years)
    table["rmse"], table["inside"] = 100 * means["error"].to_numpy() ** 0.5, means["inside"].array
    if isinstance(table.index, pd.DatetimeIndex):
        table.index = table.index.strftime("%Y-%m-%d")
    caption = f"The last surface, of {when(period)}"
    if len(table) > 2 * _MOST_ROWS:
        table = table.iloc[np.linspace(0, len(table) - 1, 2 * _MOST_ROWS).astype(int)]
        caption += f": {len(table)} of its {len(years)} expiries"
    return Table(table.dropna(axis=1, how="all"), caption, _FORMATS)


def _parameters(params: pd.DataFrame, flags: pd.DataFrame) -> Table:
    table = params.quantile([0.5, 0.1, 0.9]).set_axis(["median", "10%", "90%"]).T
    table = table if len(params) > 1 else table[["median"]].set_axis(["estimate"], axis=1)
    for flag in ("fixed", "bound", "undetermined"):
        if (flags == flag).any(axis=None):
            table[flag] = (flags == flag).sum()
    caption = "Parameters, and in how many periods each is fixed, on a bound or undetermined"
    return Table(table[:_MOST_ROWS], caption if (flags != "").any(axis=None) else "Parameters")


def _by_underlying(periods: pd.DataFrame) -> Table:
    groups = periods.groupby(level="underlying", sort=False)
    table = groups[["quotes", "fitted", "faulty"]].sum()
    table.insert(0, "periods", groups.size())
    table["rmse"], table["inside"] = 100 * groups["rmse"].median(), groups["inside"].mean()
    caption = "By underlying" + f": the first {_MOST_ROWS}" * (len(table) > _MOST_ROWS)
    return Table(table[:_MOST_ROWS].dropna(axis=1, how="all"), caption, _FORMATS)


def _notes(record: SurfaceRecord) -> Iterator[str]:
    yield (
        "Volatility is at the money, in percent. Errors are in sample and in volatility points, "
        "over the fitted quotes; 'inside' is the share that the surface prices within the spread."
    )
    counts = np.bincount(np.concatenate([period.status for period in record]), None, len(Status))
    if counts[Status.IN_THE_MONEY]:
        yield (
            f"{counts[Status.IN_THE_MONEY]:,} quotes in the money are marked but not fitted, since "
            "others say more of the volatility. Those near the money give the forwards."
        )
    faults = [f"{s.words}: {counts[s]:,}" for s in Status if s >= Status.CROSSED and counts[s]]
    if faults:
        yield f"Faulty quotes have no weight, and are in faulty_quotes ({'; '.join(faults)})."
    pairs = np.concatenate([period.chain.basis.pairs[1:] for period in record])
    if not pairs.any():
        yield "No call has a put beside it, so the forwards are those that the data states."
    elif not pairs.all():
        yield (
            f"{(pairs == 0).sum():,} of the {len(pairs):,} forwards have no put-call pair. They "
            "are those that the data states, corrected as their period's other expiries are."
        )
    if repeats := [when(period) for period in record if period.chain.staleness.repeated]:
        yield f"The quotes of {listing(repeats, 3)} repeat those before, as on a holiday."
    yield from sample_notes(replace(record.sample, below_floor=0, above_ceiling=0))


def summarise(
    record: SurfaceRecord,
    periods: pd.DataFrame,
    parameters: tuple[pd.DataFrame, pd.DataFrame] | None,
    problems: list[str],
) -> Summary:
    settings, names = record.settings, [str(name) for name in record.history if name is not None]
    fitted = periods[periods["rmse"].notna()]
    facts: dict[str, object] = {"Underlying": listing(names, 3)} if names else {}
    facts |= {"Family": settings.family.name, "Loss": settings.loss}
    facts |= {"Exercise": "American" if settings.american else "European", "Periods": len(periods)}
    if record.timed:
        by_time = sorted(record, key=lambda period: period.chain.time)
        facts |= {"From": when(by_time[0]), "To": when(by_time[-1])}
    facts |= {} if record.rules.span == "time" else {"Span of a period": record.rules.span}
    facts |= {"Quotes": int(periods["quotes"].sum()), "Fitted": int(fitted["fitted"].sum())}
    facts["Faulty"] = int(periods["faulty"].sum())
    if len(fitted):
        weights = fitted["fitted"]
        facts["RMSE, vol. points"] = 100 * np.average(fitted["rmse"] ** 2, weights=weights) ** 0.5
        if (quoted := fitted["inside"].notna()).any():
            share = np.average(fitted["inside"][quoted], weights=weights[quoted])
            facts["Inside the spread"] = f"{share:.1%}"
        facts["Effective parameters"] = f"{fitted['effective_parameters'].median():.1f} a period"
    tables = [] if parameters is None or not len(fitted) else [_parameters(*parameters)]
    if record.several:
        tables.append(_by_underlying(periods))
    elif len(fitted):
        tables.append(_last_period(record.period_at()))
    notes = [*problems, *_notes(record)]
    return Summary("A volatility surface for each period", facts=facts, tables=tables, notes=notes)
