"""A group's row for the surface model: how well it fits, and its mean factors."""

from __future__ import annotations

from typing import Any

import numpy as np

from bsbias._summary import listing
from bsbias.inference._dependence import LinearRegression
from bsbias.inference.long_run._estimates import Estimates
from bsbias.models.surface._model import SurfaceModel
from bsbias.models.surface._results import SurfaceResults, record_of
from bsbias.models.surface.factors._measure import FACTORS
from bsbias.models.surface.factors._methods import factor_series
from bsbias.models.surface.factors._quote_errors import FactorDraws
from bsbias.models.surface.factors._regression import Question
from bsbias.models.surface.factors._series import FactorSeries
from bsbias.models.surface.factors._timeline import Timeline


def surface_row(
    model: SurfaceModel, problems: list[str], days: float, cov_type: Question
) -> dict[str, Any]:
    """The groups share the workers, so each fits its own periods on one."""
    results = model.fit(n_jobs=1, progress=False)
    series = factor_series(results, days)
    row, means = _fit_figures(results), _means(series, cov_type)
    for name, value, se, df in zip(FACTORS, means.value, means.se, means.df, strict=True):
        row |= {name: value, f"{name}_se": se, f"{name}_df": df}
    problems += [*series.reasons(), *means.notes]
    lacking = [n for n in FACTORS if np.isnan(row[f"{n}_se"]) and not np.isnan(row[n])]
    if lacking and cov_type == "long_run":
        problems.append(
            f"One period cannot tell what lasts, so there is no standard error for "
            f'{listing(lacking, 3)}. cov_type="in_sample" gives that of the quotes.'
        )
    if record_of(results).settings.family.named:
        row |= results.params.median().add_prefix("median_").to_dict()
    return row


def _fit_figures(results: SurfaceResults) -> dict[str, Any]:
    periods, sample = results.periods, results.sample
    fitted = periods[periods["rmse"].notna()]
    weights, quoted = fitted["fitted"], fitted["inside"].notna()
    inside = (fitted["inside"] * weights).sum() / weights[quoted].sum() if quoted.any() else np.nan
    return {
        "nobs": results.nobs,
        "periods": len(fitted),
        "converged": all(
            each.fit is not None and each.fit.converged for each in record_of(results)
        ),
        "rmse": float(np.sqrt(np.average(fitted["rmse"] ** 2, weights=weights))),
        "inside": float(inside),
        "faulty": int(periods["faulty"].sum()),
        "left_out": sample.read - sample.used,
    }


def _means(series: FactorSeries, cov_type: Question) -> Estimates:
    """What a regression of each factor on a constant gives."""
    timeline, parts = Timeline(series.record), []
    draws = FactorDraws.of(series) if cov_type == "in_sample" else None
    for name, column in series.values.items():
        rows = column.notna().to_numpy()
        values = column.to_numpy()[rows]
        if not rows.any():
            parts.append(Estimates.untested(np.array([np.nan])))
        elif draws is not None:
            parts.append(draws.mean(str(name), values, rows))
        else:
            fit = LinearRegression(values, np.ones(len(values)), timeline.dependence(rows))
            parts.append(fit.estimates())
    return Estimates.joined(parts)
