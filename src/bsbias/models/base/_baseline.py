"""The formula at one variance for each group of rows: what other fits are measured against."""

from __future__ import annotations

import numpy as np

from bsbias._typing import Floats, Ints
from bsbias.data.sample._panel import Panel
from bsbias.estimation._problem import Design, Problem
from bsbias.estimation._space import Space
from bsbias.estimation.solver._solve import solve
from bsbias.exceptions import InsufficientDataError
from bsbias.models.base._starts import implied_variances
from bsbias.models.pricers._choice import BLACK_SCHOLES
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._rows import LEAST_VARIANCE, RowPricer


def variance_problem(
    panel: Panel, mean: RowPricer, groups: Ints, weights: Floats | None
) -> Problem:
    """Least squares for one variance in each of the ``groups``."""
    count = int(groups.max()) + 1
    names = tuple(f"group{code}" for code in range(count))
    design = Design("sigma2", names, np.eye(count), lower=LEAST_VARIANCE)
    return Problem(panel.quotes.price, mean, (design,), None, groups, panel.starts, weights)


def at_the_money_volatility(panel: Panel, pricer: Pricer = BLACK_SCHOLES) -> float:
    """The least squares volatility of the moneyness class that holds S/K = 1."""
    near = panel.grid.keys(panel.quotes)[0] == panel.grid.atm_key
    if np.count_nonzero(near) < 2:
        raise InsufficientDataError(
            "The Black-Scholes baseline needs two rows in the at-the-money class. Widen it with "
            "cells=Cells(moneyness=...)."
        )
    panel = panel.keep(near, "not at the money")
    groups = np.zeros(len(panel), dtype=np.intp)
    mean = pricer.on(panel.quotes, float(panel.quotes.spot.mean()))
    problem = variance_problem(panel, mean, groups, panel.weights)
    start = np.array([implied_variances(panel)[0]])
    return float(np.sqrt(solve(problem, Space(problem.names), [start]).best.free[0]))
