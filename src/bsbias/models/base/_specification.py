"""The inside of a model and of its results, which studies and the report may use.

A public `Model` wraps a `Specification`, and public `Results` wrap a `Fit`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.estimation._problem import Problem
from bsbias.estimation._space import Space
from bsbias.estimation.solver._solve import solve
from bsbias.exceptions import InsufficientDataError
from bsbias.inference._estimate import Estimate, make_estimate
from bsbias.models.pricers._choice import BLACK_SCHOLES
from bsbias.models.pricers._protocol import Pricer


class Specification:
    """A regression on an estimation sample.

    A subclass builds the problem on any rows and offers starts. ``name`` is the model's folder.
    ``options`` must be JSON values that, with the ``source`` panel, construct the model again.
    ``needs`` names the data's columns that it uses.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    never_negative: ClassVar[bool] = False
    pricer: Pricer = BLACK_SCHOLES
    needs: Sequence[str] = ()

    def __init__(self, panel: Panel, options: Mapping[str, Any]) -> None:
        self.panel, self.options = panel, options
        self.source = panel  # it differs if the model leaves rows out itself
        problem, _ = self.build_problem(panel.quotes, panel.cells)
        groups = problem.groups.astype(np.intp)  # or NumPy would convert them on every pass
        self.problem = replace(problem, groups=groups, starts=panel.starts, weights=panel.weights)
        if len(problem) <= len(problem.names):
            raise InsufficientDataError(
                f"The model has {len(problem.names)} parameters, and only {len(problem)} usable "
                f"rows ({panel.quotes.sample.read:,} read). Give it more rows, or use fewer "
                'parameters, as variance="constant" and ar="constant" do in the robust model.'
            )

    def build_problem(self, quotes: Quotes, cells: Ints | None = None) -> tuple[Problem, Bools]:
        """The regression on these rows, each a series of its own, and the rows that it covers."""
        raise NotImplementedError

    def starts(self) -> list[Floats]:
        raise NotImplementedError

    def description(self) -> dict[str, object]:
        """The specification, for the head of a summary."""
        return {}

    def make_params(self) -> Any:
        """An ``lmfit.Parameters`` at the first start."""
        import lmfit

        values = self.starts()[0].tolist()
        return lmfit.create_params(**dict(zip(self.problem.names, values, strict=True)))

    def estimate(self, space: Space, sure: Sequence[Floats] = (), maxiter: int = 500) -> Estimate:
        """Least squares from the model's own starts and the ``sure`` ones."""
        solution = solve(self.problem, space, self.starts(), sure_starts=sure, maxiter=maxiter)
        return make_estimate(self.problem, space, solution)

    def restore(self, estimate: Estimate, state: Mapping[str, NDArray[Any]]) -> Fit:
        """The fit that had this estimate and state when it was saved."""
        return Fit(self, self.problem, estimate, state=state)


@dataclass(frozen=True, eq=False)
class Fit:
    """A specification with its estimate. Arrays have the panel's order.

    ``state`` is whatever else the model estimated, and is saved. ``parameters`` are the fit's
    ``lmfit.Parameters``, if it had any; they may hold expressions, so are not saved.
    """

    spec: Specification
    problem: Problem
    estimate: Estimate
    parameters: Any = None
    state: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    @property
    def panel(self) -> Panel:
        return self.spec.panel

    @property
    def errors(self) -> Floats:
        return self.problem.errors(self.estimate.params)

    @property
    def innovations(self) -> Floats:
        return self.problem.whiten(self.estimate.params, self.errors)

    @property
    def unweighted_innovations(self) -> Floats:
        """The innovations in the price's units, without any weights."""
        weights = self.problem.weights
        return self.innovations if weights is None else self.innovations / np.sqrt(weights)

    def quantities(self) -> dict[str, Floats]:
        """Each row's variance, rho and so on."""
        params, groups = self.estimate.params, self.problem.groups
        return {d.name: d.values(params[at], groups) for d, at in self.problem.terms}
