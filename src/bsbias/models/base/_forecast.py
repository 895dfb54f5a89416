"""Price new rows, and carry each series' last known error into them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from bsbias._summary import listing
from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._series import recur, series_order, starts_of
from bsbias.estimation._problem import Problem
from bsbias.exceptions import PredictionWarning, UnseenClassError, _warn
from bsbias.forecasting._breaks import bad_quotes
from bsbias.forecasting._implied import observed
from bsbias.models.base._new_rows import new_weights, require_prices, shared_series, warn_if_early
from bsbias.models.base._prediction import PredictionResults
from bsbias.models.base._specification import Fit

Unseen = Literal["raise", "nan"]


@dataclass(frozen=True)
class _Chain:
    """New rows in series order, and what each may know of those before it.

    ``last`` is the series' last row in the estimation sample, or -1. ``fresh`` marks rows that
    may see every earlier row of their series; rows that share a time may not see each other.
    """

    last: Ints
    starts: Bools
    fresh: Bools
    observed: Bools

    def carry(
        self, factor: Floats, initial: Floats, known: Floats, shocks: tuple[Floats, Floats]
    ) -> tuple[Floats, tuple[Floats, Floats]]:
        """Run x = factor x + shock along each series, from ``initial``, resetting to ``known``.

        The first pass takes in every observation, and the second forecasts from the first.
        Returns the forecasts, and the value that each pass started each row from.
        """
        starts, fresh, seen, scale = (
            a.reshape(-1, *[1] * (initial.ndim - 1))
            for a in (self.starts, self.fresh, self.observed, factor)
        )
        added = np.where(seen, known, shocks[0] + starts * scale * initial)
        filtered = recur(factor * ~(self.observed | self.starts), added)
        before = np.where(starts, initial, np.roll(filtered, 1, axis=0))
        ahead = recur(factor * ~self.fresh, shocks[1] + fresh * scale * before)
        return ahead, (before, np.where(fresh, before, np.roll(ahead, 1, axis=0)))


def _chain(fit: Fit, quotes: Quotes, one_step: bool) -> tuple[Quotes, _Chain]:
    """A bad quote is passed over, except by the robust model, which stays as Sriplung had it."""
    panel, screen = fit.panel, fit.spec.name != "robust"
    bad = bad_quotes(panel.quotes)
    good = np.flatnonzero(~(bad & screen))
    ends = good[np.roll(starts_of(np.cumsum(panel.starts)[good]), -1)]
    old, new = shared_series(panel, ends, quotes)
    order = series_order(quotes, new)
    quotes, new = quotes.take(order), new[order]
    found = pd.Index(old).get_indexer(new)
    last, starts = np.where(found >= 0, ends[found], -1), starts_of(new)
    fresh, taken = starts, np.zeros(len(quotes), dtype=bool)
    if quotes.time is not None:
        if one_step:
            fresh, taken = starts | starts_of(quotes.time), ~np.isnan(quotes.price)
            taken &= ~(bad_quotes(observed(quotes)) & screen)
        if panel.quotes.time is not None:
            warn_if_early(quotes, (last >= 0) & (quotes.time <= panel.quotes.time[last]))
    if (carried := (last >= 0) & bad[last]).any():
        _warn(
            f"{carried.sum():,} forecasts carry the error of a mistyped or very wide quote, such "
            f"as {panel.quotes.label(int(last[carried][0]))}. Correct it, or use PanelBSModel.",
            PredictionWarning,
        )
    return quotes, _Chain(last, starts, fresh, taken)


def _priceable(fit: Fit, quotes: Quotes, unseen: Unseen) -> tuple[Problem, Bools]:
    """The regression on new rows, and which of them the fit has a price for."""
    problem, covered = fit.spec.build_problem(quotes)
    design, at = problem.terms[0]
    positive = design.values(fit.estimate.params[at], problem.groups) > 0
    usable = covered & positive
    if unseen == "raise" and not usable.all():
        grid, bad = fit.panel.grid, np.flatnonzero(~usable)
        pairs = sorted(set(zip(*(k.tolist() for k in grid.keys(quotes.take(bad))), strict=True)))
        cells = [f"{grid.moneyness_name(m)} x {grid.maturity_name(t)}" for m, t in pairs]
        cause = (
            "the fitted effects add up to a negative variance"
            if covered.all()
            else "the estimation sample lacks their class, their cell or a level in a formula"
        )
        raise UnseenClassError(
            f"The fit has no price for {len(bad):,} rows, such as {quotes.label(int(bad[0]))}, in "
            f'{listing(cells)}: {cause}. Pass unseen="nan" to leave them missing, or fit with '
            'cells="days" or a simpler specification.'
        )
    if not usable.all():
        # Such rows borrow a variance that any formula accepts. Their prices are discarded.
        matrix = design.rows(problem.groups).copy()
        matrix[~usable] = fit.problem.support(fit.problem.designs[0])[0]
        designs = (replace(design, matrix=matrix, by_row=True), *problem.designs[1:])
        problem = replace(problem, designs=designs)
    return problem, usable


def _variance_like(fit: Fit, values: Floats, count: int, quotes: Quotes) -> Floats:
    """New rows' variance, from such ``values`` in the sample. One with no weight is average."""
    panel, squares = fit.panel, values**2 / count
    weights = new_weights(panel, quotes)
    weighted = np.nan if panel.weights is None else squares @ panel.weights
    return np.where(np.isnan(weights), squares.sum(), weighted / weights)


