"""The panel model's structural price of new rows: the formula at a level and an effect."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias._typing import Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.exceptions import PredictionWarning, UnseenClassError, _warn
from bsbias.models.base._forecast import Unseen
from bsbias.models.base._prediction import PredictionResults
from bsbias.models.panel._answers import LARGEST_STANDARD_ERROR
from bsbias.models.panel._specification import PanelFit
from bsbias.models.panel.forecasting._effects import with_other_months
from bsbias.models.panel.forecasting._levels import Levels, priced, starts_at

# A level is a row of a period's start in microseconds, its log volatility, and the error of that.
_START, _LEVEL, _ERROR = range(3)


def _latest(levels: Floats, starts: Floats) -> Ints:
    """For each row, its own period if it has a level, or else the last before it that is told."""
    told = np.flatnonzero(levels[:, _ERROR] <= LARGEST_STANDARD_ERROR)
    told = told if len(told) else np.arange(len(levels))
    own = np.maximum(np.searchsorted(levels[:, _START], starts, "right") - 1, 0)
    before = told[np.maximum(np.searchsorted(told, own, "right") - 1, 0)]
    return np.where(levels[own, _START] == starts, own, before)


def structural_prices(known: Levels, quotes: Quotes, unseen: Unseen) -> PredictionResults:
    """With ``unseen="nan"``, no row borrows the effect of another month of expiry."""
    fit = known.fit
    matrix, covered, borrowed = with_other_months(fit, quotes)
    effects = matrix @ fit.estimate.params
    missing = ~covered | (borrowed & (unseen == "nan"))
    if unseen == "raise" and missing.any():
        raise UnseenClassError(
            f"The fit has no effect for {missing.sum():,} rows, such as "
            f"{quotes.label(int(missing.argmax()))}: the estimation sample lacks their cell or "
            "their value of a formula's variable. Use forecast(), which prices any row, or pass "
            'unseen="nan".'
        )
    if unseen == "raise" and borrowed.any():
        _warn(
            f"{borrowed.sum():,} rows, such as {quotes.label(int(borrowed.argmax()))}, expire in "
            "a month that the fit did not see, and take the effects of the month that was nearest "
            'in maturity. A fit with cells="days" needs no such step.',
            PredictionWarning,
        )
    levels, starts = known.table, starts_at(fit, quotes)
    start, level, error = levels[_latest(levels, starts)].T
    price, slope, deviation = priced(fit, quotes, level + effects)

    def variances() -> tuple[Floats, Floats]:
        level_error = np.minimum(error, LARGEST_STANDARD_ERROR)
        fitted = fit.estimate.variances(matrix) + level_error**2
        if borrowed.any():
            fitted += borrowed * _between_months(fit)
        return slope**2 * fitted, deviation**2 + slope**2 * _wandering(levels, starts - start)

    mean = np.where(missing, np.nan, price)
    return PredictionResults(
        quotes, mean, variances, fit.estimate.critical_value, never_negative=True
    )


def _between_months(fit: PanelFit) -> float:
    """The variance of the difference between two months' effects at one moneyness."""
    effects = pd.DataFrame(fit.panel.cell_means(fit.effects()).reshape(fit.panel.grid.shape))
    return float(2 * np.nan_to_num(effects.var(axis=1).mean()))


def _wandering(levels: Floats, gaps: Floats) -> Floats:
    """The variance of the level's move over these gaps: a random walk's, up to a limit."""
    told = levels[levels[:, _ERROR] <= LARGEST_STANDARD_ERROR]
    if len(told) < 2 or told[-1, _START] == told[0, _START]:
        return np.zeros(len(gaps))
    rate = np.sum(np.diff(told[:, _LEVEL]) ** 2) / (told[-1, _START] - told[0, _START])
    limit = 2 * told[:, _LEVEL].var(ddof=1)
    return np.asarray(np.minimum(rate * np.minimum(np.abs(gaps), 1e18), limit))
