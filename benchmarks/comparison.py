"""`compare_models` where the truth is known, on real chains, and against QuantLib's clock.

python benchmarks/comparison.py [truths] [learning] [chains] [sparse]

chains needs BSBIAS_MARKET_DATA.
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from heston import out_of_the_money, quantlib
from simulated_markets import MARKETS
from timing import verdict

import bsbias
from bsbias import pricing

CHAINS = {
    "spx_2019": "black_scholes",
    "vxx_2016-12": "american",
    "goog_2015-12-24": "american",
    "es_2020-01-06": "american",
}
DAYS = {"heston": 20, "black_scholes": 10}
CONTRACT = ["expiry", "strike", "kind"]


def _chain_file(name):
    return Path(os.environ["BSBIAS_MARKET_DATA"]) / "chains" / f"{name}.csv.gz"


def true_delta(quotes, params):
    """Heston's minimum-variance delta, by differences of the formula at the true parameters."""
    years = (quotes["expiry"] - quotes["time"]).dt.days.to_numpy() / 365
    spot, variance = quotes["spot"].to_numpy(), quotes["variance"].to_numpy()

    def price(step):
        moved = np.maximum(variance + params["rho"] * params["sigma"] * step, 0)
        terms = spot * (1 + step), quotes["strike"].to_numpy(), years, quotes["rate"].to_numpy()
        return pricing.heston(*terms, kind=quotes["kind"].to_numpy(), **params | {"v0": moved})

    return (price(1e-5) - price(-1e-5)) / (2e-5 * spot)


def hedging_squares(chain, race):
    """Each hedge's sum of squared errors, and that of the true delta on the same rows."""
    rows = race.rows("hedging").query("scored")
    plain = rows[rows["model"] == "implied_delta"]
    opening = chain.loc[
        chain.index.to_series().groupby([chain[c] for c in CONTRACT]).shift()[plain.index]
    ]
    gain = (plain["predicted"] / plain["delta"]).to_numpy()
    errors = plain["market"] - true_delta(opening, chain.attrs["params"]) * gain
    squares = (rows["error"] ** 2).groupby(rows["model"].to_numpy()).sum()
    return squares.to_dict() | {"true": (errors**2).sum()}


def _shares_of_the_gain(squares):
    gains = 1 - (totals := pd.DataFrame(squares).sum()) / totals["implied_delta"]
    print(f"The true delta removes {gains['true']:.1%} of the implied delta's squared error.")
    shares = 100 * gains.drop(["true", "implied_delta"]) / gains["true"]
    print(f"Shares of that gain, %: {shares.round().to_dict()}", flush=True)
    return shares


def truths(samples):
    """The default models on days of about 55 scored quotes, whose errors last."""
    kept, squares = {"heston": [], "black_scholes": []}, []
    for seed in range(samples):
        for market, found in kept.items():
            chain = bsbias.simulate_chain(days=DAYS[market], model=market, seed=seed)
            race = bsbias.compare_models(chain)
            found.append({name: name in race.confidence_set("held_out") for name in race.fits})
            squares += [hedging_squares(chain, race)] if market == "heston" else []
        if (seed + 1) % 10 == 0 or seed + 1 == samples:
            table = 100 * pd.DataFrame(
                {name: pd.DataFrame(own).mean() for name, own in kept.items()}
            )
            print(f"\nIn the set, % of {seed + 1} samples, by market\n{table.round()}")
            shares = _shares_of_the_gain(squares)
    verdict("Heston kept in its market, %", table["heston"]["heston"], at_least=90)
    for name in ("black_scholes", "merton"):
        verdict(f"{name} out in Heston's market, %", 100 - table["heston"][name], at_least=80)
    verdict("Black-Scholes kept in its market, %", table["black_scholes"].iloc[0], at_least=90)
    for name in ("heston", "flexible"):
        verdict(f"{name}: share of the true hedge's gain, %", shares[name], at_least=70)


def learning(samples):
    """Hull and White's rule starts from nothing, and needs a longer history."""
    squares = []
    for seed in range(max(samples // 20, 1)):
        chain = bsbias.simulate_chain(days=500, model="heston", seed=seed)
        squares.append(hedging_squares(chain, bsbias.compare_models(chain, ["black_scholes"])))
    share = _shares_of_the_gain(squares)["hull_white"]
    verdict("hull_white over 500 days: share of the true hedge's gain, %", share, at_least=70)


def chains(_):
    for name, pricer in CHAINS.items():
        start = time.process_time()
        race = bsbias.compare_models(_chain_file(name), pricer=pricer)
        seconds = time.process_time() - start
        print(f"\n{name}: {seconds:.0f} s. {race.verdict}")
        if name == "spx_2019":
            _against_quantlib(seconds)
        print(race.errors().round(4), race.hedges().round(3), sep="\n")
        ratio = race.hedges()["ratio"]["hull_white"]
        verdict("Hull and White's squared error over the plain delta's", ratio**2, at_most=1.05)
        traded = bsbias.hedged_returns(_chain_file(name), surface=race.fits["flexible"])
        print(traded.returns[["mean", "robust_pvalue"]].round(4), flush=True)


def _against_quantlib(seconds, every=6):
    """QuantLib calibrates every sixth SPX day, and its time is scaled up to the whole file."""
    days = pd.read_csv(_chain_file("spx_2019"), parse_dates=["time", "expiry"]).groupby("time")
    timed = [quantlib(out_of_the_money(day))[1] for _, day in list(days)[::every]]
    peer = np.mean(timed) * len(days)
    verdict(f"Time over the {peer:.0f} s of QuantLib's Heston alone", seconds / peer, at_most=1)


def sparse(_):
    """The first year of simulated closes: 11 quotes a day, some stale and some wild."""
    closes = MARKETS["sparse closes"](0)
    race = bsbias.compare_models(closes[closes["time"] < "2019"])
    print(race.errors().round(4), race.forecasts().round(3), sep="\n")
    ahead = race.errors()["next"]
    verdict("Largest next-period error over the least", ahead.max() / ahead.min(), at_most=1.5)


def main():
    parts = {part.__name__: part for part in (truths, learning, chains, sparse)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--samples", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bsbias.exceptions.DataWarning)
    for name in arguments.parts:
        parts[name](arguments.samples)


if __name__ == "__main__":
    main()
