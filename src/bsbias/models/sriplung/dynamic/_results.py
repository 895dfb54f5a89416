"""The dynamic model's forecasts, and the variance of their errors."""

from __future__ import annotations

from typing import cast

import numpy as np
from scipy.optimize import nnls

from bsbias._typing import Floats
from bsbias.data._quotes import Quotes
from bsbias.models.base._classical import ModelResults
from bsbias.models.base._forecast import Unseen
from bsbias.models.base._new_rows import new_weights
from bsbias.models.base._prediction import PredictionResults
from bsbias.models.sriplung.dynamic._history import PARAMETERS
from bsbias.models.sriplung.dynamic._specification import DynamicSpecification

_REWEIGHTINGS, _FEW_MOVES = 8, 5


def _variance_weights(risks: Floats, squares: Floats) -> Floats:
    """Regress squared errors on the risks, with no negative weight.

    Reweighting by the fitted variance leads to the Gaussian maximum likelihood estimate. Without
    it the dearest options would set the intervals of the cheapest.
    """
    fitted, least = np.ones(len(squares)), max(1e-6 * squares.mean(), 1e-100)
    for _ in range(_REWEIGHTINGS):
        scaled = risks / fitted[:, None]
        scales = np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)
        weights = nnls(scaled / scales, squares / fitted)[0] / scales
        fitted = np.maximum(risks @ weights, least)
    return np.asarray(weights)


class DynamicBSResults(ModelResults):
    """The results of `DynamicBSModel`.

    It has no AR term, so ``predict`` and ``forecast`` agree: both start from the last known quote.
    """

    @property
    def _spec(self) -> DynamicSpecification:
        return cast(DynamicSpecification, self._fit.spec)

    def _forecast(
        self, quotes: Quotes, *, ar: bool, one_step: bool, unseen: Unseen
    ) -> PredictionResults:
        estimate = self._estimate
        history = self._spec.history_after(quotes, one_step)
        terms = history.terms[:, self._spec.terms]
        mean, surface_variance = history.baseline + terms @ estimate.params, 0.0
        if not history.known.all():
            surface, surface_variance = self._spec.latest_surface()
            unknown = self._spec.pricer.price(quotes, surface.volatility(quotes))
            mean = np.where(history.known, mean, unknown)

        def variances() -> tuple[Floats, Floats]:
            risks, weights = self._spec.history.risks, new_weights(self._fit.panel, quotes)
            future = history.risks @ _variance_weights(risks, self._fit.errors**2)
            if not np.isnan(weights).all():
                weighted = history.risks @ _variance_weights(risks, self._fit.innovations**2)
                future = np.where(np.isnan(weights), future, weighted / weights)
            future = np.where(history.known, future, surface_variance)
            return ((terms @ estimate.covariance) * terms).sum(axis=1), future

        return PredictionResults(
            quotes, mean, variances, self._estimate.critical_value, never_negative=True
        )

    @property
    def problems(self) -> list[str]:
        """What is wrong with the fit, in plain words. Empty for a sound one."""
        moves = len(np.unique(np.asarray(self._fit.panel.quotes.time)))
        few = (
            f"The sample has too few quote times ({moves + 1}) to tell how volatility moves with "
            "the spot, so the corrections may do harm. Give more dates."
        )
        return super().problems + [few] * (moves < _FEW_MOVES)

    def _facts(self) -> dict[str, object]:
        errors = self._problem.y - self._spec.history.baseline
        baseline = float(np.sum(self._problem.whiten(self._estimate.params, errors) ** 2))
        return super()._facts() | {"SSE / last implied vol.": self.ssr / (baseline or np.nan)}

    def _remarks(self) -> list[str]:
        absent = ", ".join(name for name in PARAMETERS if name not in self._estimate.names)
        return [
            "With every coefficient zero, the forecast is Black-Scholes at the contract's last "
            "implied volatility. leverage and skew move that volatility with the spot; reversion "
            "pulls it to its smoothed value; market adds other contracts' moves since; staleness "
            "allows for prices that lag the spot; floor carries over a price below the floor.",
            'Contracts share each move in volatility, so prefer cov_type="cluster" for inference.',
            *([f"Left out, being zero in every row of this sample: {absent}."] if absent else []),
        ]
