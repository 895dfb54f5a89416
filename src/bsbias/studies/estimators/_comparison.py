"""Beckers' comparison: which estimator of past variance best predicts itself and the others?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bsbias._options._declare import describes, taken, takes
from bsbias._options._reading import File
from bsbias._options._studies import HistoryOptions
from bsbias._summary import Summary, Table, format_pvalue
from bsbias._typing import check_choice, check_count
from bsbias.exceptions import InsufficientDataError, SpecificationError
from bsbias.inference._dependence import (
    LEVEL,
    ROBUST_FORMATS,
    Dependence,
    Estimate,
    LinearRegression,
    robust_mean,
    tidy,
)
from bsbias.pricing.estimators._historical import Estimator, historical_volatility
from bsbias.studies.estimators._bars import estimating, read_bars, screen_bars

_FEWEST = 5


@describes(HistoryOptions)
@takes(HistoryOptions)
def compare_volatility_estimators(
    prices: pd.DataFrame | File,
    *,
    estimators: Sequence[Estimator] = ("close", "parkinson"),
    dayfirst: bool | None = None,
    **options: Unpack[HistoryOptions],
) -> VolatilityComparisonResults:
    """Regress each rolling estimate of the variance on an earlier value of each (Beckers 1983).

    Parameters
    ----------
    prices : DataFrame or path
        A row for each period, with ``close``, and ``high``, ``low`` and ``open`` as the estimators
        need them. Rows are put in the order of a ``date`` column or an index of dates; without
        either they must run from oldest to newest.
    estimators : sequence of str
        Two or more of those in `pricing.historical_volatility`.
    <options>
    dayfirst : bool, optional
        For dates such as 01/02/2024, if none of them shows its order.

    Returns
    -------
    VolatilityComparisonResults
        The regressions on overlapping and on separate windows, and each target's best predictor.

    References
    ----------
    Beckers, S. (1983). Variances of security price returns based on high, low, and closing
    prices. *Journal of Business* 56, 97–112.

    Examples
    --------
    >>> import bsbias, numpy as np, pandas as pd
    >>> path = 50 * np.exp(np.random.default_rng(0).normal(0, 0.002, 50_000).cumsum())
    >>> days = path.reshape(1000, 50)
    >>> bars = pd.DataFrame({"high": days.max(1), "low": days.min(1), "close": days[:, -1]})
    >>> study = bsbias.compare_volatility_estimators(bars, window=20)
    >>> print(study.overlapping["rsquared"].max() > 0.85, study.separate["rsquared"].max() < 0.1)
    True True
    """
    window, periods_per_year, as_given = taken(options, HistoryOptions).values()
    check_count("window", window, 2)
    if isinstance(estimators, str) or len(set(estimators)) < 2:
        raise SpecificationError('Name two or more estimators, such as ["close", "parkinson"].')
    for name in estimators:
        check_choice("estimators", name, Estimator)
    given = read_bars(prices, estimators, dayfirst=dayfirst)
    bars, notes = (given, []) if as_given else screen_bars(given)
    if len(bars) < window + _FEWEST + 1:
        raise InsufficientDataError(
            f"A window of {window} needs {window + _FEWEST + 1} prices, and there are "
            f"{len(bars):,}. Give a longer history or a shorter window."
        )
    with estimating(notes):
        terms: dict[str, Any] = {"window": window, "periods_per_year": periods_per_year, **bars}
        rolling = {name: historical_volatility(estimator=name, **terms) for name in estimators}

    variances = pd.DataFrame(rolling) ** 2
    # All estimators are judged on the same windows.
    variances = variances.where(variances.notna().all(axis=1), axis=0)
    if spoiled := int(variances.iloc[window:, 0].isna().sum()):
        notes.append(f"Windows left out for a missing price: {spoiled:,}.")
    separate = variances.iloc[window::window]
    return VolatilityComparisonResults(
        overlapping=_regressions(variances, lasting=True),
        separate=_regressions(separate, lasting=False),
        best=_best(separate),
        variances=variances.reindex(given.index) if len(bars) < len(given) else variances,
        _facts={"Prices": len(bars), "Window": window},
        _notes=notes,
    )


def _regress(target: pd.Series, predictor: pd.Series, *, lasting: bool) -> LinearRegression | None:
    """The target on the predictor's previous row."""
    pairs = pd.DataFrame({"y": target, "x": predictor.shift()}).dropna()
    if len(pairs) < _FEWEST or pairs.nunique().min() < 2:
        return None
    design = np.column_stack([np.ones(len(pairs)), pairs.x])
    return LinearRegression(pairs.y, design, Dependence(np.arange(len(pairs)), lasting=lasting))


