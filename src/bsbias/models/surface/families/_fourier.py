"""What the families with a characteristic function share: prices, Jacobians and hedges."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from bsbias._typing import Floats
from bsbias.models.surface.families._protocol import Prices
from bsbias.pricing.fourier._filon import FixedStrikes
from bsbias.pricing.fourier._lewis import Accuracy, Terms, cumulant_alone, time_values
from bsbias.pricing.fourier._processes import Complex, Laws

Rows = dict[str, tuple[float, float, float, float]]  # for `Parameters.of`

_ACCURACY = Accuracy(tolerance=1e-11, most=32, wings=1e-10)
_STEP = 1e-4  # in moneyness, over the root of the maturity


class FourierForm(ABC):
    """The parameters are the diffusion's and then the jumps', each in its own order."""

    @staticmethod
    @abstractmethod
    def laws(params: Floats, maturity: Floats) -> Laws: ...

    def at(self, moneyness: Floats, maturity: Floats) -> Prices:
        return FourierPrices(self.laws, moneyness, maturity)

    def minimum_variance_delta(self, params: Floats, moneyness: Floats, maturity: Floats) -> Floats:
        """The slope of a call's instantaneous change on the forward's, jumps included.

        It is that of Bakshi, Cao and Chen (1997), under the dynamics that price the options.
        """
        step = _STEP * np.sqrt(maturity)
        points = np.concatenate([moneyness * (1 - step), moneyness, moneyness * (1 + step)])
        values = FourierPrices(self.laws, points, np.tile(maturity, 3)).values(params, _hedge_terms)
        below, here, above = np.split(values[:, 0] + np.maximum(1 - points, 0), 3)
        return np.asarray(here - (above - below) / (2 * step) + np.split(values[:, 1], 3)[1])


class FourierPrices:
    """Time values at fixed points, with analytic derivatives in the parameters."""

    def __init__(
        self, laws: Callable[[Floats, Floats], Laws], moneyness: Floats, maturity: Floats
    ) -> None:
        self._laws, self._k = laws, np.log(moneyness)
        self._maturities, self._expiry = np.unique(maturity, return_inverse=True)
        self._strikes = FixedStrikes(self._k, self._expiry)
        self._latest: tuple[Floats, Floats] | None = None

    def __call__(self, params: Floats) -> Floats:
        # Once a descent has begun, most prices are followed by a Jacobian, and one pass gives both.
        if self._latest is None:
            return self.values(params, cumulant_alone)[:, 0]
        return self._with_jacobian(params)[:, 0].copy()

    def jacobian(self, params: Floats) -> Floats:
        return self._with_jacobian(params)[:, 1:].copy()

    def _with_jacobian(self, params: Floats) -> Floats:
        if self._latest is None or not np.array_equal(params, self._latest[0]):
            self._latest = params.copy(), self.values(params, _gradient_terms)
        return self._latest[1]

    def values(self, params: Floats, terms: Terms) -> Floats:
        laws = self._laws(params, self._maturities)
        return time_values(laws, self._k, self._expiry, _ACCURACY, terms, self._strikes)[0]


def _gradient_terms(laws: Laws, z: Complex) -> list[Complex]:
    parts = [part.with_gradient(z, laws.maturity) for part in laws.parts]
    cumulant = np.sum([part[0] for part in parts], axis=0)
    return [cumulant, *(slope for part in parts for slope in part[1:])]


def _hedge_terms(laws: Laws, z: Complex) -> list[Complex]:
    """A claim to S^z has a plain elasticity of z. This is how far its regression slope differs."""
    covariation = sum(part.covariation(z, laws.maturity) for part in laws.parts)
    return [laws.cumulant(z), covariation / sum(part.variance for part in laws.parts) - z]
