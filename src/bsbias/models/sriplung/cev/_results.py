"""The CEV model's test of Black-Scholes."""

from __future__ import annotations

from bsbias._summary import format_pvalue
from bsbias.inference._hypothesis import HypothesisTest
from bsbias.models.sriplung.cellwise._results import CellResults


class CEVResults(CellResults):
    """The results of `CEVModel`."""

    def test_black_scholes(self) -> HypothesisTest:
        """Wald test that psi is 1, under the fit's covariance.

        Returns
        -------
        HypothesisTest
        """
        return self._wald_beside_robust(
            "Wald test of Black-Scholes against CEV",
            "psi = 1: volatility does not depend on the spot",
            *self._constraints("psi = 1"),
        )

    def _remarks(self) -> list[str]:
        if not self.bse["psi"] > 0:
            return super()._remarks()
        test = self.test_black_scholes()
        pvalue = format_pvalue(test.pvalue)
        if test.robust_pvalue is not None and test.robust_pvalue >= 0:
            pvalue += f" (robust: {format_pvalue(test.robust_pvalue)})"
        verdict = (
            f"Black-Scholes is psi = 1, and that hypothesis has a p-value of {pvalue}. Below 1, "
            "volatility rises as the spot falls."
        )
        return [verdict, *super()._remarks()]
