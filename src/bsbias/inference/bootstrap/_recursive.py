"""A recursive wild bootstrap: simulate the fitted model, refit it, and measure the misses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import solve_banded
from scipy.special import ndtri

from bsbias._progress import progress_bar
from bsbias._summary import Summary, Table
from bsbias._typing import Floats, check_count
from bsbias.estimation._problem import Problem
from bsbias.estimation._space import Space
from bsbias.estimation.solver._solve import solve
from bsbias.exceptions import EstimationWarning, SpecificationError, _warn
from bsbias.inference._estimate import Estimate
from bsbias.inference._sandwich import for_leverage, leverages, with_covariance

_FEWEST_DRAWS = 39  # the least that has a 2.5% quantile


class BootstrapResults:
    """What ``results.bootstrap()`` returns.

    A parameter with no standard error in the fit has no bias or interval here.

    Attributes
    ----------
    draws : DataFrame
        The estimates in each simulated sample, a row for each.
    """

    def __init__(self, estimate: Estimate, misses: Floats, notes: list[str]) -> None:
        self._estimate, self._notes = estimate, notes
        self._misses = pd.DataFrame(misses, columns=estimate.names)
        self.draws = self._misses + estimate.params

    @property
    def bias(self) -> pd.Series:
        """How far the estimates lie above the truth, on average over the draws."""
        return self._misses.mean()

    @property
    def params(self) -> pd.Series:
        """The fit's estimates less their `bias`."""
        return self._estimate.params - self.bias

    @property
    def bse(self) -> pd.Series:
        """Standard errors: the draws' spread, or the fit's own if that allows for dependence."""
        estimate = self._estimate
        if not estimate.allows_dependence:
            return self._misses.std()
        return pd.Series(estimate.standard_errors(np.eye(len(estimate.names))), estimate.names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Bias-corrected intervals, with the lower limits in column 0 and the upper in column 1."""
        estimate, count = self._estimate, len(self._misses)
        critical = estimate.critical_values(alpha, np.eye(len(estimate.names)))
        if (count + 1) * alpha < 2 - 1e-9:
            raise SpecificationError(
                f"{count:,} draws are too few for alpha={alpha:g}. Use "
                f"draws={int(np.ceil(2 / alpha)) - 1} or more."
            )
        spread = self._misses.std()
        shape = ((self._misses - self.bias) / spread.mask(spread == 0, 1)).to_numpy()
        ends = np.quantile(shape, [1 - alpha / 2, alpha / 2], axis=0, method="weibull")
        # The draws take the innovations' size as known; the t distribution allows for its error.
        width = self.bse * critical / ndtri(1 - alpha / 2)
        return pd.concat([self.params - width * end for end in ends], axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates before and after correction, with intervals at level ``alpha``."""
        limits = self.conf_int(alpha)
        columns = {
            "estimate": self._estimate.params,
            "corrected": self.params,
            "std err": self.bse,
            f"[{alpha / 2:g}": limits[0],
            f"{1 - alpha / 2:g}]": limits[1],
        }
        return Summary(
            "Bias-corrected estimates, by a wild bootstrap",
            facts={"Observations": self._estimate.nobs, "Draws": len(self.draws)},
            tables=[Table(pd.DataFrame(columns))],
            notes=self._notes,
        )

    def __repr__(self) -> str:
        return f"<BootstrapResults: {len(self.draws):,} draws; see summary()>"


def _stable_truth(problem: Problem, space: Space, params: Floats) -> Floats:
    """The parameters to simulate: the estimate, or the best fit whose errors cannot explode."""
    if problem.ar is None or np.abs(problem.rho(params)).max() <= 1:
        return params
    held = replace(problem, ar=replace(problem.ar, lower=-1.0, upper=1.0))
    try:
        return space.expand(solve(held, space, [], sure_starts=[params]).best.free)
    except SpecificationError:
        raise SpecificationError(
            "params holds |rho| above 1, so simulated errors would explode. Free rho, or hold it "
            "between -1 and 1."
        ) from None


def _assumption(estimate: Estimate) -> str:
    if estimate.allows_dependence:
        return (
            "The draws give the bias and the shape of each interval. Its width comes from the "
            f"fit's covariance ({estimate.cov_description}), which allows for dependence."
        )
    return (
        "The draws take the innovations to be independent, with any variances. Where quotes move "
        'together, fit with cov_type="dependent" first, and the intervals will allow for that.'
    )


def bootstrap(
    problem: Problem,
    estimate: Estimate,
    space: Space,
    draws: int,
    seed: int | None,
    progress: bool | None,
) -> BootstrapResults:
    """Refit ``draws`` samples in which each innovation has a random sign."""
    check_count("draws", draws, _FEWEST_DRAWS)
    if seed is not None:
        check_count("seed", seed, 0)
    truth = _stable_truth(problem, space, estimate.params)
    mean, carry = problem.fitted(truth), problem.rho(truth) * ~problem.starts
    ar_filter = np.array([np.ones(len(mean)), -np.roll(carry, -1)])
    errors = problem.errors(estimate.params)
    shocks = errors - problem.rho(estimate.params) * ~problem.starts * np.roll(errors, 1)
    shocks = for_leverage(shocks, leverages(estimate, problem))
    rng, misses, stalled = np.random.default_rng(seed), np.empty((draws, len(truth))), 0
    for draw in progress_bar(range(draws), "bootstrap", progress):
        errors = solve_banded((1, 0), ar_filter, shocks * rng.choice([-1.0, 1.0], len(shocks)))
        best = solve(problem.with_response(mean + errors), space, [], sure_starts=[truth]).best
        misses[draw] = space.expand(best.free) - truth
        stalled += not best.converged

    notes = [_assumption(estimate)]
    judge = estimate
    if estimate.cov_type == "nonrobust":
        judge = with_covariance(estimate, problem, "HC2", {})
    misses[:, np.isnan(judge.standard_errors(np.eye(len(truth))))] = np.nan
    if np.isnan(misses).any():
        notes.append(
            "Figures are missing where the data does not identify a parameter, or where it rests "
            "on one row or one cluster."
        )
    if truth is not estimate.params:
        notes.append(
            "|rho| is above 1 in the fit, so the draws simulate the best fit with |rho| at most 1. "
            "No bootstrap is exact so near a unit root: take the intervals as rough."
        )
    if stalled:
        notes.append(f"{stalled:,} of the {draws:,} refits did not converge; they are kept.")
        if stalled > draws / 40:
            _warn(f"{notes[-1]} Distrust the intervals, or simplify the model.", EstimationWarning)
    return BootstrapResults(estimate, misses, notes)
