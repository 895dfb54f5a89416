"""The panel model's structural price of new rows: the formula at a level and an effect."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bsbias._typing import Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.exceptions import UnseenClassError
from bsbias.models.base._forecast import Unseen
from bsbias.models.base._prediction import PredictionResults
from bsbias.models.panel._answers import LARGEST_STANDARD_ERROR
from bsbias.models.panel._fitting import Prices, volatility_at
from bsbias.models.panel._noise import exposures
from bsbias.models.panel._specification import PanelFit

# A level is a row of a period's start in microseconds, its log volatility, and that's error.
_START, _LEVEL, _ERROR = range(3)
_PASSES, _HUBER = 12, 2.0


def _starts(fit: PanelFit, quotes: Quotes) -> Floats:
    periods = fit.spec.periods
    if quotes.time is None or periods.times is None:
        return np.full(len(quotes), np.inf)
    return periods.start_of(quotes.time).astype("M8[us]").view(np.int64).astype(float)


def _priced(fit: PanelFit, quotes: Quotes, index: Floats) -> tuple[Floats, Floats, Floats]:
    """Prices at these log volatilities, their slopes in them, and their errors' deviations."""
    prices = Prices.of(fit.spec.pricer.on(quotes, fit.spec.mean_spot), quotes)
    price, slope = prices.everywhere(index)
    return price, slope, fit.noise.deviation(exposures(quotes, volatility_at(index)))


def _sample_levels(fit: PanelFit) -> Floats:
    times = fit.spec.periods.times
    starts = np.zeros(1) if times is None else times.astype("M8[us]").view(np.int64)
    return np.column_stack([starts, fit.levels, fit.level_errors])


def levels_of(fit: PanelFit, quotes: Quotes) -> Floats:
    """The level at each period of some new quotes, given the fit's effects and variances."""
    effects = fit.effects(quotes)
    usable = np.flatnonzero(~np.isnan(effects + quotes.price))
    if not len(usable):
        return np.empty((0, 3))
    quotes, effects = quotes.take(usable), effects[usable]
    starts, period = np.unique(_starts(fit, quotes), return_inverse=True)
    levels = np.full(len(starts), np.median(fit.levels))
    for _ in range(_PASSES):
        price, slope, deviation = _priced(fit, quotes, levels[period] + effects)
        errors, slope = (quotes.price - price) / deviation, slope / deviation
        weight = _HUBER / np.maximum(np.abs(errors), _HUBER)
        information = np.bincount(period, weight * slope**2) + 1e-12
        step = np.bincount(period, weight * slope * errors) / information
        levels += np.clip(step, -0.5, 0.5)
        if np.abs(step).max() < 1e-4:
            break
    return np.column_stack([starts, levels, information**-0.5])


def _latest(levels: Floats, starts: Floats) -> Ints:
    """For each row, its own period if it has a level, or else the last before it that is told."""
    told = np.flatnonzero(levels[:, _ERROR] <= LARGEST_STANDARD_ERROR)
    told = told if len(told) else np.arange(len(levels))
    own = np.maximum(np.searchsorted(levels[:, _START], starts, "right") - 1, 0)
    before = told[np.maximum(np.searchsorted(told, own, "right") - 1, 0)]
    return np.where(levels[own, _START] == starts, own, before)


def structural_prices(
    fit: PanelFit, appended: Sequence[Floats], quotes: Quotes, unseen: Unseen
) -> PredictionResults:
    """``appended`` has the `levels_of` each batch of later quotes."""
    effects = fit.effects(quotes)
    missing = np.isnan(effects)
    if unseen == "raise" and missing.any():
        raise UnseenClassError(
            f"The fit has no effect for {missing.sum():,} rows, such as "
            f"{quotes.label(int(missing.argmax()))}: the estimation sample lacks their cell or a "
            'level in a formula. Use forecast(), which prices any row; pass unseen="nan"; or fit '
            'with cells="days".'
        )
    levels, starts = np.vstack([_sample_levels(fit), *appended]), _starts(fit, quotes)
    start, level, error = levels[_latest(levels, starts)].T
    price, slope, deviation = _priced(fit, quotes, level + np.nan_to_num(effects))

    def variances() -> tuple[Floats, Floats]:
        matrix = fit.spec.effects.on(quotes)[0]
        level_error = np.minimum(error, LARGEST_STANDARD_ERROR)
        known = fit.estimate.standard_errors(matrix) ** 2 + level_error**2
        return slope**2 * known, deviation**2 + slope**2 * _wandering(levels, starts - start)

    mean = np.where(missing, np.nan, price)
    return PredictionResults(
        quotes, mean, variances, fit.estimate.critical_value, never_negative=True
    )


def _wandering(levels: Floats, gaps: Floats) -> Floats:
    """The variance of the level's move over these gaps: a random walk's, up to a limit."""
    told = levels[levels[:, _ERROR] <= LARGEST_STANDARD_ERROR]
    if len(told) < 2 or told[-1, _START] == told[0, _START]:
        return np.zeros(len(gaps))
    rate = np.sum(np.diff(told[:, _LEVEL]) ** 2) / (told[-1, _START] - told[0, _START])
    limit = 2 * told[:, _LEVEL].var(ddof=1)
    return np.asarray(np.minimum(rate * np.minimum(np.abs(gaps), 1e18), limit))
