"""From a proposal to a forecast with intervals, and from its error to a better one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from bsbias._typing import Bools, Floats, Ints
from bsbias.forecasting._rows import ByRow
from bsbias.forecasting.filter._coverage import LEVELS, Coverage
from bsbias.forecasting.filter._learning import OnlineRegression, Prior, Scale
from bsbias.forecasting.filter._market import View
from bsbias.forecasting.filter._terms import Proposal


@dataclass(frozen=True)
class Predictions(ByRow):
    """Forecasts, their standard errors, intervals' half-widths at `LEVELS`, and bounds on all."""

    mean: Floats
    se_mean: Floats
    margins: Floats
    lowest: Floats
    highest: Floats

    @classmethod
    def blank(cls, count: int) -> Predictions:
        shapes = count, count, (count, len(LEVELS)), count, count
        return cls(*(np.full(shape, np.nan) for shape in shapes))

    def fill(self, rows: Ints | slice, other: Predictions) -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)

    def within(self, half_width: Floats) -> Floats:
        """Columns of lower and upper limits, inside the bounds."""
        limits = self.mean[:, None] + half_width[:, None] * [-1, 1]
        return np.asarray(np.clip(limits, self.lowest[:, None], self.highest[:, None]))

    def half_width(self, alpha: float) -> Floats:
        """At any level, from those at `LEVELS`, linearly in the normal quantile."""
        known, wanted = np.append(0, -ndtri(LEVELS / 2)), -ndtri(alpha / 2)
        margins = np.column_stack([np.zeros(len(self.margins)), self.margins])
        return np.asarray(make_interp_spline(known, margins, 1, axis=1, check_finite=False)(wanted))

    def limits(self, alpha: float) -> Floats:
        """Limits for the price."""
        return self.within(self.half_width(alpha))


@dataclass(frozen=True)
class Learner:
    """One kind of forecast: its corrections, the size of its errors, and their quantiles."""

    regression: OnlineRegression
    scale: Scale
    coverage: Coverage
    seen: Floats

    @classmethod
    def blank(cls, prior: Prior, risks: Mapping[str, float]) -> Learner:
        regression, scale = OnlineRegression.blank(prior), Scale.guess(np.array([*risks.values()]))
        return cls(regression, scale, Coverage.blank(), np.zeros(()))

    def _size(self, proposal: Proposal) -> Floats:
        return np.hypot(self.scale.predict(proposal.risks), proposal.drift)

    def answer(
        self, view: View, proposal: Proposal, prior: Prior, bounds: tuple[Floats, Floats]
    ) -> Predictions:
        correction, se_mean = self.regression.predict(proposal.terms, prior)
        margins = self._size(proposal)[:, None] * self.coverage.quantiles[view.rows.cell]
        return Predictions(np.clip(proposal.base + correction, *bounds), se_mean, margins, *bounds)

    def updated(
        self,
        view: View,
        proposal: Proposal,
        prior: Prior,
        errors: Floats,
        good: Bools | bool = True,
    ) -> Learner:
        """Learn from the ``errors`` of `answer`. Only the ``good`` quotes teach corrections."""
        regression, size = self.regression, self._size(proposal)
        used = proposal.terms.any(axis=1) & good
        if used.any():
            target = (view.rows.price - proposal.base)[used]
            parts = proposal.terms[used], target, size[used], view.factors[used]
            regression = regression.updated(*parts, prior)
        scale = self.scale.updated(proposal.risks, errors)
        if not self.seen:  # the first guess at the sizes says nothing of later ones
            size = scale.predict(proposal.risks)
        coverage = self.coverage.updated(view.rows.cell, np.abs(errors) / size)
        return Learner(regression, scale, coverage, self.seen + len(errors))
