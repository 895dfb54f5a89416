"""From a proposal to a forecast with intervals, and from its error to a better one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bsbias._typing import Bools, Floats, Ints
from bsbias.models.panel.forecasting._coverage import LEVELS, Coverage, margin
from bsbias.models.panel.forecasting._learning import OnlineRegression, Prior, Scale
from bsbias.models.panel.forecasting._market import View
from bsbias.models.panel.forecasting._terms import Proposal


@dataclass(frozen=True)
class Predictions:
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

    def __getitem__(self, rows: Ints | Bools | slice) -> Predictions:
        return Predictions(*[values[rows] for values in vars(self).values()])

    def fill(self, rows: Ints | slice, other: Predictions) -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)

    def within(self, half_width: Floats) -> Floats:
        """Columns of lower and upper limits, inside the bounds."""
        limits = self.mean[:, None] + half_width[:, None] * [-1, 1]
        return np.asarray(np.clip(limits, self.lowest[:, None], self.highest[:, None]))

    def half_width(self, alpha: float) -> Floats:
        return margin(self.margins, alpha)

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
    def blank(cls, prior: Prior, risks: Floats) -> Learner:
        return cls(
            OnlineRegression.blank(prior), Scale.guess(risks), Coverage.blank(), np.zeros(())
        )

    def _size(self, proposal: Proposal) -> Floats:
        return np.hypot(self.scale.predict(proposal.risks), proposal.drift)

    def answer(
        self, view: View, proposal: Proposal, prior: Prior, bounds: tuple[Floats, Floats]
    ) -> Predictions:
        correction, se_mean = self.regression.predict(proposal.terms, prior)
        margins = self._size(proposal)[:, None] * self.coverage.quantiles[view.rows.cell]
        return Predictions(np.clip(proposal.base + correction, *bounds), se_mean, margins, *bounds)

    def updated(self, view: View, proposal: Proposal, prior: Prior, errors: Floats) -> Learner:
        """Learn from the ``errors`` of `answer`."""
        regression, size, used = self.regression, self._size(proposal), proposal.terms.any(axis=1)
        if used.any():
            target = (view.rows.price - proposal.base)[used]
            parts = proposal.terms[used], target, size[used], view.factors[used]
            regression = regression.updated(*parts, prior)
        scale = self.scale.updated(proposal.risks, errors)
        if not self.seen:  # the first guess at the sizes says nothing of later ones
            size = scale.predict(proposal.risks)
        coverage = self.coverage.updated(view.rows.cell, np.abs(errors) / size)
        return Learner(regression, scale, coverage, self.seen + len(errors))
