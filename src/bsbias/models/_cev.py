"""The constant elasticity of variance model, with its elasticity estimated."""

from __future__ import annotations

from typing import Any

import numpy as np

from bsbias._summary import format_pvalue
from bsbias.estimation._hypothesis import HypothesisTest
from bsbias.estimation._problem import Design
from bsbias.models._cell_results import CellResults
from bsbias.models._cellwise import CellModel

# Wide enough for an index's skew. Far above 1, the stock's price is no longer a martingale.
_PSI_RANGE = {"lower": -30.0, "upper": 3.0}


class CEVResults(CellResults):
    """The results of `CEVModel`."""

    def test_black_scholes(self) -> HypothesisTest:
        """Wald test that psi is 1, under the fit's covariance."""
        return HypothesisTest(
            "Wald test of Black-Scholes against CEV",
            "psi = 1: volatility does not depend on the spot",
            float(self.wald_test("psi = 1").statistic),
            1,
            self._estimate.df_inference if self.use_t else None,
            (f"Covariance: {self._estimate.cov_description}.",),
        )

    def _remarks(self) -> list[str]:
        if not self.bse["psi"] > 0:
            return super()._remarks()
        pvalue = format_pvalue(self.test_black_scholes().pvalue)
        verdict = (
            f"Black-Scholes is psi = 1, and that hypothesis has a p-value of {pvalue}. Below 1, "
            "volatility rises as the spot falls."
        )
        return [verdict, *super()._remarks()]


class CEVModel(CellModel[CEVResults]):
    """Calls priced with a volatility of ``sqrt(sigma2) (spot / mean spot)^(psi - 1)``.

    Parameters
    ----------
    data : DataFrame or path
    variance, ar : str or None
        How sigma2 and rho vary, as in `RobustBSModel`. There is one psi.
    stationary, **options
        As in `RobustBSModel`: ``cells``, ``lag``, ``weights``, ``puts``, ``expiry_time``, and
        the options of `read_quotes`.

    Examples
    --------
    >>> import bsbias
    >>> results = bsbias.CEVModel(bsbias.simulate(rows=1000)).fit()
    >>> results.test_black_scholes().pvalue > 0.05
    True
    """

    _title = "CEV regression"
    _results_class = CEVResults
    _formula = ("cev", None)

    def __init__(
        self,
        data: Any,
        *,
        variance: str = "constant",
        ar: str | None = "constant",
        stationary: bool = False,
        **options: Any,
    ) -> None:
        spec = {"variance": variance, "ar": ar, "stationary": bool(stationary)}
        super().__init__(data, spec, options)

    def _extra_designs(self) -> list[Design]:
        everywhere = np.ones((self._panel.grid.size, 1))
        return [Design("psi", ("psi",), everywhere, False, **_PSI_RANGE)]
