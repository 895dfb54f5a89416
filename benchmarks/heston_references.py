"""Heston's and Bates's prices from QuantLib, and the random cases that they are compared on."""

import numpy as np
import QuantLib as ql

TODAY = ql.Date(2, 1, 2024)
HESTON = ("v0", "kappa", "theta", "sigma", "rho")
JUMPS = ("jump_intensity", "jump_mean", "jump_std")
# QuantLib has renamed this class.
Integration = getattr(ql, "FourierIntegration", None) or ql.AnalyticHestonEngine_Integration


def random_cases(count, seed=0, jumps=False):
    """Options on a spot of 100, from one day to 15 years. Most break Feller's condition."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    cases = {
        "maturity": np.round(between(1, 15 * 365)) / 365,
        "rate": rng.uniform(-0.01, 0.08, count),
        "dividend_yield": rng.uniform(0, 0.05, count),
        "kind": rng.choice(["call", "put"], count),
        "v0": between(0.005, 0.5),
        "kappa": between(0.1, 10),
        "theta": between(0.005, 0.5),
        "sigma": between(0.1, 3),
        "rho": rng.uniform(-0.95, 0.7, count),
    }
    deviation = np.minimum(np.sqrt(cases["v0"] * cases["maturity"]), 0.7)
    cases["strike"] = 100 * np.exp(rng.uniform(-3, 3, count) * deviation)
    if jumps:
        sizes = between(0.05, 3), rng.uniform(-0.4, 0.1, count), between(0.02, 0.4)
        cases |= zip(JUMPS, sizes, strict=True)
    return cases


def market(spot=100.0, rate=0.0, dividend_yield=0.0):
    """The first three arguments of QuantLib's processes."""
    ql.Settings.instance().evaluationDate = TODAY
    curves = (ql.FlatForward(TODAY, float(r), ql.Actual365Fixed()) for r in (rate, dividend_yield))
    return *map(ql.YieldTermStructureHandle, curves), ql.QuoteHandle(ql.SimpleQuote(spot))


def adaptive_prices(cases):
    """By adaptive Gauss-Lobatto integration.

    Heston's engine takes Gatheral's form. With its default control variate it stops early on a few
    long options, up to 6e-7 from both this form and SciPy's quadrature.
    """
    prices = []
    for values in zip(*cases.values(), strict=True):
        case = dict(zip(cases, values, strict=True))
        terms = *market(100.0, case["rate"], case["dividend_yield"]), *map(case.get, HESTON)
        if JUMPS[0] in case:
            model = ql.BatesModel(ql.BatesProcess(*terms, *map(case.get, JUMPS)))
            engine = ql.BatesEngine(model, 1e-12, 10**6)
        else:
            model = ql.HestonModel(ql.HestonProcess(*terms))
            rule = Integration.gaussLobatto(ql.nullDouble(), 1e-12, 10**6)
            engine = ql.AnalyticHestonEngine(model, ql.AnalyticHestonEngine.Gatheral, rule)
        kind = ql.Option.Call if case["kind"] == "call" else ql.Option.Put
        expiry = ql.EuropeanExercise(TODAY + round(365 * case["maturity"]))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, case["strike"]), expiry)
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)
