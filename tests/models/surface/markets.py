"""Exact chains, for the surface's tests."""

import numpy as np
import pandas as pd

from bsbias import pricing

HESTON = {"v0": 0.04, "kappa": 2.0, "theta": 0.05, "sigma": 0.5, "rho": -0.7}
RATE = 0.03


def options(days=(30, 91, 182), strikes=range(70, 131, 2), time="2024-01-02", spot=100.0):
    axes = [days, np.array(strikes, float), ["call", "put"]]
    rows = pd.MultiIndex.from_product(axes, names=["days", "strike", "kind"]).to_frame(index=False)
    expiry = pd.Timestamp(time) + pd.to_timedelta(rows.pop("days"), unit="D")
    return rows.assign(time=pd.Timestamp(time), expiry=expiry, spot=spot, rate=RATE)


def years(rows):
    return ((rows["expiry"] - rows["time"]) / pd.Timedelta(days=365)).to_numpy()


def heston(rows, spot=None, elapsed=0.0, dividend_yield=0.0):
    terms = rows["spot"] if spot is None else spot, rows["strike"], years(rows) - elapsed, RATE
    return pricing.heston(*terms, kind=rows["kind"], dividend_yield=dividend_yield, **HESTON)


def black_scholes(rows, volatility=0.2, formula=pricing.black_scholes, **more):
    terms = rows["spot"], rows["strike"], years(rows), RATE
    return formula(*terms, volatility, kind=rows["kind"], **more)


def quoted(rows, price=heston, **more):
    return rows.assign(price=price(rows, **more)).query("price > 0.01").reset_index(drop=True)


def noisy(rows, seed=0, size=0.01):
    """With a spread, about a midpoint that errs by a third of the half spread."""
    half = size * np.sqrt(rows["price"] + 0.02)
    price = rows["price"] + half * np.random.default_rng(seed).normal(0, 1 / 3, len(rows))
    return rows.assign(price=price, bid=price - half, ask=price + half, true=rows["price"])
