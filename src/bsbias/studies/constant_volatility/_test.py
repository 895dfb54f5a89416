"""Sriplung's two-step F-test that one variance prices every option, and a robust companion."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, Unpack, cast, get_args, overload

import numpy as np
import pandas as pd

from bsbias._options._declare import takes
from bsbias._options._pricing import PricedSampleOptions
from bsbias._options._sample import Across, SampleOptions
from bsbias._summary import listing
from bsbias._typing import Floats, Ints, check_choice, check_count
from bsbias.data.sample._panel import Panel, arrange
from bsbias.data.sample._read import Data
from bsbias.estimation._problem import Problem
from bsbias.estimation._space import Space
from bsbias.estimation.solver._solve import Minimum, solve
from bsbias.exceptions import EstimationWarning, SpecificationError, _warn
from bsbias.inference._hypothesis import nested_fvalue
from bsbias.models.base._baseline import variance_problem
from bsbias.models.base._starts import implied_variances
from bsbias.models.base._volatility import with_volatility
from bsbias.models.pricers._choice import take_pricer
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._rows import LEAST_VARIANCE
from bsbias.studies.constant_volatility._results import (
    ConstantVolatilityTest,
    ConstantVolatilityTests,
    Details,
    details_of,
)
from bsbias.studies.constant_volatility._robust import robust_test

_EXACT = 1e-10  # errors below this share of the spot are rounding


@overload
def constant_volatility_test(
    data: Data,
    *,
    across: Literal["all"] = "all",
    seed: int | None = 0,
    **options: Unpack[PricedSampleOptions],
) -> ConstantVolatilityTests: ...
@overload
def constant_volatility_test(
    data: Data, *, across: Across, seed: int | None = 0, **options: Unpack[PricedSampleOptions]
) -> ConstantVolatilityTest: ...
@takes(PricedSampleOptions)
def constant_volatility_test(
    data: Data,
    *,
    across: Literal[Across, "all"] = "all",
    seed: int | None = 0,
    **options: Unpack[PricedSampleOptions],
) -> ConstantVolatilityTest | ConstantVolatilityTests:
    """Test whether one variance prices options of every moneyness, maturity or cell.

    ``pvalue`` is Sriplung's weighted F-test, which assumes independent errors and rejects far too
    often without them. ``robust_pvalue`` allows for autocorrelation along cells or contracts,
    and for volatility that moves over time alike for all options.

    Parameters
    ----------
    data : DataFrame or path
    across : {"all", "moneyness", "maturity", "cell"}
        The groups to compare. "all" runs the three tests.
    seed : int or None
        Seeds the bootstrap behind ``robust_pvalue``.
    pricer, psi, **options
        As in `RobustBSModel`: ``cells``, ``puts``, ``expiry_time``, and the options of
        `read_quotes`. ``lag`` changes nothing, since both kinds are allowed for.

    Returns
    -------
    ConstantVolatilityTest, or for "all" ConstantVolatilityTests
        Where the data allows no test, the statistics are missing and ``reason`` says why.

    References
    ----------
    Kline, P. and Santos, A. (2012). A score based approach to wild bootstrap inference. *Journal of
    Econometric Methods* 1, 23–41.

    Sriplung, K. (1993). *Mispricing in the Black-Scholes model: an exploratory analysis*. Doctoral
    dissertation, Iowa State University.

    Examples
    --------
    >>> import bsbias
    >>> test = bsbias.constant_volatility_test(bsbias.load_example(), across="moneyness")
    >>> test.df_num, test.df_denom, test.robust_pvalue < 0.01
    (4, 3695, True)
    """
    check_choice("across", across, Literal[Across, "all"])
    pricer = take_pricer(options)
    if seed is not None:
        check_count("seed", seed, 0)
    if options.get("weights") is not None:
        raise SpecificationError("This test estimates its own weights. Leave weights out.")
    tester = _Tester(arrange(data, **cast(SampleOptions, options)), pricer, seed)
    if across == "all":
        return ConstantVolatilityTests({name: tester.run(name) for name in get_args(Across)})
    test = tester.run(across)
    if test.reason:
        _warn(test.reason, EstimationWarning)
    return test


def _group_codes(panel: Panel, across: str) -> tuple[Ints, list[str]]:
    grid = panel.grid
    moneyness, maturity = np.divmod(panel.cells, grid.shape[1])
    return {
        "moneyness": (moneyness, grid.moneyness_names),
        "maturity": (maturity, grid.maturity_names),
        "cell": (panel.cells, grid.cell_names),
    }[across]


class _Tester:
    """The sample and starting values that the three tests share."""

    def __init__(self, panel: Panel, pricer: Pricer, seed: int | None) -> None:
        self._panel, self._pricer, self._seed = panel, pricer, seed
        self._spot = float(panel.quotes.spot.mean())
        self._variance, by_cell = implied_variances(panel)
        self._cell_variances = dict(zip(panel.grid.cell_names, by_cell, strict=True))

    def _problem(self, panel: Panel, groups: Ints, weights: Floats | None = None) -> Problem:
        return variance_problem(panel, self._pricer.on(panel.quotes, self._spot), groups, weights)

    def _by_group(self, panel: Panel, groups: Ints) -> tuple[Minimum, Floats, Floats]:
        """Step one: each group's variance, with the errors and their slopes."""
        problem = self._problem(panel, groups)
        space, counts = Space(problem.names), np.bincount(groups)
        guesses = np.log([self._cell_variances[name] for name in panel.grid.cell_names])
        starts = [
            np.full(len(counts), self._variance),
            np.exp(np.bincount(groups, guesses[panel.cells]) / counts),
        ]
        # The groups are separate problems, so each keeps the better of its two ends.
        ends = np.array([solve(problem, space, [start]).best.free for start in starts])
        sums = np.array([np.bincount(groups, (problem.y - problem.fitted(e)) ** 2) for e in ends])
        start = ends[sums.argmin(axis=0), np.arange(len(counts))]
        # Weights change no group's minimum, but hold the quiet groups to the same precision.
        weights = counts / np.maximum(sums.min(axis=0), counts * (_EXACT * self._spot) ** 2)
        weighted = replace(problem, weights=weights[groups])
        best = solve(weighted, space, [], sure_starts=[start]).best
        mean, slopes = problem.mean([best.free[groups]], slice(None))
        return best, problem.y - mean, slopes[0]

    def run(self, across: str) -> ConstantVolatilityTest:
        panel, notes = self._panel, []
        result = ConstantVolatilityTest(
            across, panel.quotes.sample, _details=Details(self._rules())
        )
        codes, labels = _group_codes(panel, across)
        names = np.array(labels)[codes]
        out, reason = np.bincount(codes)[codes] < 2, "a single row"
        while True:
            if out.all():
                return replace(result, reason=f"No test across {across}: every group has {reason}.")
            if out.any():
                left = listing(list(dict.fromkeys(names[out].tolist())))
                notes.append(f"Groups with {reason} are left out: {left}.")
                panel, codes, names = (
                    panel.keep(~out, f"group with {reason}"),
                    codes[~out],
                    names[~out],
                )
            _, first, groups = np.unique(codes, return_index=True, return_inverse=True)
            best, errors, slopes = self._by_group(panel, groups)
            rows, sse = np.bincount(groups), np.bincount(groups, errors**2)
            mse = sse / (rows - 1)
            out, reason = (mse <= (_EXACT * self._spot) ** 2)[groups], "no residual variance"
            if not out.any():
                break

        at_zero = best.free <= LEAST_VARIANCE * 1.001
        information = np.bincount(groups, slopes**2)
        flat = at_zero | (information * best.free**2 <= (_EXACT * self._spot) ** 2)
        if flat.any():
            notes.append(
                f"The best variance is zero, or too small to move a price, in "
                f"{listing(names[first][flat].tolist())}: prices there are at or below the "
                "no-arbitrage floor on average. Such groups stay in, with no standard error."
            )
        error = np.sqrt(mse / np.where(flat, np.nan, information))
        columns = {**with_volatility(best.free, error), "sse": sse, "mse": mse, "rows": rows}
        table = pd.DataFrame(columns, index=pd.Index(names[first], name=across))
        result = replace(
            result,
            sample=panel.quotes.sample,
            groups=table,
            _details=Details(self._rules(), tuple(notes)),
        )
        if len(rows) < 2:
            reason = f"No test across {across}: there is a single group, and nothing to compare."
            return replace(result, reason=reason)
        return self._compare(result, panel, groups, errors, best.converged)

    def _compare(
        self,
        result: ConstantVolatilityTest,
        panel: Panel,
        groups: Ints,
        errors: Floats,
        sound: bool,
    ) -> ConstantVolatilityTest:
        """Step two: one variance for all rows, weighted by step one."""
        table = result.groups
        weights = 1 / table["mse"].to_numpy()[groups]
        null = self._problem(panel, np.zeros_like(groups), weights)
        starts = [np.array([v]) for v in (self._variance, *table["sigma2"].quantile([0.1, 0.9]))]
        best = solve(null, Space(null.names), starts).best
        mean, slopes = null.mean([np.full(len(null), best.free[0])], slice(None))
        errors_and_slopes = (null.y - mean, slopes[0], errors)
        bootstrap = robust_test(panel, groups, result.across, *errors_and_slopes, seed=self._seed)
        ssr, df_denom = best.quadratic.ssr, len(null) - len(table)
        unsound = (
            () if sound and best.converged else ("A fit did not converge; distrust the test.",)
        )
        return replace(
            result,
            fvalue=nested_fvalue(ssr, len(null) - 1, df_denom, df_denom),
            df_num=len(table) - 1,
            df_denom=df_denom,
            sigma2=float(best.free[0]),
            ssr=ssr,
            _details=Details(self._rules(), (*unsound, *details_of(result).notes), bootstrap),
        )

    def _rules(self) -> dict[str, object]:
        return {"Pricer": str(self._pricer), "Cells": self._panel.grid.describe()}
