"""Least squares whose tests allow for errors that move together, beside the classical ones."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.sandwich_covariance import cov_cluster

from bsbias._typing import Floats, Ints, check_count
from bsbias.data._quotes import Quotes, Times
from bsbias.exceptions import MissingColumnError

_FEW_BLOCKS = 5


def quote_times(quotes: Quotes) -> Times:
    """The time of each quote, for a study that cannot do without it."""
    if quotes.time is None:
        raise MissingColumnError(
            "This follows prices through time, and the data has no column 'time'. Add the date "
            "or time of each quote."
        )
    return quotes.time


def consecutive_blocks(quotes: Quotes, blocks: int) -> Ints:
    """Each row's place among at most ``blocks`` stretches of time: whole dates, given enough."""
    check_count("blocks", blocks, 2)
    if quotes.time is None:
        return np.zeros(len(quotes), dtype=int)
    distinct, ranks = np.unique(quotes.time.astype("datetime64[D]"), return_inverse=True)
    if len(distinct) < blocks:
        distinct, ranks = np.unique(quotes.time, return_inverse=True)
    return np.asarray(ranks * min(blocks, len(distinct)) // len(distinct))


def blocks_note(blocks: Ints) -> str:
    """What the robust figures of a table allow for."""
    count = len(np.unique(blocks))
    if count < 2:
        return (
            "The quotes do not span two times, so there are no robust tests. The classical ones "
            "assume independent errors, which option errors are not: read them as descriptive."
        )
    return (
        f"Robust figures cluster on {count} consecutive blocks of time: errors may depend on each "
        "other in any way inside a block, but not between blocks. The tvalue assumes independent "
        "errors, as the papers do, and usually overstates the evidence."
        + (" So few blocks give the tests little power." if count < _FEW_BLOCKS else "")
    )


class Regression:
    """An OLS fit with its covariance clustered on ``groups``."""

    def __init__(self, response: ArrayLike, design: ArrayLike, groups: ArrayLike) -> None:
        design = np.asarray(design, dtype=float)
        self.fit: Any = OLS(np.asarray(response, dtype=float), design).fit()
        distinct, codes = np.unique(groups, return_inverse=True)
        self.clusters = len(distinct)
        size = len(self.fit.params)
        self.covariance = np.full((size, size), np.nan)
        if self.clusters > 1 and self.fit.df_resid > 0:
            self.covariance = np.atleast_2d(cov_cluster(self.fit, codes))

    def table(self, null: ArrayLike = 0.0) -> pd.DataFrame:
        """A row for each coefficient, tested against ``null``."""
        gap = self.fit.params - null
        robust = np.sqrt(np.maximum(np.diag(self.covariance), 0.0))
        with np.errstate(divide="ignore", invalid="ignore"):
            classical = gap / self.fit.bse if self.fit.df_resid else np.nan
            clustered = gap / robust
        columns = {"estimate": self.fit.params, "tvalue": classical, "robust_se": robust}
        columns["robust_pvalue"] = 2 * stats.t.sf(np.abs(clustered), self.clusters - 1)
        return pd.DataFrame(columns)

    def joint_pvalue(self, null: ArrayLike) -> float:
        """The clustered test that all coefficients equal ``null``, by Hotelling's T²."""
        gap = self.fit.params - null
        size, spare = len(gap), self.clusters - len(gap)
        if spare < 1 or not np.linalg.det(np.nan_to_num(self.covariance)) > 0:
            return np.nan
        wald = gap @ np.linalg.solve(self.covariance, gap)
        return float(stats.f.sf(wald * spare / (size * (self.clusters - 1)), size, spare))


def clustered_mean(values: Floats, groups: ArrayLike) -> dict[str, Any]:
    """The mean of the values that are present, tested against zero."""
    present = ~np.isnan(values)
    values = values[present]
    row = dict.fromkeys(["mean", "std", "tvalue", "robust_se", "robust_pvalue"], np.nan)
    if len(values) == 1:
        row["mean"] = values[0]
    elif len(values):
        fit = Regression(values, np.ones(len(values)), np.asarray(groups)[present])
        row |= fit.table().rename(columns={"estimate": "mean"}).iloc[0].to_dict()
        row["std"] = values.std(ddof=1)
    return {"nobs": len(values), **row}


def independent_mean(values: ArrayLike) -> dict[str, Any]:
    """The mean of the values that are present and its t-test, taking them as independent."""
    sample = pd.Series(values, dtype=float).dropna()
    tvalue = sample.mean() / sample.sem() if sample.std() > 0 else np.nan
    pvalue = 2 * stats.t.sf(abs(tvalue), len(sample) - 1)
    return {"nobs": len(sample), "mean": sample.mean(), "tvalue": tvalue, "pvalue": pvalue}


def tidy(rows: dict[Any, dict[str, Any]], *names: str) -> pd.DataFrame:
    """A table from its rows, keyed by one label or by a tuple of them."""
    index = pd.Index(list(rows)).set_names(list(names))
    return pd.DataFrame(list(rows.values()), index=index)
