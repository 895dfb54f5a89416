"""The constant elasticity of variance model, with its elasticity estimated."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from bsbias._options._declare import takes
from bsbias._options._sample import SampleOptions
from bsbias.data.sample._read import Data
from bsbias.estimation._problem import Design
from bsbias.models.base._model import LeastSquaresModel
from bsbias.models.pricers._choice import CevPricer
from bsbias.models.sriplung.cellwise._specification import CellSpecification
from bsbias.models.sriplung.cev._results import CEVResults

# Wide enough for an index's skew. Far above 1, the stock's price is no longer a martingale.
_PSI_RANGE = {"lower": -30.0, "upper": 3.0}


class _Specification(CellSpecification):
    name, title = "cev", "CEV regression"

    def extra_designs(self) -> list[Design]:
        everywhere = np.ones((self.panel.grid.size, 1))
        return [Design("psi", ("psi",), everywhere, False, **_PSI_RANGE)]


class CEVModel(LeastSquaresModel[CEVResults]):
    """Options priced with a volatility of ``sqrt(sigma2) (spot / mean spot)^(psi - 1)``.

    Parameters
    ----------
    data : DataFrame or path
    variance, ar : str or None
        How sigma2 and rho vary, as in `RobustBSModel`. There is one psi.
    stationary, **options
        As in `RobustBSModel`: ``cells``, ``lag``, ``weights``, ``puts``, ``expiry_time``, and
        the options of `read_quotes`.

    References
    ----------
    Cox, J. C. and Ross, S. A. (1976). The valuation of options for alternative stochastic
    processes. *Journal of Financial Economics* 3, 145–166.

    Examples
    --------
    >>> import bsbias
    >>> results = bsbias.CEVModel(bsbias.simulate(rows=1000)).fit()
    >>> results.test_black_scholes().pvalue > 0.05
    True
    """

    _results_class = CEVResults

    @takes(SampleOptions)
    def __init__(
        self,
        data: Data,
        *,
        variance: str = "constant",
        ar: str | None = "constant",
        stationary: bool = False,
        **options: Unpack[SampleOptions],
    ) -> None:
        own = {"variance": variance, "ar": ar, "stationary": bool(stationary)}
        super().__init__(_Specification(data, own, CevPricer("cev"), options))
