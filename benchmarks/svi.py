"""The surface's peer: Gatheral's raw SVI for each expiry, by SciPy, from three starts."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import ndtr

from bsbias import SurfaceModel, pricing


def with_volatilities(chain):
    """The quotes with ``k``, ``years``, ``vol`` and whether they are ``scored``.

    Scored quotes are out of the money, with a week or more to run and a delta of at least 0.02.
    The forwards are those of put-call parity. A simulated market is scored on its true prices.
    """
    marks = SurfaceModel(chain, family="black_scholes").fit().marks()
    rows = chain.loc[marks.index].assign(time=marks["time"], expiry=marks["expiry"])
    intraday = (rows["time"] != rows["time"].dt.normalize()).any()
    close = pd.to_timedelta(16 * intraday * (rows["expiry"].dt.hour == 0), unit="h")
    rows["years"] = (rows["expiry"] + close - rows["time"]) / pd.Timedelta(days=365)
    rows["net"] = marks["forward"] * np.exp(-rows["rate"] * rows["years"])
    rows["k"] = np.log(rows["strike"] / marks["forward"])
    rows["vol"] = volatility(rows, rows["price"])
    rows["target"] = volatility(rows, rows["true"]) if "true" in rows else rows["vol"]
    rows["otm"] = ((rows["k"] < 0) == (rows["kind"] == "put")) & (rows["vol"] > 0)
    deviation = rows["target"] * np.sqrt(rows["years"])
    delta = ndtr(-np.abs(deviation / 2 - rows["k"] / deviation))
    rows["scored"] = rows["otm"] & (rows["years"] >= 7 / 365) & (delta >= 0.02)
    return rows


def volatility(rows, price):
    terms = (rows[name] for name in ("net", "strike", "years", "rate"))
    return pricing.implied_volatility(price, *terms, kind=rows["kind"])


def _variance(p, k):
    return p[0] + p[1] * (p[2] * (k - p[3]) + np.hypot(k - p[3], p[4]))


def _fit_expiry(k, vol, years):
    """The errors are in total variance, scaled so that they are in volatility to first order."""
    fits = [
        least_squares(
            lambda p: (_variance(p, k) / years - vol**2) / (2 * vol),
            [vol.min() ** 2 * years / 2, 0.1, rho, 0, 0.1],
            bounds=([-1, 0, -0.999, -2, 1e-4], [5, 10, 0.999, 2, 5]),
        )
        for rho in (-0.7, 0, 0.7)
    ]
    best = min(fits, key=lambda each: each.cost).x
    return lambda k: np.sqrt(np.maximum(_variance(best, k), 0) / years)


def fit(rows):
    """A function for each (time, expiry) that has five quotes, from k to volatility."""
    return {
        key: _fit_expiry(quotes["k"].to_numpy(), quotes["vol"].to_numpy(), quotes["years"].iloc[0])
        for key, quotes in rows.groupby(["time", "expiry"])
        if len(quotes) >= 5
    }


def predict(smiles, rows):
    found = pd.Series(np.nan, rows.index)
    for key, quotes in rows.groupby(["time", "expiry"]):
        if key in smiles:
            found[quotes.index] = smiles[key](quotes["k"])
    return found
