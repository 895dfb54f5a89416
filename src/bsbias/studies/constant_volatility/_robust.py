"""The robust companion of Sriplung's F-test: its series, blocks and clusters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bsbias._typing import Floats, Ints
from bsbias.data.sample._panel import Panel
from bsbias.data.sample._series import (
    can_follow_contracts,
    contract_codes,
    series_order,
    starts_of,
    time_blocks,
)
from bsbias.inference._joint import joint_pvalue
from bsbias.inference._linear import regress
from bsbias.inference.bootstrap._score import Bootstrap, less_slopes, score_bootstrap
from bsbias.models.base._clusters import robust_estimate

_LASTING_RHO = 0.5  # above this, a filter leaves too much of a contract's error behind
_CHAIN = 10  # rows at each time
_FEWEST_BLOCKS, _STRETCHES = 10, 20


def _clustered_test(
    panel: Panel, groups: Ints, positions: Floats, periods: Ints, *rows: Floats
) -> float:
    """Regress the null's errors on each group's slopes, with each period's own taken out.

    Half the level goes to the tilts along ``positions``, and half to any difference.
    """
    errors, slopes, free_errors = rows
    counts = np.bincount(groups)
    scale = np.sqrt(np.bincount(groups, less_slopes(free_errors, slopes, periods) ** 2) / counts)
    e, x = (values / np.where(scale > 0, scale, np.inf)[groups] for values in (errors, slopes))
    information = np.bincount(groups, x * x)
    live = np.flatnonzero(information > 1e-18 * information.max())
    if len(live) < 2:
        return np.nan
    shares = information[live] / information[live].sum()
    free = np.arange(len(live)) != shares.argmax()
    centred = positions - shares @ positions[live]
    tilts = centred[:, np.ptp(centred[live], axis=0) > 1e-9].T
    found = []
    # The tilts have their own regression, so that each group's level counts among its errors.
    for columns, contrasts in (
        ((groups == code for code in live[free]), (np.eye(len(live)) - shares)[:, free]),
        ((tilt[groups] for tilt in tilts), np.eye(len(tilts))),
    ):
        if len(contrasts):
            matrix = np.column_stack([less_slopes(x * column, x, periods) for column in columns])
            estimate = robust_estimate(panel.quotes, *regress(less_slopes(e, x, periods), matrix))
            found.append(joint_pvalue(estimate, contrasts, contrasts @ estimate.params))
    return float(np.minimum(2 * np.fmin.reduce(found), 1))


def _blocks(panel: Panel, groups: Ints) -> tuple[Ints, Ints, str]:
    """The periods that share a volatility, the blocks that share a sign, and their description."""
    periods: Ints = np.zeros(len(panel), dtype=int)
    if panel.quotes.time is not None:
        periods, kind = time_blocks(panel.quotes.time, fewest=_FEWEST_BLOCKS)
        if periods.max() + 1 >= _FEWEST_BLOCKS:
            return periods, periods, f"{periods.max() + 1:,} {kind}"
    order = series_order(panel.quotes, panel.cells)
    place = pd.Series(order, order).groupby(groups[order]).cumcount().sort_index().to_numpy()
    return periods, place * _STRETCHES // np.bincount(groups)[groups], "stretches of each group"


def robust_test(
    panel: Panel, groups: Ints, across: str, *rows: Floats, seed: int | None
) -> Bootstrap:
    """The larger of two bootstraps' p-values: with series by cell, and by contract.

    ``rows`` are the null's errors, its slopes and the alternative's errors. Trades tend to share
    errors within a cell and daily chains within a contract, and the wrong filter rejects too often.
    On repeated chains, or where a contract's errors last, a clustered test must reject as well.
    """
    quotes = panel.quotes
    periods, blocks, description = _blocks(panel, groups)
    axes = [name for name in ("moneyness", "maturity") if across in (name, "cell")]
    places = pd.DataFrame({name: getattr(quotes, name) for name in axes})
    positions = places.groupby(groups).mean().to_numpy()
    kinds = [panel.cells]
    if can_follow_contracts(quotes):
        contracts = contract_codes(quotes)
        kinds += [contracts] if contracts.max() + 1 <= 0.75 * len(quotes) else []
    found = []
    for series in kinds:
        order = series_order(quotes, series)
        found.append(
            score_bootstrap(
                *(values[order] for values in rows),
                starts=starts_of(series[order]),
                groups=groups[order],
                positions=positions,
                periods=periods[order],
                blocks=blocks[order],
                seed=seed,
            )
        )
    strongest = min(found, key=lambda one: (one.rho_pvalue, -abs(one.rho)))
    pvalue, clustered = max(one.pvalue for one in found), np.nan
    chains = quotes.time is not None and len(quotes) >= _CHAIN * len(np.unique(quotes.time))
    if len(found) == 2 and (chains or found[1].rho > _LASTING_RHO):
        clustered = _clustered_test(panel, groups, positions, periods, *rows)
    return replace(
        strongest,
        pvalue=float(np.fmax(pvalue, clustered)),
        blocks=description,
        clustered=not np.isnan(clustered),
    )