def _regressions(variances: pd.DataFrame, *, lasting: bool) -> pd.DataFrame:
    table = {}
    for target, predictor in product(variances, repeat=2):
        nobs = int((variances[target].notna() & variances[predictor].shift().notna()).sum())
        fit = _regress(variances[target], variances[predictor], lasting=lasting)
        values = (*fit.params, fit.tvalues()[1], fit.rsquared()) if fit else 4 * (np.nan,)
        row = dict(zip(("intercept", "slope", "tvalue", "rsquared"), values, strict=True))
        slope = fit.test(1) if fit else Estimate()
        table[target, predictor] = {"nobs": nobs, **row, **slope.robust()}
    found = tidy(table, "target", "predictor")
    # Windows that overlap are related by construction, so there is nothing to test.
    return found.drop(columns="robust_pvalue") if lasting else found


def _best(variances: pd.DataFrame) -> pd.DataFrame:
    """Each target's best predictor, tested on its squared errors against each of the others."""
    table = {}
    for target in variances:
        fits = {n: _regress(variances[target], variances[n], lasting=False) for n in variances}
        squares = {name: fit.resid**2 for name, fit in fits.items() if fit}
        row: dict[str, Any] = {"predictor": None, "robust_pvalue": np.nan}
        if len(squares) > 1:
            best = min(squares, key=lambda name: squares[name].sum())
            least = squares.pop(best)
            windows = Dependence(np.arange(len(least)), lasting=False)
            tests = [robust_mean(own - least, windows)["robust_pvalue"] for own in squares.values()]
            row = {"predictor": best, "robust_pvalue": np.max(tests)}
        table[target] = row
    return tidy(table, "target")


@dataclass(frozen=True, repr=False, eq=False)
class VolatilityComparisonResults:
    """What `compare_volatility_estimators` found.

    Attributes
    ----------
    overlapping : DataFrame
        Each variance on the previous period's value of each, as Hassan (1999) runs the test.
    separate : DataFrame
        The same on windows that do not overlap, which makes it a test of forecasting.
    best : DataFrame
        For each target, the predictor with the highest R² in ``separate``, and the test that its
        squared errors are no different from another's.
    variances : DataFrame
        The annual variance by each estimator, as of each period.
    """

    overlapping: pd.DataFrame
    separate: pd.DataFrame
    best: pd.DataFrame
    variances: pd.DataFrame
    _facts: dict[str, object] = field(kw_only=True)
    _notes: list[str] = field(kw_only=True)

    def summary(self) -> Summary:
        """Both sets of regressions."""
        formats = ROBUST_FORMATS | {"rsquared": ".3f", "slope": ".3f", "robust_se": ".3f"}
        tables = [
            Table(table.drop(columns=["intercept", "robust_df"]), caption, formats)
            for table, caption in (
                (self.overlapping, "Variance on its value one period before"),
                (self.separate, "Variance on its value one window before"),
            )
        ]
        notes = [
            *self._verdict(),
            "Windows one period apart share all but one return, so R-squared in the first table "
            "is near 1 whether or not variance can be predicted. Judge by the second.",
            "The slope's tvalue is the paper's classical one. The robust figures allow for errors "
            "that last and for a few windows that outweigh the rest.",
            *self._notes,
        ]
        if self.separate.nobs.max() < _FEWEST:
            notes.append(f"The second table needs {_FEWEST + 1} whole windows. Shorten the window.")
        title = "Estimators of historical variance"
        return Summary(title, facts=self._facts, tables=tables, notes=notes)

    def _verdict(self) -> list[str]:
        sentences = [
            f"The {target} variance is predicted best by {row.predictor}"
            + (" " if row.robust_pvalue < LEVEL else ", but not clearly so ")
            + f"(p-value {format_pvalue(row.robust_pvalue)})."
            for target, row in self.best.dropna().iterrows()
        ]
        return [" ".join(sentences)] if sentences else []

    def __repr__(self) -> str:
        return f"<VolatilityComparisonResults: {', '.join(self.variances)}; see summary()>"
