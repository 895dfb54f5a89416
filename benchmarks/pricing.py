"""Pricing formulas and their inverses, timed in plain Black-Scholes evaluations."""

import mpmath
import numpy as np
from timing import best_time, evaluation_time, verdict

from bsbias import pricing

try:
    import iv_engine
except ImportError:
    iv_engine = None


def options(rows):
    """Spots, strikes, maturities, rates and volatilities of a broad, simulated book."""
    rng = np.random.default_rng(0)
    strike = 100 * np.exp(rng.normal(0, 0.2, rows))
    draws = rng.uniform([0.02, 0, 0.08], [2, 0.08, 0.8], (rows, 3)).T.copy()
    return np.full(rows, 100.0), strike, *draws


def evaluations(function, book):
    """The time of ``function`` over that of one evaluation on the same rows."""
    return best_time(function) / evaluation_time(*book)


def exact_prices(book):
    """Calls computed to 40 digits and then rounded, so that their own error is half a digit."""
    prices = []
    with mpmath.workdps(40):
        for row in zip(*book, strict=True):
            spot, strike, maturity, rate, volatility = map(mpmath.mpf, row)
            cash, s = strike * mpmath.exp(-rate * maturity), volatility * mpmath.sqrt(maturity)
            d1 = mpmath.log(spot / cash) / s + s / 2
            prices.append(float(spot * mpmath.ncdf(d1) - cash * mpmath.ncdf(d1 - s)))
    return np.array(prices)


def peer(price, spot, strike, maturity, rate):
    """iv-engine, a compiled Let's Be Rational, on one core. It takes forward prices."""
    growth = np.exp(rate * maturity)
    return iv_engine.implied_volatilities(
        price * growth, spot * growth, strike, maturity, True, parallel=False
    )


def implied_volatilities(checked=50_000):
    book = options(1_000_000)
    price, sample = pricing.black_scholes(*book), [column[:checked] for column in book]
    exact, slopes = exact_prices(sample), pricing.greeks(*sample)
    # The price determines a volatility if rounding each leg in its last digit moves it by less.
    rounding = np.finfo(float).eps * (2 * sample[0] * slopes.delta - exact)
    determined = rounding < 1e-13 * slopes.vega * sample[4]
    where = f"the {determined.mean():.1%} of {checked:,} that the price determines"
    # The peer raises on a price with no time value, so neither is given one.
    solvable = price > np.maximum(book[0] - book[1] * np.exp(-book[3] * book[2]), 0) * (1 + 1e-12)
    price, *book = (column[solvable] for column in (price, *book))
    exact, *sample = (column[determined] for column in (exact, *sample))

    def measure(invert):
        error = np.abs(invert(exact, *sample[:4]) / sample[4] - 1).max()
        return evaluations(lambda: invert(price, *book[:4]), book), error

    cost, error = measure(pricing.implied_volatility)
    verdict(f"{len(price):,} implied volatilities, in evaluations", cost, at_most=6)
    verdict(f"  largest relative error, in {where}", error, at_most=1e-13)
    if iv_engine is None:
        print("  Install iv-engine to time a compiled peer beside them.")
    else:
        print(
            "  iv-engine: {:.3g} evaluations, largest relative error {:.2g}".format(*measure(peer))
        )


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
