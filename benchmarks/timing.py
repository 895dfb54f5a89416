"""What the benchmarks share: a timer, the unit of work, and the verdict on a target."""

import time

import numpy as np
from scipy.special import ndtr


def best_time(function, repeats=5):
    """The shortest of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def _call(spot, discounted_strike, maturity, volatility):
    deviation = volatility * np.sqrt(maturity)
    d1 = np.log(spot / discounted_strike) / deviation + deviation / 2
    return spot * ndtr(d1) - discounted_strike * ndtr(d1 - deviation)


def plain_black_scholes(spot, strike, maturity, rate, volatility):
    """The textbook formula in NumPy, with no checks."""
    return _call(spot, strike * np.exp(-rate * maturity), maturity, volatility)


def evaluation_time(spot, strike, maturity, rate, volatility, repeats=15):
    """The seconds of "one evaluation": the formula, with the strikes discounted beforehand."""
    discounted = strike * np.exp(-rate * maturity)
    return best_time(lambda: _call(spot, discounted, maturity, volatility), repeats)


def verdict(name, value, *, at_least=-np.inf, at_most=np.inf):
    """Print a measurement beside its target."""
    bounds = [f">= {at_least:g}"] * (at_least > -np.inf) + [f"<= {at_most:g}"] * (at_most < np.inf)
    outcome = "met" if at_least <= value <= at_most else "MISSED"
    print(f"{name}: {value:.3g} (target {' and '.join(bounds)}: {outcome})")