def forecast_rows(
    fit: Fit, quotes: Quotes, *, ar: bool, one_step: bool, unseen: Unseen
) -> PredictionResults:
    """Predict validated rows."""
    estimate, fitted = fit.estimate, fit.problem
    params, chain = estimate.params, None
    quotes = quotes if ar else observed(quotes)
    if ar and fitted.ar is not None:
        if one_step:
            require_prices(quotes)
        quotes, chain = _chain(fit, quotes, one_step)
    problem, usable = _priceable(fit, quotes, unseen)
    structural = problem.fitted(params)
    mean = np.where(usable, structural, np.nan)
    if chain is not None:
        chain = replace(chain, observed=chain.observed & usable)
        free_rho = problem.rho(params)
        rho, seen, none = np.clip(free_rho, -1, 1), chain.last >= 0, np.zeros(len(quotes))
        if (rho != free_rho)[usable].any():
            _warn("|rho| is above 1 for some rows; their forecasts use 1.", PredictionWarning)
        initial = fit.errors[chain.last] * seen
        errors = quotes.price - structural
        if one_step and (seen_rows := observed(quotes)) is not quotes:
            errors = seen_rows.price - _priceable(fit, seen_rows, "nan")[0].fitted(params)
        term, previous = chain.carry(rho, initial, errors, (none, none))
        mean += term

    def variances() -> tuple[Floats, Floats]:
        gradient = problem.gradient(params)
        future = _variance_like(fit, fit.unweighted_innovations, estimate.df_resid, quotes)
        if fitted.ar is not None:
            unconditional = _variance_like(fit, fit.errors, estimate.nobs, quotes)
            if chain is None or problem.ar is None:
                future = unconditional
            else:
                shock = np.where(chain.starts & ~seen, unconditional, future)
                future = chain.carry(rho**2, none, none, (shock, shock))[0]
                slope = np.zeros_like(gradient)
                slope[:, problem.terms[-1][1]] = problem.ar.rows(problem.groups)
                slope *= (rho == free_rho)[:, None]
                rows, place = np.unique(chain.last * seen, return_inverse=True)
                start = -fitted.take(rows).gradient(params)[place] * seen[:, None]
                shocks = (slope * previous[0][:, None], slope * previous[1][:, None])
                gradient += chain.carry(rho, start, -gradient, shocks)[0]
        return estimate.variances(gradient), future

    if estimate.null.size and np.isnan(variances()[0][usable]).any():
        _warn(
            "Some predictions rest on parameters that the data did not identify. They are "
            "arbitrary, and have no standard error.",
            PredictionWarning,
        )
    negative = quotes.to_own(mean) < 0
    if negative.any() and not fit.spec.never_negative:
        _warn(
            f"{negative.sum():,} predicted prices are negative, such as that of "
            f"{quotes.label(int(negative.argmax()))}. ExponentialBSModel's never are.",
            PredictionWarning,
        )
    return PredictionResults(
        quotes, mean, variances, estimate.critical_value, never_negative=fit.spec.never_negative
    )
