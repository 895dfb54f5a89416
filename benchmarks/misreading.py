"""How often the plausibility check catches a misreading, how often it cries wolf, and its cost.

Run it as ``python benchmarks/misreading.py [CHAINS]``. Every chain is simulated.
"""

import ast
import itertools
import re
import sys
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from timing import plain_black_scholes, verdict

import bsbias
from bsbias.data.sample import _validate
from bsbias.exceptions import DataError, DataWarning
from bsbias.pricing import american, black_scholes

MARKETS = (
    "plain",
    "calls only",
    "American",
    "crash",
    "crypto on forwards",
    "stale closes",
    "many prints a second",
    "hard to borrow",
    "negative rate",
    "junk quotes",
)


def clean_chain(rng, market="plain", steepest=0.3):
    """A few days of one market, with a random size, level, rate, volatility, skew and noise."""
    days = pd.bdate_range("2024-01-02", periods=rng.integers(1, 6) + 3 * (market == "crash"))
    lives = rng.choice([17, 45, 73, 108, 171, 262, 353], rng.integers(1, 4), replace=False)
    level, rate = 10 ** rng.uniform(1.3, 3.7), rng.uniform(0.002, 0.07)
    volatility, payout = rng.uniform(0.12, 0.6), rng.choice([0, rng.uniform(0, 0.03)])
    if market == "crypto on forwards":
        level, volatility, payout = 60_000, rng.uniform(0.5, 1.5), rng.uniform(-0.2, 0.05)
    rate = -rng.uniform(0, 0.008) if market == "negative rate" else rate
    payout = rng.uniform(0.1, 0.8) if market == "hard to borrow" else payout
    reach = rng.uniform(1, 2.5) * volatility * np.sqrt(lives.mean() / 365)
    strikes = np.unique((level * np.exp(np.linspace(-reach, reach, rng.integers(9, 26)))).round(1))
    kinds = ["call"] if market == "calls only" else ["call", "put"]
    axes = [days, days[0] + pd.to_timedelta(lives, unit="D"), strikes, kinds]
    rows = pd.MultiIndex.from_product(axes, names=["time", "expiry", "strike", "kind"])
    rows = rows.to_frame(index=False).assign(rate=rate, dividend_yield=payout)

    day, moves = days.get_indexer(rows["time"]), rng.normal(0, volatility / 16, len(days))
    shock = np.ones(len(days))
    if market == "crash":
        moves[2], shock[2:] = -0.35, 4
    rows["spot"] = level * np.exp(moves.cumsum())[day]
    years = (rows["expiry"] - rows["time"]).dt.days / 365
    forward = rows["spot"] * np.exp((rate - payout) * years)
    z = np.log(rows["strike"] / forward) / (volatility * shock[day] * np.sqrt(years))
    smile = (
        volatility * shock[day] * (1 - rng.choice([0, rng.uniform(0, steepest)]) * np.tanh(z / 2))
    )
    formula = american if market == "American" else black_scholes
    terms = rows["spot"], rows["strike"], years, rate, smile
    rows["price"] = formula(*terms, kind=rows["kind"].to_numpy(), dividend_yield=payout)
    rows["price"] *= 1 + rng.uniform(0, 0.004) * rng.normal(size=len(rows))
    if market == "crypto on forwards":
        rows = rows.drop(columns=["spot", "dividend_yield"]).assign(forward=forward)
    return _as_recorded(rng, rows[rows["price"] > 2e-4 * level], market, volatility)


def _as_recorded(rng, rows, market, volatility):
    if market == "stale closes":  # struck at a spot of up to a few days before
        rows = rows.sample(frac=0.5, random_state=rng)
        then = rows["spot"] * np.exp(rng.normal(0, volatility / 10, len(rows)))
        terms = rows["strike"], (rows["expiry"] - rows["time"]).dt.days / 365, rows["rate"]
        style = {"kind": rows["kind"].to_numpy(), "dividend_yield": rows["dividend_yield"]}
        rows = rows.assign(price=black_scholes(then, *terms, volatility, **style))
    elif market == "many prints a second":
        rows = rows.sample(frac=4, replace=True, random_state=rng)
        bounce = rng.choice([-1, 1], len(rows)) * (0.01 * rows["price"] + 1e-4 * rows["spot"])
        rows = rows.assign(time=rows["time"] + pd.Timedelta("16h"), price=rows["price"] + bounce)
    elif market == "junk quotes":  # too low, since one over its ceiling is rightly warned of
        rows = rows.assign(price=rows["price"] / np.where(rng.random(len(rows)) < 0.03, 10, 1))
    return rows.reset_index(drop=True)


def _years(rows):
    return (rows["expiry"] - rows["time"]).dt.days / 365


def _kinds_lost(rng, rows):
    codes = np.where(rows["kind"] == "put", *rng.permutation([1, 2]))
    ways = [rows, rows.assign(division=codes), rows[rows["kind"] == "put"]]
    ways.append(rows[(rows["kind"] == "put") == (rows["strike"] < rows["spot"])])
    return ways[rng.integers(4)].drop(columns="kind")


def _maturity_unit(rng, rows):
    rows = rows.assign(maturity=_years(rows) * rng.choice([365, 252, 365 / 7, 12, 1 / 365]))
    return rows.drop(columns="expiry") if rng.random() < 0.7 else rows


