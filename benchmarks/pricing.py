"""Pricing formulas and their inverses, timed in textbook Black-Scholes evaluations."""

import numpy as np
from timing import best_time, plain_black_scholes, verdict

from bsbias import pricing


def options(rows):
    """Spots, strikes, maturities, rates and volatilities of a broad, simulated book."""
    rng = np.random.default_rng(0)
    strike = 100 * np.exp(rng.normal(0, 0.2, rows))
    draws = rng.uniform([0.02, 0, 0.08], [2, 0.08, 0.8], (rows, 3)).T.copy()
    return np.full(rows, 100.0), strike, *draws


def evaluations(function, book):
    """The time of ``function`` over that of the textbook formula on the same rows."""
    return best_time(function) / best_time(lambda: plain_black_scholes(*book), 15)


def implied_volatilities():
    book = options(1_000_000)
    *terms, volatility = book
    price = pricing.black_scholes(*book)
    cost = evaluations(lambda: pricing.implied_volatility(price, *terms), book)
    verdict("1,000,000 implied volatilities, in evaluations", cost, at_most=25)
    slopes = pricing.greeks(*book)
    # A price is a difference of two legs, and carries the rounding of the larger.
    rounding = 4 * np.finfo(float).eps * terms[0] * slopes.delta
    determined = rounding < 1e-10 * slopes.vega * volatility
    error = np.abs(pricing.implied_volatility(price, *terms) / volatility - 1)
    name = f"  largest relative error, in the {determined.mean():.1%} that the price determines"
    verdict(name, error[determined].max(), at_most=1e-10)


def other_formulas():
    book = options(100_000)
    rng = np.random.default_rng(1)
    dividends = {
        "dividend": rng.uniform(0.5, 6, 100_000),
        "ex_dividend": rng.uniform(0.05, 0.95, 100_000) * book[2],
    }
    cost = evaluations(lambda: pricing.roll_geske_whaley(*book, **dividends), book)
    verdict("100,000 Roll-Geske-Whaley prices, in evaluations", cost, at_most=200)
    for name, function in {
        "Black-Scholes with its checks": lambda: pricing.black_scholes(*book),
        "Black's approximation": lambda: pricing.black_approximation(*book, **dividends),
        "CEV, psi 0.5": lambda: pricing.cev(*book, psi=0.5),
        "CEV, psi 0.99999": lambda: pricing.cev(*book, psi=0.99999),
        "diluted warrants": lambda: pricing.warrant(*book, shares=5, warrants=1),
    }.items():
        print(f"  {name}: {evaluations(function, book):.3g}")


if __name__ == "__main__":
    implied_volatilities()
    other_formulas()
