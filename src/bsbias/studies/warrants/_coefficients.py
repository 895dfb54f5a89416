"""The regressions of implied volatility for each warrant and quarter, and what they add up to."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bsbias._typing import Bools
from bsbias.data.sample._series import starts_of
from bsbias.inference._dependence import independent_mean, tidy
from bsbias.studies.warrants._ar_regressions import fit_ar_regressions
from bsbias.studies.warrants._responses import Responses

SLOPES = ["moneyness", "rate"]


def regress_quarters(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each warrant and quarter."""
    groups = rows.groupby(["contract", "quarter"], sort=False)
    starts = starts_of(groups.ngroup().to_numpy())
    regressors = rows[["lagged_moneyness", "lagged_rate"]].to_numpy()
    fits = fit_ar_regressions(rows.implied.to_numpy(), regressors, starts)
    table = groups.size().to_frame("nobs").assign(intercept=fits.intercept)
    table[SLOPES] = fits.slopes
    table[[f"{name}_tvalue" for name in SLOPES]] = fits.slopes / fits.bse
    return table.assign(
        rho=fits.rho, mean_implied=groups.implied.mean(), mean_moneyness=groups.moneyness.mean()
    )


def _signs(values: pd.Series) -> dict[str, Any]:
    """The share of negative values, and the exact test that it is a half."""
    negative, signed = int((values < 0).sum()), int((values.abs() > 0).sum())
    if not signed:
        return {"negative": np.nan, "sign_pvalue": np.nan}
    return {"negative": negative / signed, "sign_pvalue": stats.binomtest(negative, signed).pvalue}


def average_coefficients(regressions: pd.DataFrame) -> pd.DataFrame:
    """Tests on each coefficient: over all regressions, quarterly means and warrants' means."""
    table = {}
    for name in [*SLOPES, "intercept"]:
        values = regressions[name]
        for how, sample in {
            "pooled": values,
            "by quarter": values.groupby("quarter").mean(),
            "by warrant": values.groupby("contract").mean(),
        }.items():
            table[name, how] = independent_mean(sample) | _signs(sample)
    return tidy(table, "coefficient", "averaging")


def quarterly_medians(regressions: pd.DataFrame) -> pd.DataFrame:
    """Median coefficients and t-values of each quarter, and the shares beyond some bounds."""
    groups = regressions.groupby("quarter")
    medians = groups[["intercept", *SLOPES, "moneyness_tvalue", "rate_tvalue"]].median()
    slopes, tvalues = regressions[SLOPES], regressions.moneyness_tvalue
    shares = (slopes < 0).astype(float).where(slopes.notna()).add_suffix("_negative")
    shares["t_below_minus_2"] = (tvalues < -2).astype(float).where(tvalues.notna())
    shares["t_above_2"] = (tvalues > 2).astype(float).where(tvalues.notna())
    return groups.size().to_frame("warrants").join(medians).join(shares.groupby("quarter").mean())


def split_slopes(
    slopes: pd.Series, labels: pd.Series, responses: Responses, moves: dict[Any, Bools]
) -> pd.DataFrame:
    """The slopes under each label, and their difference from those under the first.

    ``labels`` are the regressions', and ``moves`` has each label's rows for the lasting slope.
    """
    table: dict[Any, dict[str, Any]] = {}
    for name, rows in moves.items():
        own, lasting = slopes[labels == name].dropna(), responses.lasting(rows)[0]
        row = {key: value for key, value in independent_mean(own).items() if key != "pvalue"}
        row |= _signs(own) | {"gap_tvalue": np.nan, "lasting": lasting.value}
        row |= lasting.robust() | {"gap_pvalue": np.nan}
        if table:
            first = next(iter(table))
            base = slopes[labels == first].dropna()
            if min(len(own), len(base)) and max(own.nunique(), base.nunique()) > 1:
                spread = (own.var(ddof=0) * len(own) + base.var(ddof=0) * len(base)) / (
                    len(own) + len(base) - 2
                )
                row["gap_tvalue"] = (own.mean() - base.mean()) / np.sqrt(
                    spread * (1 / len(own) + 1 / len(base))
                )
            row["gap_pvalue"] = responses.gap(rows, moves[first]).pvalue
        table[name] = row
    return tidy(table, str(labels.name))