def _price_column(rng, rows):
    mid, count = rows["price"], len(rows)
    others = [mid * rng.choice([0.7, 1.2, 1.5]), mid * rng.lognormal(0, 0.5, count)]
    others += [rng.uniform(0.2, 0.3, count), rng.integers(1, 500, count) * 1.0, rows["spot"]]
    which = rng.integers(5)
    true = (
        {"bid": 0.99 * mid, "ask": 1.01 * mid} if which < 2 or rng.random() < 0.5 else {"px": mid}
    )
    return rows.assign(price=others[which], **true)


def _forward_for_spot(rng, rows):
    carry = rows["rate"] - rows["dividend_yield"]
    return rows.assign(spot=rows["spot"] * np.exp(carry * _years(rows)))


SPOILS = {
    "kinds lost": _kinds_lost,
    "kinds swapped": lambda _, q: q.assign(kind=q["kind"].map({"call": "put", "put": "call"})),
    "rate too large": lambda rng, q: q.assign(rate=q["rate"] * rng.choice([100, 100, 1e4])),
    "rate too small": lambda _, q: q.assign(rate=q["rate"] / 100),
    "strike in the wrong unit": lambda rng, q: q.assign(
        strike=q["strike"] * rng.choice([1000, 100, 10, 0.1, 0.01, 0.001])
    ),
    "maturity in the wrong unit": _maturity_unit,
    "the wrong price column": _price_column,
    "forward for spot": _forward_for_spot,
}


def outcome(rows, **options):
    """The least-squares volatility, missing after an error, and what was said of the data."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            quotes = _validate.validate(rows, **{"puts": "keep"} | options)
        except DataError as error:
            return np.nan, [str(error)]
    terms = quotes.net_spot, quotes.strike, quotes.maturity, quotes.rate

    def loss(log):
        return np.sum((plain_black_scholes(*terms, np.exp(log)) - quotes.price) ** 2)

    best = minimize_scalar(loss, bounds=(-8, 4), method="bounded", options={"xatol": 1e-4})
    return np.exp(best.x), [str(each.message) for each in caught]


def advised(message):
    """The options that a message says to pass, as a user would copy them."""
    found = re.search(r"Pass (\w+=.*?), (which|and select)", message)
    call = ast.parse(f"f({found[1].replace(' and ', ', ')})" if found else "f()").body[0].value
    return {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}


def trial(rng, spoil, market, steepest=0.3):
    """Spoil one chain: whether that matters, what is said, and whether the advice mends it."""
    clean = clean_chain(rng, market, steepest)
    spoilt = SPOILS[spoil](rng, clean)
    puts = "keep" if spoil.startswith("kinds") else rng.choice(["keep", "drop"])
    truth, (found, said) = (
        outcome(clean.loc[spoilt.index], puts=puts)[0],
        outcome(spoilt, puts=puts),
    )
    options = advised(said[0]) if said else {}
    cured = abs(outcome(spoilt, puts=puts, **options)[0] / truth - 1) < 0.03 if options else np.nan
    moved = not abs(found / truth - 1) <= 0.1
    return {"moved": moved, "said": said, "cured": cured}


def rates(chains):
    rng = np.random.default_rng(1)
    table = {}
    for spoil, puts in itertools.product(SPOILS, (True, False)):
        if not puts and spoil == "kinds lost":
            continue
        markets = rng.choice(["plain", "American"] if puts else ["calls only"], chains)
        trials = pd.DataFrame([trial(rng, spoil, market) for market in markets]).query("moved")
        said, cured = trials["said"].map(len), trials["cured"].dropna().astype(int)
        counts = len(trials), (said > 0).sum(), (said == 1).sum(), len(cured), cured.sum()
        table[spoil, "with puts" if puts else "calls alone"] = counts
    names = ["moved by 10%", "caught", "one message", "options named", "they work"]
    print(pd.DataFrame(table, names).T.to_string())
    for market in MARKETS:
        alarms = sum(bool(outcome(clean_chain(rng, market))[1]) for _ in range(chains))
        verdict(f"False alarms in {chains} clean chains, {market}", alarms, at_most=0)


def cost():
    """The time inside the check, as a share of the rest of the same fit."""
    trades = bsbias.simulate(rows=1_000_000, days=250)
    chain = bsbias.simulate_chain(days=500, expiries=10, strikes=100)
    for model, data in ((bsbias.RobustBSModel, trades), (bsbias.PanelBSModel, chain)):
        check, spent, shares = _validate.check_plausibility, [], []

        def timed(*arguments, check=check, spent=spent, **options):
            start = time.process_time()
            check(*arguments, **options)
            spent.append(time.process_time() - start)

        for _ in range(3):
            start = time.process_time()
            with mock.patch.object(_validate, "check_plausibility", timed):
                model(data).fit()
            shares.append(100 * spent[-1] / (time.process_time() - start - spent[-1]))
        print(f"{model.__name__}, {len(data):,} rows: the check takes {1000 * min(spent):.0f} ms")
        verdict("Percent added to the fit", np.median(shares), at_most=10)


if __name__ == "__main__":
    rates(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    cost()
