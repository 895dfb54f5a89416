"""How well each period's surface fits, in figures and in words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bsbias._summary import listing
from bsbias._typing import Bools
from bsbias.models.surface.periods._chain import Status
from bsbias.models.surface.periods._period import Period
from bsbias.models.surface.results._valuation import Valuation

_MANY_FAULTY = 0.2  # of the quotes that the fit would have used
_LOOSE = 0.2
_UNDETERMINED = 1 / 3  # of the prior's standard deviation


def when(period: Period) -> str:
    time = pd.Timestamp(period.chain.time)
    return (
        "the snapshot" if pd.isna(time) else str(time).removesuffix(" 00:00:00").removesuffix(":00")
    )


def errors(period: Period) -> pd.DataFrame:
    """For each quote that has weight in the fit, its ``error`` in volatility."""
    assert period.fit is not None
    chain, valuation = period.chain, Valuation.in_sample(period)
    rows, used = chain.rows, np.flatnonzero(chain.status == Status.FITTED)
    fitted = Valuation(period, rows[used], valuation.forward[used], valuation.spot[used])
    price, bid, ask = fitted.price_at(period.fit.fitted), rows.bid[used], rows.ask[used]
    table = {
        "expiry": chain.expiry[used],
        "error": chain.volatility[used] - period.fit.fitted,
        "inside": np.where(ask >= bid, (bid <= price) & (price <= ask), np.nan),
    }
    return pd.DataFrame(table)[period.fit.weights > 0]


def period_figures(period: Period) -> dict[str, Any]:
    chain, fit, status = period.chain, period.fit, period.status
    figures: dict[str, Any] = {
        "quotes": len(status),
        "expiries": len(chain.basis.maturities) - 1,
        "fitted": int((status == Status.FITTED).sum()),
        "faulty": int((status >= Status.CROSSED).sum()),
    }
    figures |= dict.fromkeys(("rmse", "inside", "effective_parameters"), np.nan)
    if fit is not None:
        missed = errors(period)
        figures["rmse"] = float(np.sqrt((missed["error"] ** 2).mean()))
        figures["inside"] = missed["inside"].mean()
        figures["effective_parameters"] = fit.effective_parameters
    notes = [f"not fitted: {period.failure}"] if fit is None else []
    notes += ["did not converge"] if fit is not None and not fit.converged else []
    notes += ["repeats the period before"] if chain.staleness.repeated else []
    return figures | {"note": "; ".join(notes)}


def parameter_flags(period: Period) -> dict[str, str]:
    """ "fixed", "bound", "undetermined" or "" for each parameter."""
    if period.fit is None:
        return {}
    parameters, fit = period.parameters, period.fit
    slack = 1e-9 * np.sqrt(parameters.variance)
    tests: list[Bools] = [
        parameters.lower == parameters.upper,
        (fit.params <= parameters.lower + slack) | (fit.params >= parameters.upper - slack),
        fit.standard_errors > _UNDETERMINED * np.sqrt(parameters.variance),
    ]
    flags = np.select(tests, ["fixed", "bound", "undetermined"], "")
    return dict(zip(parameters.names, flags.tolist(), strict=True))


def _faulty_share(period: Period) -> float:
    assert period.fit is not None
    status = period.chain.status
    faulty = (status >= Status.CROSSED).sum() + (period.fit.weights == 0).sum()
    return float(faulty / (status != Status.IN_THE_MONEY).sum()) if faulty > 5 else 0.0


def _fits_loosely(period: Period) -> bool:
    """Only a family that can follow any smile is expected not to."""
    assert period.fit is not None
    assert period.outline is not None
    many = period.outline.quotes > 30 and not period.settings.family.named
    return many and period.fit.deviation > _LOOSE * period.outline.volatility


def problems_of(named: Iterable[tuple[str, Period]]) -> Iterator[str]:
    """Each period comes with what to call it."""
    failed, unsettled, spoilt, loose = {}, [], [], []
    for name, period in named:
        if period.fit is None:
            failed[name] = period.failure
            continue
        unsettled += [] if period.fit.converged else [name]
        spoilt += [name] if _faulty_share(period) > _MANY_FAULTY else []
        loose += [name] if _fits_loosely(period) else []
    if loose:
        yield (
            f"The surface typically misses by over {_LOOSE:.0%} of the volatility for "
            f"{listing(loose, 3)}. Look at plot_smile() for a mistyped expiry or mixed-up quotes."
        )
    if failed:
        first, why = next(iter(failed.items()))
        yield (
            f"There is no surface for {listing(list(failed), 3)}. For {first}, {why}. Later rows "
            "are priced from the surface before."
        )
    if unsettled:
        yield f"The fit did not converge for {listing(unsettled, 3)}."
    if spoilt:
        yield (
            f"Over {_MANY_FAULTY:.0%} of the quotes are stale, impossible or outliers for "
            f"{listing(spoilt, 3)}. They are left out, and listed in faulty_quotes. If the prices "
            "are right, check the spot, the rate and the dividends."
        )
