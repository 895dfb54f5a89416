"""The panel model's forecasts and marks against the simple rules.

Usage: python benchmarks/forecasts.py [FILE ...]

Each file, and each simulated market, gets the default backtest with puts kept. For marks, a fifth
of each later moment's quotes is hidden, the rest are appended, and the hidden ones are asked for.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from simulated_markets import MARKETS

import bsbias
from bsbias import pricing

_LARGE_CELL = 200


def ahead(data):
    test = bsbias.backtest(data, puts="keep", models=["dynamic", "panel"], progress=False)
    losses, cells = test.losses(), test.losses("cell").loc["panel"]
    large = cells.loc[cells["rows"] >= _LARGE_CELL, "coverage"]
    return {
        "forecasts": len(test.forecasts),
        "rule": test.rule,
        "last_iv": losses.loc["last_iv", "fair_ratio"],
        "dynamic": losses.loc["dynamic", "fair_ratio"],
        "panel": losses.loc["panel", "fair_ratio"],
        "coverage": losses.loc["panel", "coverage"],
        "worst cell": large.min(),
        "best cell": large.max(),
    }


def _with_terms(data):
    """The usable rows, with what the two rivals need."""
    quotes = bsbias.data.sample._validate.validate(data, puts="keep")
    terms = quotes.net_spot, quotes.strike, quotes.maturity, quotes.rate
    table = pd.DataFrame(dict(zip(["s", "k", "t", "r"], terms, strict=True)))
    table = table.assign(time=quotes.time, expiry=quotes.expiry, price=quotes.price - quotes.parity)
    table["kind"] = "call" if quotes.is_put is None else np.where(quotes.is_put, "put", "call")
    floor = pricing.black_scholes(*terms, 0.0)
    volatility = pricing.implied_volatility(quotes.price, *terms)
    table["volatility"] = np.where(quotes.price <= floor, 0, volatility)
    table["shortfall"] = np.minimum(quotes.price - floor, 0)
    return quotes.frame.iloc[quotes.position].reset_index(drop=True), table


def _priced(table, volatility):
    terms = (table[name].to_numpy() for name in "sktr")
    price = pricing.black_scholes(*terms, np.nan_to_num(volatility), kind=table["kind"].to_numpy())
    return np.where(np.isnan(volatility), np.nan, price)


def _rivals(table, hidden):
    """Carry from the contract's last shown quote, and the smile of the moment's shown ones."""
    shown = table[["volatility", "shortfall"]].where(pd.Series(~hidden), axis=0)
    keys = [table["expiry"], table["k"], table["kind"]]
    last = shown.groupby(keys).shift().groupby(keys).ffill()
    carry = np.maximum(_priced(table, last["volatility"].to_numpy()) + last["shortfall"], 0)
    smile, strikes, known = np.full(len(table), np.nan), table["k"].to_numpy(), shown["volatility"]
    for rows in table.groupby(["time", "expiry", "kind"]).indices.values():
        used = rows[known.to_numpy()[rows] > 0]
        used = used[np.argsort(strikes[used])]
        if len(used):
            smile[rows] = np.interp(strikes[rows], strikes[used], known.to_numpy()[used])
    return carry.to_numpy(), _priced(table, smile)


def marks(data, seed=0):
    frame, table = _with_terms(bsbias.read_quotes(data).sort_values("time", kind="stable"))
    times = table["time"].unique()
    later = (table["time"] >= times[len(times) // 2]).to_numpy()
    hidden = later & (np.random.default_rng(seed).random(len(table)) < 0.2)
    results, marked = bsbias.PanelBSModel(frame[~later]).fit(), np.full(len(table), np.nan)
    for rows in table[later].groupby("time").groups.values():
        asked, shown = rows[hidden[rows]], rows[~hidden[rows]]
        if len(shown):
            results = results.append(frame.loc[shown])
        if len(asked):
            marked[asked] = results.forecast(frame.loc[asked].drop(columns="price"))
    errors = np.array([marked, *_rivals(table, hidden)]) - table["price"].to_numpy()
    ours, carry, smile = (errors[:, hidden & ~np.isnan(errors).any(axis=0)] ** 2).sum(axis=1)
    return {"marks / carry": ours / carry, "marks / smile": ours / smile}


def main(paths):
    sources = {f"{Path(path).parent.name}/{Path(path).name}": path for path in paths}
    sources |= {f"simulated {name}": make(1) for name, make in MARKETS.items()}
    rows = {}
    for name, data in sources.items():
        rows[name] = ahead(data)
        sizes = bsbias.read_quotes(data).groupby("time").size()
        if sizes.median() >= 10:  # scattered trades have no moment to mark from
            rows[name] |= marks(data)
    table = pd.DataFrame.from_dict(rows, orient="index")
    ratios = table[["last_iv", "dynamic", "panel", "marks / carry", "marks / smile"]]
    if paths:
        table.loc["geometric mean of the files"] = np.exp(np.log(ratios[: len(paths)]).mean())
    print(table.to_string(float_format="{:.3f}".format, na_rep=""))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bsbias.exceptions.BSBiasWarning)
    main(sys.argv[1:])
