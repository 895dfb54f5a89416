"""A regression on the factors, and its results."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import fdtri

from bsbias._summary import Summary, listing
from bsbias._tables._regressions import regression_table
from bsbias._tables._table import JournalTable
from bsbias._typing import Floats
from bsbias.exceptions import SpecificationError
from bsbias.inference._dependence import LinearRegression
from bsbias.inference._hypothesis import HypothesisTest
from bsbias.inference._joint import constraints, independent_rows
from bsbias.inference.long_run._estimates import Estimates
from bsbias.models.surface.factors._design import Design
from bsbias.models.surface.factors._measure import WORDS
from bsbias.models.surface.factors._term_table import TermTable
from bsbias.models.surface.factors._timeline import shown

Question = Literal["long_run", "in_sample"]

_NO_BREAK = (
    "This is no test of a break or of a lasting change: it allows only for the quotes' own errors, "
    "and real periods nearly always differ by more than those."
)
_ANSWERS = {
    "long_run": (
        "The tests ask what holds in the long run. They allow for errors that drift slowly "
        "(Müller 2014), and a small df is doubt about that drift."
    ),
    "in_sample": (
        f'{_NO_BREAK} For what lasts use cov_type="long_run", and for a jump use event_study.'
    ),
}
_FEWEST_UNDERLYINGS = 5


class Errors(Protocol):
    """The errors of a regression's coefficients, under one of the two questions."""

    def estimates(self, contrasts: Floats | None = None, null: ArrayLike = 0.0) -> Estimates: ...

    def joint_test(self, contrasts: Floats, null: ArrayLike = 0.0) -> Estimates: ...

    def cov_params(self) -> Floats: ...


def least_squares(design: Design) -> LinearRegression:
    return LinearRegression(design.endog, design.exog, design.timeline.dependence(design.rows))


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise SpecificationError(f"alpha={alpha!r} must lie between 0 and 1, as 0.05 does.")


@dataclass(frozen=True)
class _Model:
    formula: str
    endog_names: str
    exog_names: list[str]
    endog: Floats
    exog: Floats


