"""Profile confidence intervals: lmfit searches for the limits, and our solver does each refit."""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from bsbias.estimation._problem import Problem
from bsbias.estimation._space import Space
from bsbias.estimation.solver._solve import solve
from bsbias.exceptions import SpecificationError
from bsbias.inference._estimate import Estimate

# lmfit refuses to profile the only free parameter, so it is shown one more that does nothing.
_SPARE = "_spare"


class _Refitter:
    """The part of ``lmfit.Minimizer`` that ``lmfit.conf_interval`` calls."""

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self._problem, self._estimate = problem, estimate

    def prepare_fit(self, parameters: Any) -> None:
        self._parameters = parameters.copy()
        del self._parameters[_SPARE]

    def leastsq(self) -> SimpleNamespace:
        try:
            space = Space(self._estimate.names, self._parameters)
            ssr = solve(
                self._problem, space, [], sure_starts=[self._estimate.params]
            ).best.quadratic.ssr
        except SpecificationError:
            ssr = np.inf  # the value on trial is outside the model's limits
        return SimpleNamespace(chisqr=max(ssr, self._estimate.ssr), params=self._parameters)


def profile_intervals(
    problem: Problem, estimate: Estimate, parameters: Any, names: Sequence[str], alpha: float
) -> pd.DataFrame:
    """The values of each of ``names`` at which the F-test of fixing it has a p-value of alpha."""
    import lmfit
    from scipy.special import fdtr

    errors = estimate.standard_errors(np.eye(len(estimate.names)))
    parameters = parameters.copy()
    for name, error in zip(estimate.names, errors, strict=True):
        parameters[name].stderr = float(error)
    for name in names:
        if name not in estimate.names or not parameters[name].vary:
            raise SpecificationError(f"{name!r} is not a free parameter, so it has no profile.")
        if not parameters[name].stderr > 0:
            raise SpecificationError(f"The data does not identify {name!r}, so it has no profile.")
    parameters.add(_SPARE, value=0.0)

    def probability(best: Any, held: Any) -> float:
        return float(
            fdtr(1, estimate.df_resid, (held.chisqr / best.chisqr - 1) * estimate.df_resid)
        )

    best = SimpleNamespace(params=parameters, chisqr=estimate.ssr)
    limits = lmfit.conf_interval(
        _Refitter(problem, estimate), best, list(names), [1 - alpha], prob_func=probability
    )
    rows = [(limits[name][0][1], limits[name][-1][1]) for name in names]
    return pd.DataFrame(rows, index=list(names), columns=["lower", "upper"])
