"""What the constant-volatility tests return, and how they read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bsbias._summary import Summary, Table, format_pvalue
from bsbias.data._quotes import Sample, sample_notes
from bsbias.inference.bootstrap._score import DRAWS, Bootstrap

_BRIEF = {"se": ".2g", "se ": ".2g", "sse": ".5g", "mse": ".3g"}
_DEPENDENT = 0.01  # the p-value below which the summary calls errors dependent


def _advice(bootstraps: list[Bootstrap]) -> str:
    """Which p-value to believe, and why."""
    causes = []
    rhos = [b.rho for b in bootstraps if b.rho_pvalue < _DEPENDENT]
    if rhos:
        ends = dict.fromkeys(f"{rho:.2f}" for rho in (min(rhos), max(rhos)))
        causes.append(f"the errors are autocorrelated (rho {' to '.join(ends)})")
    if any(bootstrap.common_pvalue < _DEPENDENT for bootstrap in bootstraps):
        causes.append("all options' errors move together over time")
    if not causes:
        return "Either p-value can be believed, since the errors show no sign of dependence."
    return (
        f"Believe the robust p-value. The classical one needs independent errors, but here "
        f"{' and '.join(causes)}."
    )


def _methods(bootstraps: list[Bootstrap]) -> Iterator[str]:
    """How the robust p-values were made: a note for each way of cutting the sample into blocks."""
    for blocks in dict.fromkeys(b.blocks for b in bootstraps):
        method = f"The robust p-value draws {DRAWS:,} sets of random signs for {blocks}."
        if "stretches" in blocks:
            method += (
                " With fewer than 10 quote times it cannot allow for shocks that hit one group "
                "at one time, so read it as describing these chains alone. It also has little "
                "power here: a large value is no evidence that volatility is constant."
            )
        elif "blocks" in blocks:
            method += " There are fewer than 10 dates, so the finding holds for these dates alone."
        if any(b.clustered for b in bootstraps if b.blocks == blocks):
            method += (
                " A contract's errors may last, so it is never below that of a test clustered by "
                "strikes and by time. PanelBSModel's tests have more power on such data."
            )
        yield method


@dataclass(frozen=True)
class Details:
    """What a summary says of a test, beside its figures."""

    rules: Mapping[str, object] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    bootstrap: Bootstrap | None = None


@dataclass(frozen=True, repr=False, eq=False)
class ConstantVolatilityTest:
    """One test that volatility is constant.

    Attributes
    ----------
    across : str
    sample : Sample
    groups : DataFrame
        Each group's variance and volatility with standard errors, SSE, MSE and rows.
    fvalue, df_num, df_denom
        Sriplung's weighted F-test.
    sigma2, ssr : float
        The common variance, and its weighted SSE. The alternative's is ``df_denom``.
    reason : str or None
        Why there is no test, if the statistics are missing.
    """

    across: str
    sample: Sample
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)
    fvalue: float = np.nan
    df_num: int = 0
    df_denom: int = 0
    sigma2: float = np.nan
    ssr: float = np.nan
    reason: str | None = None
    _details: Details = field(default_factory=Details)

    @property
    def pvalue(self) -> float:
        """The F-test's p-value, which assumes independent errors."""
        return np.nan if self.reason else float(fdtrc(self.df_num, self.df_denom, self.fvalue))

    @property
    def robust_pvalue(self) -> float:
        """The bootstrap p-value, which allows dependent errors. Its least value is 0.0001."""
        return np.nan if self._details.bootstrap is None else self._details.bootstrap.pvalue

    def summary(self) -> Summary:
        """The groups (Sriplung's Table 5.2), the test (his 5.3), and which p-value to believe."""
        facts: dict[str, object] = {"Observations": self.sample.used, "Groups": len(self.groups)}
        short = {"sigma2_se": "se", "volatility": "vol.", "volatility_se": "se "}
        shown = Table(self.groups.rename(columns=short), "One variance for each group", _BRIEF)
        tables = [shown] if len(self.groups) else []
        if not self.reason:
            facts |= {
                f"F({self.df_num:,}, {self.df_denom:,})": self.fvalue,
                "Common volatility": np.sqrt(self.sigma2),
                "Classical p-value": format_pvalue(self.pvalue),
                "Robust p-value": format_pvalue(self.robust_pvalue),
            }
            sse = np.array([self.ssr, self.df_denom, self.ssr - self.df_denom])
            df = np.array([self.df_denom + self.df_num, self.df_denom, self.df_num])
            index = ["one variance", "one for each group", "difference"]
            table = pd.DataFrame({"df": df, "sse": sse, "mse": sse / df}, index)
            tables.append(Table(table, "Weighted least squares, with weights 1 / mse"))
        bootstraps = [self._details.bootstrap] if self._details.bootstrap else []
        notes = [
            self.reason or _advice(bootstraps),
            *_methods(bootstraps),
            *self._details.notes,
            *sample_notes(self.sample),
        ]
        title = f"Test of constant volatility across {self.across}"
        return Summary(title, facts=facts | dict(self._details.rules), tables=tables, notes=notes)

    def __repr__(self) -> str:
        return str(self.summary())


def details_of(test: ConstantVolatilityTest) -> Details:
    """The inside of a test."""
    return test._details  # noqa: SLF001


class ConstantVolatilityTests(Mapping[str, ConstantVolatilityTest]):
    """The three tests. Index it by "moneyness", "maturity" or "cell" for one of them."""

    def __init__(self, tests: dict[str, ConstantVolatilityTest]) -> None:
        self._tests = tests

    def __getitem__(self, across: str) -> ConstantVolatilityTest:
        return self._tests[across]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tests)

    def __len__(self) -> int:
        return len(self._tests)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each test."""
        names = ("fvalue", "df_num", "df_denom", "pvalue", "robust_pvalue")
        columns = {name: [getattr(test, name) for test in self.values()] for name in names}
        return pd.DataFrame(columns, index=pd.Index(list(self), name="across"))

    def summary(self) -> Summary:
        """The three tests in one table, and which p-values to believe."""
        tests, first = list(self.values()), self["moneyness"]
        notes = [test.reason for test in tests if test.reason]
        bootstraps = list(filter(None, (details_of(test).bootstrap for test in tests)))
        notes += [_advice(bootstraps)] * (len(notes) < 3)
        notes += _methods(bootstraps)
        notes += [
            f"Across {test.across}: {note}" for test in tests for note in details_of(test).notes
        ]
        return Summary(
            "Tests of constant volatility",
            facts={"Observations": first.sample.used, **details_of(first).rules},
            tables=[Table(self.table[["robust_pvalue", "pvalue", "fvalue", "df_num", "df_denom"]])],
            notes=[*notes, *sample_notes(first.sample)],
        )

    def __repr__(self) -> str:
        return str(self.summary())
