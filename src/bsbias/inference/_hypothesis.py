"""The result of one hypothesis test, and the F arithmetic that several tests share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from bsbias._summary import Summary, Table, format_pvalue


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """A test statistic with its p-value.

    It unpacks as ``statistic, pvalue, df_num``, like the tuples of statsmodels' comparisons.

    Attributes
    ----------
    name, null : str
        The test, and its null hypothesis.
    statistic, pvalue : float
    df_num : int
    df_denom : float or None
        None for a chi-square test. It need not be whole where clusters are few.
    robust_pvalue : float or None
        Beside a classical test, the p-value that allows for errors that last and move together.
        It is missing where the sample allows none, and None where ``pvalue`` is robust itself.
    notes : tuple of str
    """

    name: str
    null: str
    statistic: float
    df_num: int
    df_denom: float | None = None
    notes: tuple[str, ...] = ()
    _tables: tuple[Table, ...] = ()
    robust_pvalue: float | None = None

    @property
    def pvalue(self) -> float:
        if self.df_denom is None:
            return float(chdtrc(self.df_num, self.statistic))
        return float(fdtrc(self.df_num, self.df_denom, self.statistic))

    @property
    def fvalue(self) -> float:
        """The statistic of an F-test, under statsmodels' name."""
        if self.df_denom is None:
            raise AttributeError("A chi-square test has no fvalue; use its statistic.")
        return self.statistic

    def summary(self) -> Summary:
        """The test as a table."""
        law = f"chi2({self.df_num})"
        if self.df_denom:
            law = f"F({self.df_num:,}, {f'{self.df_denom:,.1f}'.removesuffix('.0')})"
        pvalues = {"P-value": self.pvalue}
        if self.robust_pvalue is not None:
            pvalues = {"Classical p-value": self.pvalue, "Robust p-value": self.robust_pvalue}
        shown = {name: format_pvalue(pvalue) for name, pvalue in pvalues.items()}
        facts = {law: self.statistic, **shown, "Null": self.null}
        return Summary(self.name, facts=facts, tables=self._tables, notes=self.notes)

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue, self.df_num))

    def __getitem__(self, position: int) -> float:
        return tuple(self)[position]

    def __repr__(self) -> str:
        return str(self.summary())


def nested_fvalue(ssr_small: float, df_small: int, ssr_large: float, df_large: int) -> float:
    """F for a small model nested in a large one, from their SSEs and residual df."""
    gain = max(ssr_small - ssr_large, 0) / (df_small - df_large)
    if ssr_large == 0:
        return np.inf if gain else 0.0
    return gain / (ssr_large / df_large)