class FactorRegression:
    """What `SurfaceResults.regress` returns, in the vocabulary of statsmodels.

    Attributes
    ----------
    model : object
        With the ``formula``, ``endog``, ``exog``, ``endog_names`` and ``exog_names``.
    cov_type : str
        The question that the tests answer: "long_run" or "in_sample".
    params, bse, tvalues, pvalues : Series
    df : Series
        The degrees of freedom of each t-value. In the long run they are often 2 to 6.
    fittedvalues, resid : Series
        For the periods that were used.
    nobs, df_resid : int
    rsquared : float
    left_out : dict
        The periods that were not used, by reason.
    """

    def __init__(
        self, design: Design, fit: LinearRegression, errors: Errors, cov_type: Question
    ) -> None:
        self._design, self._errors, self._estimates = design, errors, errors.estimates()
        names, found = design.names, self._estimates
        self.model = _Model(design.formula, design.response, names, design.endog, design.exog)
        self.cov_type = cov_type
        self.params, self.bse = pd.Series(fit.params, names), pd.Series(found.se, names)
        self.tvalues, self.pvalues = pd.Series(found.tvalue, names), pd.Series(found.pvalue, names)
        self.df = pd.Series(found.df, names)
        index = design.series.record.index[design.rows]
        self.resid = pd.Series(fit.resid, index, name="resid")
        self.fittedvalues = pd.Series(design.endog - fit.resid, index, name="fitted")
        self.nobs, self.df_resid = len(index), fit.df_resid
        ones = np.ones(self.nobs)
        centred = np.allclose(design.exog @ np.linalg.lstsq(design.exog, ones)[0], ones)
        self.rsquared = float(np.round(fit.rsquared(centred=centred), 14)) + 0.0
        self.left_out = dict(design.left_out)

    def __repr__(self) -> str:
        return f"<FactorRegression: {self.model.formula}, {self.nobs:,} periods>"

    @property
    def problems(self) -> list[str]:
        """Why a standard error is missing or in doubt, in plain words. Empty for a sound one."""
        problems = self._estimates.notes
        if lacking := list(self.bse.index[self.bse.isna()]):
            cure = "For a change at a single date use event_study."
            if len(self.params) == 1 == self.nobs:
                cure = 'cov_type="in_sample" gives its measurement error.'
            why = f"it rests on one time, and it takes several to tell what lasts. {cure}"
            if self.cov_type == "in_sample":
                why = "the quotes' errors cannot be measured, or leave the formula undefined."
            problems.append(f"There is no standard error for {listing(lacking, 4)}: {why}")
        return problems

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The confidence intervals, with the lower ends in column 0 and the upper in column 1.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        DataFrame
        """
        check_alpha(alpha)
        margin = self._estimates.margin(alpha)
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance. Test with `t_test`, which knows the degrees of freedom.

        Returns
        -------
        DataFrame
        """
        return pd.DataFrame(self._errors.cov_params(), self.params.index, self.params.index)

    def t_test(self, r_matrix: Any) -> Any:
        """Test each linear restriction on its own.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"level = 0.5"``, a matrix R, or (R, q).

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, values = constraints(self._design.names, r_matrix)
        found, effect = self._errors.estimates(matrix, values), matrix @ self.params.to_numpy()
        if len(matrix) == 1:  # in the shapes that statsmodels gives
            ratio, error = found.tvalue[:, None], found.se[:, None]
            return ContrastResults(effect=effect, t=ratio, sd=error, df_denom=found.df[0])
        return ContrastResults(effect=effect, t=found.tvalue, sd=found.se, df_denom=found.df)

    def f_test(self, r_matrix: Any) -> HypothesisTest:
        """Test linear restrictions jointly, by Bonferroni's bound over uncorrelated combinations.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in `t_test`.

        Returns
        -------
        HypothesisTest
        """
        matrix, values = constraints(self._design.names, r_matrix)
        rows = independent_rows(matrix)
        if np.linalg.matrix_rank(np.column_stack([matrix, values])) > len(rows):
            raise SpecificationError("The restrictions contradict each other. Leave one out.")
        found, count = self._errors.joint_test(matrix[rows], values[rows]), len(rows)
        if np.isnan(found.joint_pvalue):
            raise SpecificationError(" ".join(["The restrictions have no test.", *self.problems]))
        best = int(np.nanargmin(found.pvalue))
        df, statistic, notes = float(found.df[best]), float(found.tvalue[best] ** 2), found.notes
        if count > 1:
            statistic = float(fdtri(count, df, 1 - max(found.joint_pvalue, 1e-15)))
            notes.append(
                f"The p-value is Bonferroni's bound over {count} t-tests, and F is the value that "
                "has it."
            )
        null = r_matrix if isinstance(r_matrix, str) else "R b = q"
        return HypothesisTest("Wald test", null, statistic, count, df, tuple(notes))

    @cached_property
    def _underlyings(self) -> int:
        return len(np.unique(self._design.timeline.owners[self._design.rows]))

    def _notes(self) -> Iterator[str]:
        design, lasting = self._design, self.cov_type == "long_run"
        yield _ANSWERS[self.cov_type]
        if lasting and self._underlyings > 1:
            many = self._underlyings >= _FEWEST_UNDERLYINGS
            yield "The underlyings are pooled, and may share shocks. " + (
                "They are taken as a sample of such underlyings, each with an error of its own."
                if many
                else "They are too few to say anything of other underlyings."
            )
        if lasting and design.lags_its_response:
            yield (
                "Least squares understates a series' persistence in a short sample, so these "
                "tests cannot show that it returns to a mean."
            )
        if self.left_out:
            counts = "; ".join(f"{reason}: {count:,}" for reason, count in self.left_out.items())
            yield f"Periods left out: {sum(self.left_out.values()):,} ({counts})."
        yield from design.series.reasons(design.factors)
        yield from design.notes
        if count := int(design.timeline.repeated[design.rows].sum()):
            yield f"Periods used whose quotes repeat those before, as on a holiday: {count:,}."

    def summary(self, alpha: float = 0.05) -> Summary:
        """The coefficients with their tests, and the periods that were left out.

        Parameters
        ----------
        alpha : float
            For the confidence intervals.

        Returns
        -------
        Summary
        """
        design, ends = self._design, self.conf_int(alpha)
        columns = {"coef": self.params, "se": self.bse, "tvalue": self.tvalues, "df": self.df}
        columns |= {
            "pvalue": self.pvalues,
            f"[{alpha / 2:g}": ends[0],
            f"{1 - alpha / 2:g}]": ends[1],
        }
        facts: dict[str, object] = {"Formula": design.formula, "Covariance": self.cov_type}
        facts |= {"Maturity": f"{design.series.days:g} days", "Observations": self.nobs}
        facts |= {"Underlyings": self._underlyings} if self._underlyings > 1 else {}
        if design.series.record.timed:
            times = design.timeline.times[design.rows]
            facts |= {"From": shown(times.min()), "To": shown(times.max())}
        facts["R-squared"] = self.rsquared
        table = TermTable(pd.DataFrame(columns), formats={"tvalue": ".2f", "df": ".1f"})
        notes = [*self.problems, *self._notes()]
        return Summary("A regression on the factors", facts=facts, tables=[table], notes=notes)

    @property
    def _words(self) -> dict[str, str]:
        """What a journal's table calls the factors, and a step after a date."""
        steps = (re.fullmatch(r"after\(['\"](.*?)['\"]\)", term) for term in self.params.index)
        return WORDS | {step[0]: f"After {step[1]}" for step in steps if step}

    def table(
        self,
        *,
        caption: str = "Regression on the factors of the volatility surface",
        label: str | None = None,
        names: Mapping[str, str] | None = None,
        digits: int | None = None,
    ) -> JournalTable:
        """The regression as a journal prints it. `regression_table` sets several side by side.

        Parameters
        ----------
        caption, label, names, digits
            As in `regression_table`.

        Returns
        -------
        JournalTable
        """
        note = (
            f"The factors are at {self._design.series.days:g} days, and volatilities are fractions."
        )
        notes = [note, *[_NO_BREAK] * (self.cov_type == "in_sample")]
        options: dict[str, Any] = {"caption": caption, "label": label, "notes": notes}
        return regression_table([self], names=names, digits=digits, **options)
