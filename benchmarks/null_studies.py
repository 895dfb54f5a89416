"""How often the papers' studies report what is not there, and how often they find what is.

All data is simulated. claims.py runs these.
"""

import warnings
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, stats

import bsbias
from bsbias import pricing

VOLATILITY, RATE = 0.3, 0.03


def autoregression(rng, shape, rho):
    """Stationary, with unit variance, along the first axis."""
    shocks = rng.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks, axis=0)


def lagging(values, share):
    """Partial adjustment along the first axis: ``share`` of each gap is left for later."""
    return signal.lfilter([1 - share], [1, -share], values - values[0], axis=0) + values[0]


def chain(
    rng, level, *, actual=VOLATILITY, strikes=9, own=0.02, lasts=0.9, noise=0.01, lag=0.0, still=0.0
):
    """Daily calls at the volatilities ``level``, on a share whose own is ``actual``.

    Each contract has an AR(``lasts``) error of ``own`` in volatility, and ``noise`` in price. A
    price is left as it was with the chance ``still``, and follows the spot with the ``lag``.
    """
    days = len(level)
    steps = actual * np.ones(days) / np.sqrt(365)
    returns = RATE / 365 - steps**2 / 2 + steps * rng.standard_normal(days)
    spot = 100 * np.exp(np.cumsum(np.append(0, returns[:-1])))[:, None]
    strike = 100 + 5.0 * (np.arange(strikes) - strikes // 2)
    maturity = (days + 180 - np.arange(days))[:, None] / 365
    volatility = level[:, None] * (1 + own * autoregression(rng, (days, strikes), lasts))
    price = pricing.black_scholes(lagging(spot, lag), strike, maturity, RATE, volatility)
    price = pd.DataFrame(price + noise * rng.standard_normal(price.shape))
    price = price.mask(rng.random(price.shape) < still).ffill().to_numpy()
    time = pd.date_range("2020-01-01", periods=days)
    columns = {"time": time.repeat(strikes), "expiry": time[0] + pd.Timedelta(days=days + 180)}
    columns |= {"spot": spot.repeat(strikes), "strike": np.tile(strike, days)}
    return pd.DataFrame(columns | {"rate": RATE, "price": price.ravel()})


def moving(rng, days, size=0.1, rho=0.9):
    return VOLATILITY * (1 + size * autoregression(rng, days, rho))


def warrants(
    rng, quarters, *, psi=1.0, size=0.03, rho=0.0, own=0.02, lag=0.0, still=0.0, **options
):
    """Fifteen warrants whose volatilities share an AR(1) shock, and have one each of their own."""
    options = {"firms": 15, "dilution": 0.0, "noise": 0.0} | options
    data = bsbias.simulate_warrants(quarters=quarters, psi=psi, seed=rng.integers(2**32), **options)
    day, firm = (pd.factorize(data[name], sort=True)[0] for name in ("time", "contract"))
    shock = size * autoregression(rng, day.max() + 1, rho)[day]
    shock += own * autoregression(rng, (day.max() + 1, firm.max() + 1), 0.9)[day, firm]
    spots = data.groupby("contract").spot
    seen = spots.transform(lambda spot: lagging(spot.to_numpy(), lag))
    volatility = 0.4 * (seen / spots.transform("first")) ** (psi - 1) * np.exp(shock)
    terms = seen, data.strike, (data.expiry - data.time).dt.days / 365, data.rate, volatility
    if options["dilution"]:
        price = pricing.warrant(*terms, shares=data.shares, warrants=data.warrants)
    else:
        price = pricing.cev(*terms, psi=psi)
    price = pd.Series(price).round(2).mask(rng.random(len(data)) < still)
    return data.assign(price=price.groupby(data.contract).ffill(), odd=firm % 2)


def bars(rng, days, wander=0.0):
    """Daily bars whose volatility has fat tails from day to day, and a part that lasts."""
    level = VOLATILITY * np.exp(
        wander * autoregression(rng, days, 0.99) + 0.3 * rng.standard_normal(days)
    )
    steps = rng.standard_normal((days, 30)) * level[:, None] / np.sqrt(252 * 30)
    path = 50 * np.exp(steps.cumsum()).reshape(steps.shape)
    return pd.DataFrame({"high": path.max(1), "low": path.min(1), "close": path[:, -1]})


def estimates(rng, days, window):
    """A rolling sample volatility of returns that are unrelated to anything else."""
    returns = pd.Series(VOLATILITY * rng.standard_normal(days + window))
    return returns.rolling(window).std().to_numpy()[window:]


# Each design yields (claim, whether it was made, whether it is a classical test).


def robust(name, pvalue):
    return name, pvalue < 0.05, False


def tests_of(name, row):
    yield robust(name, row.robust_pvalue)
    if "tvalue" in row:
        yield f"{name}, tvalue", abs(row.tvalue) > stats.norm.isf(0.025), True


def market(rng, days, *, given=False, size=0.1, rho=0.9, **options):
    data = chain(rng, moving(rng, days, size, rho), **options)
    volatility = VOLATILITY if given else None
    if given == "noisy":
        volatility = moving(rng, days, 0.05, 0.5).repeat(len(data) // days)
    study = bsbias.market_on_model(data, volatility=volatility)
    stale = bool(options.get("lag") or options.get("still"))
    for name, row in study.coefficients.iterrows():
        if stale and name == "slope in differences":
            yield f"{name}, without the lag", row.robust_pvalue < 0.05, True
        else:
            yield from tests_of(name, row)
    yield robust("intercept and slope together", study.robust_pvalue)
    yield robust("slope with the lag", study.staleness.robust_pvalue["slope with the lag"])
    if not stale:
        yield robust("lag, and the note that prices lag", study.staleness.robust_pvalue["lag"])
    for name, row in study.errors.iterrows():
        yield from tests_of(f"error in {name}", row)


def hedges(rng, days, **options):
    """The volatility is a martingale and the share has it, so no hedge has an expected gain."""
    level = VOLATILITY * np.cumprod(1 + 0.01 * rng.standard_normal(days))
    data = chain(rng, level, actual=level, own=0.0, **options)
    study = bsbias.hedged_returns(data, option_cost=0.0)
    yield from tests_of("ex ante at fresh prices", study.fresh.loc["before"])
    if options.get("still"):
        stale = study.returns.robust_pvalue["ex ante", "before"]
        yield "ex ante, with stale prices left in", stale < 0.05, True
        return
    for timing in ("ex ante",) if options["noise"] else ("ex ante", "ex post"):
        yield from tests_of(timing, study.returns.loc[timing, "before"])
        for side in ("bought", "sold"):
            yield robust(f"{timing}, {side}", study.by_side.robust_pvalue[timing, side])


def estimation_bias(rng, days, window, *, steady=False):
    """The market's volatility has the law of the estimate, so the errors have a mean of zero.

    In a ``steady`` market the bias is there, but with a long window it is next to nothing.
    """
    level = np.full(days, VOLATILITY) if steady else estimates(rng, days, window)
    data = chain(rng, level, strikes=25, noise=0.0)
    data = data.assign(strike=data.strike * data.spot / 100).drop(columns="expiry")
    data["maturity"] = 0.5
    data["price"] = pricing.black_scholes(data.spot, data.strike, 0.5, RATE, level.repeat(25))
    study = bsbias.estimation_bias_test(data, volatility=estimates(rng, days, window).repeat(25))
    for name, row in study.classes.iterrows():
        yield from tests_of(name, row)
    yield robust("both signs", study.robust_pvalue)
    if not steady or window < days:
        yield robust("both signs, adjusted", study.classes.adjusted_pvalue.max())


def warrant_findings(rng, quarters, **options):
    study = bsbias.warrant_bias(warrants(rng, quarters, **options))
    text = " ".join(study.findings)
    for name in ("moneyness", "rate"):
        yield robust(f"{name} slope and its findings", study.responses.robust_pvalue[name])
        paper = study.coefficients.loc[name]
        for how in paper.index:
            yield f"{name} slope, t-test {how}", paper.pvalue[how] < 0.05, True
        yield f"{name} slope, pooled sign test", paper.sign_pvalue["pooled"] < 0.05, True
    if not (options.get("lag") or options.get("still")):
        yield robust("staleness and its finding", study.responses.robust_pvalue["staleness"])
    yield "finding of stochastic volatility", "is stochastic" in text, False
    if quarters > 2:
        yield "finding that CEV forecasts better", "CEV forecasts better" in text, False
    for name, table in (("side", study.split()), ("a flag", study.split("odd"))):
        yield robust(f"split by {name}", table.robust_pvalue.iloc[0])
        yield robust(f"split by {name}, gap", table.gap_pvalue.iloc[-1])


def warrant_forecasts(rng, quarters):
    """The truth lies half way between the two models, which forecast about equally well."""
    study = bsbias.warrant_bias(warrants(rng, quarters, psi=0.75, size=0.1, rho=0.9))
    for rows in ("all", "month 3", "month 3 - 1", "long - short"):
        for measure in ("money", "percent"):
            test = study.forecast_tests.loc[measure, rows]
            yield robust(f"forecasts in {measure}, {rows}", test.robust_pvalue)
    test = study.forecast_tests.loc["money", "all"]
    yield "forecasts, t-test", test.pvalue < 0.05, True
    yield "forecasts, Wilcoxon test", test.wilcoxon_pvalue < 0.05, True
    yield "finding that one model forecasts better", "Neither" not in study.findings[-1], False


def estimators(rng, days, wander=0.0):
    study = bsbias.compare_volatility_estimators(bars(rng, days, wander), window=21)
    for predictor in ("close", "parkinson"):
        yield from tests_of(f"slope on {predictor}", study.separate.loc["close", predictor])
    yield robust("best predictor", study.best.robust_pvalue["close"])


NULLS = {
    "market_on_model": {
        "20 days, lasting errors, given volatility": partial(market, days=20, given=True),
        "60 days, lasting errors, given volatility": partial(market, days=60, given=True),
        "60 days, a noisy estimate of volatility": partial(market, days=60, given="noisy"),
        "60 days, moving volatility": partial(market, days=60),
        "60 days, a daily shock of 3%": partial(market, days=60, size=0.03, rho=0.0),
        "250 days, one contract, moving volatility": partial(market, days=250, strikes=1),
        "100 days, errors that are AR(0.98)": partial(
            market, days=100, given=True, size=0.0, own=0.05, lasts=0.98
        ),
        "250 days, errors that are AR(0.99)": partial(
            market, days=250, given=True, size=0.0, own=0.05, lasts=0.99
        ),
        "100 days, a volatility that is AR(0.98)": partial(market, days=100, given=True, rho=0.98),
        "60 days, prices that lag": partial(market, days=60, size=0.03, lag=0.1),
    },
    "hedged_returns": {
        "20 days, moving volatility": partial(hedges, days=20, noise=0.0),
        "60 days, moving volatility, noisy prices": partial(hedges, days=60, noise=0.03),
        "60 days, 30% of prices stale": partial(hedges, days=60, noise=0.01, still=0.3),
    },
    "estimation_bias_test": {
        "60 days, windows of 21": partial(estimation_bias, days=60, window=21),
        "60 days, windows of 252, a steady market": partial(
            estimation_bias, days=60, window=252, steady=True
        ),
        "250 days, windows of 63": partial(estimation_bias, days=250, window=63),
        "1,000 days, windows of 10": partial(estimation_bias, days=1000, window=10),
    },
    "warrant_bias": {
        "1 quarter, a common daily shock": partial(warrant_findings, quarters=1, own=0.003),
        "4 quarters, a lasting shock, dilution": partial(
            warrant_findings, quarters=4, size=0.1, rho=0.9, dilution=0.2
        ),
        "4 quarters, prices that lag": partial(warrant_findings, quarters=4, size=0.0, lag=0.1),
        "8 quarters, slow and stale prices": partial(
            warrant_findings, quarters=8, lag=0.4, still=0.3
        ),
        "8 quarters, models equally good": partial(warrant_forecasts, quarters=8),
    },
    "compare_volatility_estimators": {
        "250 days, fat tails": partial(estimators, days=250),
        "2,000 days, fat tails": partial(estimators, days=2000),
    },
}


def _shares(designs, samples):
    rows = []
    for number, (study, design, run) in enumerate(designs):
        made = defaultdict(list)
        for sample in range(samples):
            with warnings.catch_warnings(action="ignore"):
                for claim, rejected, classical in run(np.random.default_rng([number, sample])):
                    made[claim, classical].append(bool(rejected))
        rows += [(f"{study}: {c}", design, np.mean(made[c, old]), old) for c, old in made]
    return pd.DataFrame(rows, columns=["claim", "design", "rate", "classical"])


def rates(samples, studies=NULLS):
    """The share of samples in which each claim is made at the 5% level, although it is false."""
    designs = [(study, *design) for study in studies for design in NULLS[study].items()]
    return _shares(designs, samples)


def _wrong_volatility(rng):
    study = bsbias.market_on_model(chain(rng, moving(rng, 60, 0.03)), volatility=0.9 * VOLATILITY)
    yield robust("intercept and slope together", study.robust_pvalue)
    yield robust("error in volatility", study.errors.robust_pvalue["volatility"])


def _slow_market(rng):
    study = bsbias.market_on_model(chain(rng, moving(rng, 60, 0.03), lag=0.1))
    yield robust("slope in differences", study.coefficients.robust_pvalue["slope in differences"])
    yield robust("lag", study.staleness.robust_pvalue["lag"])


def _errors_that_pay(rng):
    data = chain(rng, np.full(60, VOLATILITY), own=0.05, strikes=15)
    study = bsbias.hedged_returns(data)
    yield robust("ex ante", study.returns.robust_pvalue["ex ante", "before"])


def _found(rng, words, **options):
    text = " ".join(bsbias.warrant_bias(warrants(rng, **options)).findings)
    yield from ((f'"{each}"', each in text, False) for each in words)


def _only(design, *claims):
    return lambda rng: (found for found in design(rng) if found[0] in claims)


def power(samples):
    """The share of samples in which a true effect is found."""
    falls, lags, wins = "falls as the share", "prices lag", "CEV forecasts better"
    designs = [
        ("market_on_model", "60 days, volatility 10% too low", _wrong_volatility),
        ("market_on_model", "60 days, a lag of 10%", _slow_market),
        ("hedged_returns", "60 days, lasting errors of 5% in volatility", _errors_that_pay),
        (
            "estimation_bias_test",
            "2,500 days, windows of 5",
            _only(partial(estimation_bias, days=2500, window=5, steady=True), "both signs"),
        ),
        (
            "estimation_bias_test",
            "1,000 days, windows of 21",
            _only(
                partial(estimation_bias, days=1000, window=21, steady=True),
                *("both signs", "both signs, adjusted"),
            ),
        ),
        ("warrant_bias", "1 quarter of CEV", partial(_found, words=[falls], quarters=1, psi=0.5)),
        (
            "warrant_bias",
            "8 quarters of CEV, a lag of 10%",
            partial(_found, words=[falls, lags, wins], quarters=8, psi=0.5, lag=0.1),
        ),
        (
            "compare_volatility_estimators",
            "2,000 days, a volatility that lasts",
            _only(
                partial(estimators, days=2000, wander=0.3), "slope on parkinson", "best predictor"
            ),
        ),
    ]
    return _shares(designs, samples).drop(columns="classical")
