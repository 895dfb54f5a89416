"""What the inversions share: why a price has no volatility, and a search for one that has."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bsbias.pricing._arguments import Floats, Ints

REASONS = np.array(
    ["", "missing input", "expired", "below the floor", "above the ceiling", "no time value left"],
    dtype=object,
)
MISSING, ABOVE_CEILING = 1, 4
ROUNDING = 4e-16


def diagnose(price: Floats, floor: Floats, ceiling: Any, maturity: Floats, size: Floats) -> Ints:
    """Each row's place in ``REASONS``; a floor is a difference of numbers of order ``size``."""
    time_value = price - floor
    rounding = np.where(floor > 0, ROUNDING * size, 0.0)
    tests = [np.isnan(time_value), maturity == 0, time_value < -rounding, price >= ceiling]
    return np.select([*tests, time_value <= rounding], [MISSING, 2, 3, ABOVE_CEILING, 5], 0)


def secant(
    formula: Callable[[Floats, Ints], Floats],
    rows: Ints,
    price: Floats,
    floor: Floats,
    high: Floats,
    reached: Floats,
    guess: Floats,
) -> Floats:
    """The volatility below ``high``, where the price is ``reached``, that gives ``price``.

    For a costly formula and a close guess, this takes half the evaluations of a general search.
    It works on the root of the time value, which is linear where an American option leaves its
    payoff. A step that would leave the bracket, or that follows a flat stretch, bisects.
    """
    target = np.sqrt(price - floor)
    last, last_miss = high, np.sqrt(np.maximum(reached - floor, 0.0)) - target
    solution, low = high.copy(), np.zeros(len(rows))
    at, going = np.arange(len(rows)), (last_miss > 0) & (guess != high)
    for turn in range(200):
        state = at, guess, low, high, last, last_miss
        at, guess, low, high, last, last_miss = (array[going] for array in state)
        if not len(at):
            break
        trusted = (guess > low) & (guess < high) & (turn < 8 or turn % 2 == 0)
        trial = np.where(trusted, guess, (low + high) / 2)
        root = np.sqrt(np.maximum(formula(trial, rows[at]) - floor[at], 0.0))
        miss, sloped = root - target[at], root > 0
        low, high = np.where(miss < 0, trial, low), np.where(miss < 0, high, trial)
        with np.errstate(divide="ignore", invalid="ignore"):
            guess = np.where(sloped, trial - miss * (trial - last) / (miss - last_miss), np.nan)
        last, last_miss = np.where(sloped, trial, last), np.where(sloped, miss, last_miss)
        close = (np.abs(guess - trial) < 1e-9 * trial) & (np.abs(miss) < 1e-6 * root)
        solution[at] = np.where(close, guess, trial)
        going = ~close & (miss != 0) & (high - low > 1e-13 * high)
    return solution
