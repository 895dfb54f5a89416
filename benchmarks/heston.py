"""Heston's model: prices and calibration against QuantLib, and the recovery of known parameters.

python benchmarks/heston.py [prices] [calibration] [recovery]

The calibration needs BSBIAS_MARKET_DATA, and QuantLib's part of it takes several minutes.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql
from heston_references import HESTON, adaptive_prices, market, random_cases
from timing import verdict

import bsbias
from bsbias import pricing


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def prices():
    for formula in (pricing.heston, pricing.bates):
        cases = random_cases(1000, jumps=formula is pricing.bates)
        error = np.abs(formula(100, **cases) - adaptive_prices(cases)).max()
        verdict(f"{formula.__name__}: largest error per 100 of spot", error, at_most=1e-7)


def out_of_the_money(day):
    """Every such quote that has an implied volatility, on its expiry's forward from parity."""
    day = day.assign(maturity=(day["expiry"] - day["time"]).dt.days / 365).query("maturity > 0")
    sides = day.pivot_table("price", ["maturity", "strike", "rate"], "kind").dropna().reset_index()
    gap = (sides["call"] - sides["put"]) * np.exp(sides["rate"] * sides["maturity"])
    sides = sides.assign(forward=sides["strike"] + gap).loc[gap.abs().sort_values().index]
    forwards = sides.groupby("maturity").head(5).groupby("maturity")["forward"].median()
    day["forward"] = day["maturity"].map(forwards)
    day = day[(day["strike"] < day["forward"]) == (day["kind"] == "put")]
    day = day[["time", "maturity", "strike", "kind", "forward", "rate", "price", "bid", "ask"]]
    return day[volatility(day, day["price"]) > 0]


def volatility(day, price):
    terms = (day[name] for name in ("forward", "strike", "maturity", "rate"))
    return pricing.implied_volatility(price, *terms, kind=day["kind"], pricer=pricing.black)


def error(day, params):
    """Both sides' parameters are scored alike: the RMSE in implied volatility, on every quote."""
    terms = (day[name] for name in ("forward", "strike", "maturity", "rate"))
    price = pricing.heston(*terms, kind=day["kind"], dividend_yield=day["rate"], **params)
    missed = np.nan_to_num(volatility(day, price)) - volatility(day, day["price"])
    return np.sqrt(np.mean(missed**2))


def ours(day):
    return bsbias.SurfaceModel(day, family="heston").fit().params.iloc[0].to_dict()


def quantlib(day, start=None):
    """The parameters, and the time that the calibration alone takes."""
    rate, payout, spot = market()
    volatilities = volatility(day, day["price"])
    level = np.median(volatilities)
    start = start or dict(zip(HESTON, (level**2, 2, level**2, 4 * level, 0), strict=True))
    model = ql.HestonModel(ql.HestonProcess(rate, payout, spot, *start.values()))
    engine, helpers = ql.ExponentialFittingHestonEngine(model), []
    strikes, loss = 100 * day["strike"] / day["forward"], ql.BlackCalibrationHelper.ImpliedVolError
    for strike, years, own in zip(strikes, day["maturity"], volatilities, strict=True):
        life, quote = ql.Period(round(365 * years), ql.Days), ql.QuoteHandle(ql.SimpleQuote(own))
        terms = life, ql.NullCalendar(), 100.0, strike, quote, rate, payout, loss
        helpers.append(ql.HestonModelHelper(*terms))
        helpers[-1].setPricingEngine(engine)
    ending = ql.EndCriteria(500, 50, 1e-8, 1e-8, 1e-8)
    seconds = timed(model.calibrate, helpers, ql.LevenbergMarquardt(), ending)[1]
    return {name: getattr(model, name)() for name in HESTON}, seconds


def compare(day):
    (own, seconds), (peer, peer_seconds) = timed(ours, day), quantlib(day)
    # QuantLib can stop at a poor local minimum, so it also gets to start from our answer.
    errors = [error(day, params) for params in (own, peer, quantlib(day, own)[0])]
    return len(day), *errors, seconds, peer_seconds


def calibration():
    folder = Path(os.environ["BSBIAS_MARKET_DATA"]) / "chains"
    samples = {}
    for name, file in (("SPX", "spx_2019.csv.gz"), ("VXX", "vxx_2016-12.csv.gz")):
        chain = pd.read_csv(folder / file, parse_dates=["time", "expiry"])
        samples[name] = [out_of_the_money(day) for _, day in chain.groupby("time")]
    samples["SPX, 200 quotes"] = [day.sample(200, random_state=0) for day in samples["SPX"]]
    ours(samples["VXX"][0])  # so that no import is timed
    for (name, days), target in zip(samples.items(), (25, 0, 6), strict=True):
        columns = ["quotes", "ours", "cold", "warm", "seconds", "peer_seconds"]
        table = pd.DataFrame(map(compare, days), columns=columns)
        print(f"\n{name}, {len(days)} days; medians:\n{table.median().round(4).to_string()}")
        print("Days when QuantLib's error is over 2% higher:", sum(table.cold > 1.02 * table.ours))
        excess = 100 * (table.ours / table[["cold", "warm"]].min(axis=1) - 1)
        verdict("Largest excess over QuantLib's better error, in percent", excess.max(), at_most=2)
        verdict("Speed-up", table.peer_seconds.sum() / table.seconds.sum(), at_least=target)


def recovery(samples=100):
    """Each sample's median estimate over its 20 days, with errors that last."""
    rows = []
    for seed in range(samples):
        chain = bsbias.simulate_chain(days=20, expiries=6, model="heston", seed=seed)
        found = bsbias.SurfaceModel(chain, family="heston").fit().params
        truth = chain.attrs["params"]
        found["v0"] *= truth["v0"] / chain.groupby("time")["variance"].first().to_numpy()
        rows.append(found.median())
    table = pd.DataFrame(rows).describe(percentiles=[0.05, 0.95]).loc[["mean", "5%", "95%"]]
    print("\nv0 is rescaled from each day's true variance to the first day's.")
    print(pd.concat([pd.DataFrame(truth, ["true"]), table]).round(4))


if __name__ == "__main__":
    for part in (prices, calibration, recovery):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
