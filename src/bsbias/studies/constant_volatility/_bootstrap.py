"""A wild score bootstrap for "one coefficient serves every group", with dependent errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import orth
from scipy.special import fdtrc

from bsbias._typing import Bools, Floats, Ints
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
from bsbias.models.base._clusters import robust_estimate

DRAWS = 9999
_LARGEST_RHO = 0.99
_LASTING_RHO = 0.5  # above this, a filter leaves too much of a contract's error behind
_CHAIN = 10  # rows at each time
_FEWEST_BLOCKS, _STRETCHES = 10, 20


@dataclass(frozen=True)
class Bootstrap:
    """The p-value, the two kinds of dependence that it found, and its blocks in words."""

    pvalue: float
    rho: float
    rho_pvalue: float
    common_pvalue: float
    blocks: str = ""
    clustered: bool = False


def _less_fit(y: Floats, x: Floats, codes: Ints) -> Floats:
    """The residuals from a separate slope on ``x`` for each code."""
    squares = np.bincount(codes, x * x)
    return np.asarray(y - x * (np.bincount(codes, x * y) / np.where(squares, squares, 1))[codes])


def _f_pvalue(small: Any, large: Any, df_num: int, df_denom: int) -> float:
    if min(df_num, df_denom) < 1 or not large > 0:
        return 1.0
    return float(fdtrc(df_num, df_denom, max(small / large - 1, 0) * df_denom / df_num))


def _directions(information: NDArray[Any], positions: Floats) -> Floats:
    """Combinations of the groups' scores, whose squares add up to the statistic.

    Half its expected value comes from any differences between groups, and half from a tilt along
    their ``positions``. Smooth departures are the usual ones, and the second half finds them.
    """
    # A group without vega says nothing of the variance, and its score is rounding error.
    live = information > 1e-18 * information.max()
    root = np.sqrt(information * live)
    standard = np.diag(live / np.where(live, root, 1))
    centred = positions - information @ positions / (information.sum() or 1)
    tilts = orth(root[:, None] * centred, 1e-8)
    parts = [standard / np.sqrt(max(live.sum() - 1, 1)), standard @ tilts]
    return np.hstack([parts[0], parts[1] / np.sqrt(max(tilts.shape[1], 1))])


def _score_bootstrap(
    errors: Floats,
    slopes: Floats,
    free_errors: Floats,
    *,
    starts: Bools,
    groups: Ints,
    positions: Floats,
    periods: Ints,
    blocks: Ints,
    seed: int | None,
) -> Bootstrap:
    """Test the null from its ``errors`` and ``slopes``; ``free_errors`` are the alternative's.

    AR(1) filtering removes dependence along each series. Giving each period its own coefficient
    removes moves that all groups share. What dependence remains is taken to stay within blocks,
    whose scores get random signs.
    """
    counts = np.bincount(groups)

    def spread(values: Floats) -> Floats:
        deviation = np.sqrt(np.bincount(groups, values**2) / np.maximum(counts, 1))
        return np.asarray(np.where(deviation > 0, deviation, np.inf)[groups])

    scaled = free_errors / spread(free_errors)
    now, before = scaled[~starts], np.roll(scaled, 1)[~starts]
    rho = float(now @ before / (before @ before)) if before.any() else 0.0
    rho_pvalue = _f_pvalue(now @ now, float(np.sum((now - rho * before) ** 2)), 1, len(now) - 1)
    # Fitting a coefficient for each group pulls the residuals' autocorrelation down by this much.
    rho += (1 + rho) * len(counts) / len(groups) * bool(before.any())
    rho = float(np.clip(rho, -_LARGEST_RHO, _LARGEST_RHO))

    def filtered(values: Floats) -> Floats:
        return np.where(starts, np.sqrt(1 - rho**2) * values, values - rho * np.roll(values, 1))

    scale = spread(filtered(free_errors))
    free, e, x = (filtered(values) / scale for values in (free_errors, errors, slopes))
    rest, count = _less_fit(free, x, periods), len(np.unique(periods))
    common_pvalue = _f_pvalue(free @ free, rest @ rest, count - 1, len(e) - count - len(counts))

    e = _less_fit(_less_fit(e, x, periods), x, blocks)
    shape = (int(blocks.max()) + 1, len(counts))
    sums = np.bincount(blocks * shape[1] + groups, x * e, shape[0] * shape[1]).reshape(shape)
    scores = sums @ _directions(np.bincount(groups, x * x), positions)
    observed = np.sum(scores.sum(axis=0) ** 2) * (1 - 1e-12)
    rng, exceeded = np.random.default_rng(seed), 0
    for _ in range(9):
        signs = rng.integers(0, 2, (DRAWS // 9, shape[0]), dtype=np.int8) * 2.0 - 1
        exceeded += int(np.count_nonzero(((signs @ scores) ** 2).sum(axis=1) >= observed))
    return Bootstrap((exceeded + 1) / (DRAWS + 1), rho, rho_pvalue, common_pvalue)


def _clustered_test(
    panel: Panel, groups: Ints, positions: Floats, periods: Ints, *rows: Floats
) -> float:
    """Regress the null's errors on each group's slopes, with each period's own taken out.

    Half the level goes to the tilts along ``positions``, and half to any difference.
    """
    errors, slopes, free_errors = rows
    counts = np.bincount(groups)
    scale = np.sqrt(np.bincount(groups, _less_fit(free_errors, slopes, periods) ** 2) / counts)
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
            matrix = np.column_stack([_less_fit(x * column, x, periods) for column in columns])
            estimate = robust_estimate(panel.quotes, *regress(_less_fit(e, x, periods), matrix))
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
            _score_bootstrap(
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
