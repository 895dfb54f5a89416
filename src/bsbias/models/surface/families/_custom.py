"""A family from a pricing formula and its named, bounded parameters.

The formula is asked for prices on a forward of 1: the spot is 1, the strike is K/F, and the rate
and the yield are 0.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsbias._typing import Floats
from bsbias.exceptions import SpecificationError
from bsbias.models.surface.families._protocol import Family, Outline, Parameters, Prices

Formula = Callable[..., Any]

_STEP = 1e-6  # of a parameter's size
_UNBOUNDED = 100.0  # the prior deviation of a parameter with no range, over its size
_EXAMPLE = 'parameters={"volatility": (0.2, 0.01, 2)}, which is (start, lower, upper)'
_TAKEN = ("spot", "strike", "maturity", "rate", "kind", "dividend_yield")


class FormulaPrices:
    """Time values from a formula, and their derivatives by differences."""

    def __init__(
        self, formula: Formula, parameters: Parameters, moneyness: Floats, maturity: Floats
    ) -> None:
        self._formula, self._parameters = formula, parameters
        self._moneyness, self._maturity = moneyness, maturity
        accepted = inspect.signature(formula).parameters
        self._keywords = {"dividend_yield": 0.0} if "dividend_yield" in accepted else {}
        self._has_puts = "kind" in accepted
        self._latest: tuple[Floats, Floats] = np.empty(0), np.empty(0)

    def __call__(self, params: Floats) -> Floats:
        self._latest = params.copy(), self.scaled(params, 1.0)
        return self._latest[1]

    def jacobian(self, params: Floats) -> Floats:
        here = self._latest[1] if np.array_equal(params, self._latest[0]) else self(params)
        lower, upper = self._parameters.lower, self._parameters.upper
        sizes = np.maximum(np.abs(params), np.minimum(upper - lower, 1) / 100)
        # Each step is towards the farther bound, since the formula may not exist outside them.
        steps = np.where(upper - params >= params - lower, _STEP, -_STEP) * sizes
        moved = np.clip(params + steps, lower, upper)
        jacobian = np.zeros((len(here), len(params)))
        for column in np.flatnonzero((moved != params) & (lower < upper)):
            trial = np.where(np.arange(len(params)) == column, moved, params)
            jacobian[:, column] = (self.scaled(trial, 1.0) - here) / (moved - params)[column]
        return jacobian

    def scaled(self, params: Floats, forward: float) -> Floats:
        """The time values over the forward, when the formula is given this forward."""
        keywords = self._keywords | dict(zip(self._parameters.names, params.tolist(), strict=True))
        x, values = self._moneyness, np.empty(len(self._moneyness))
        for kind, rows in (("put", x < 1), ("call", x >= 1)):
            if not (count := int(rows.sum())):
                continue
            terms = np.full(count, forward), forward * x[rows], self._maturity[rows]
            own = {"kind": kind} if self._has_puts else {}
            prices = np.asarray(self._formula(*terms, np.zeros(count), **own, **keywords), float)
            if prices.shape != (count,):
                raise SpecificationError(
                    f"The family's function must return one price for each strike. Given {count}, "
                    f"it returned shape {prices.shape}."
                )
            values[rows] = prices / forward
        return values if self._has_puts else values - np.maximum(1 - x, 0)


@dataclass(frozen=True)
class _Custom:
    """The same form for every period."""

    formula: Formula
    parameters: Parameters

    def __call__(self, outline: Outline) -> _Custom:
        return self

    def at(self, moneyness: Floats, maturity: Floats) -> Prices:
        return FormulaPrices(self.formula, self.parameters, moneyness, maturity)


def custom_family(formula: Formula, parameters: Any) -> Family:
    """``parameters`` are lmfit's, or a mapping from each name to (start, lower, upper)."""
    name = getattr(getattr(formula, "func", formula), "__name__", type(formula).__name__)
    if not isinstance(parameters, Mapping) or not parameters:
        raise SpecificationError(f"Say which parameters of {name} to fit, as in {_EXAMPLE}.")
    form = _Custom(formula, Parameters.of(**{k: _row(k, v) for k, v in parameters.items()}))
    _try_out(name, form)
    return Family(name, form)


def _row(name: object, given: Any) -> tuple[float, float, float, float]:
    """The start, prior deviation and bounds of one parameter."""
    if not isinstance(name, str) or name in _TAKEN:
        raise SpecificationError(
            f"{name!r} cannot be a parameter. Use the function's keywords, other than those that "
            f"come from the data: {', '.join(_TAKEN)}."
        )
    if hasattr(given, "vary"):
        if given.expr:
            raise SpecificationError(
                f"{name} is tied by an expression. Compute it inside the function, and leave it "
                "out of parameters."
            )
        given = (given.value, given.min, given.max) if given.vary else (given.value,) * 3
    try:
        start, lower, upper = map(float, given)
    except (TypeError, ValueError):
        raise SpecificationError(f"{name} is {given!r}. Give it as in {_EXAMPLE}.") from None
    if not (np.isfinite(start) and lower <= start <= upper):
        raise SpecificationError(
            f"{name} must have a finite start between its bounds, but (start, lower, upper) is "
            f"({start:g}, {lower:g}, {upper:g})."
        )
    width = upper - lower
    return start, width if 0 < width < np.inf else _UNBOUNDED * max(abs(start), 1), lower, upper


def _try_out(name: str, form: _Custom) -> None:
    """Refuse a function that cannot be called so, or whose prices do not scale with the spot."""
    start = form.parameters.mean
    prices = FormulaPrices(form.formula, form.parameters, np.array([0.95, 1, 1.05]), np.ones(3))
    signature = inspect.signature(form.formula)
    given = [*form.parameters.names, *(key for key in _TAKEN[4:] if key in signature.parameters)]
    try:
        signature.bind(*_TAKEN[:4], **dict.fromkeys(given))
    except TypeError as error:
        raise SpecificationError(
            f"{name} must take spot, strike, maturity and rate, and then the parameters "
            f"{', '.join(form.parameters.names)} by name: {error}."
        ) from None
    unit, large = prices(start), prices.scaled(start, 100.0)
    if not np.isfinite(unit).all():
        raise SpecificationError(
            f"{name} gives no finite price at the starting values, with a spot of 1 and a rate of "
            "0. Change the starts, or let the function take that limit."
        )
    if not np.allclose(large, unit, rtol=1e-3, atol=1e-7):
        raise SpecificationError(
            f"The prices of {name} do not scale with the spot and strike, and a surface is fitted "
            "in strike over forward. Restate any parameter that is in money as a share of the spot."
        )
