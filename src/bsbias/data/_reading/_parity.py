"""The rate and the forward that put-call parity implies: C - P = exp(-rT) (F - K)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bsbias._typing import Floats
from bsbias.data._reading._dividends import forget_dividends
from bsbias.data._reading._frame import group_codes, leave_out, numbers, puts_of, still_in
from bsbias.data._reading._symbols import roots_of_symbols
from bsbias.exceptions import InsufficientDataError

_NEAR = 0.2  # pairs further from the money have wide spreads and early-exercise premiums
_FEWEST = 5
_OUTLIER = 6.0  # median absolute residuals: four standard deviations
_ROUNDING = 5e-4  # of the strike
_FINEST = 1e-4  # a discount factor's least error: gaps of whole ticks can fit a line exactly
_PRECISE, _USABLE = 0.002, 0.02  # standard errors of a rate


def _pairs(frame: pd.DataFrame, maturity: Floats) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The quotes with their chain and moment, and C - P at each chain's strikes near the money."""
    terms = frame[frame.columns.intersection(["underlying", "time", "root"])].assign(T=maturity)
    if "root" not in frame and "contract" in frame:
        terms["root"] = roots_of_symbols(frame["contract"])
    rows = pd.DataFrame({name: numbers(frame, name) for name in ("strike", "price")})
    rows["moment"] = group_codes(terms, ["underlying", "time"])
    rows["chain"] = group_codes(terms, ["underlying", "time", "root", "T"])
    rows["T"], is_put = maturity, puts_of(frame)
    usable = still_in(frame) & (maturity > 0) & frame["kind"].notna().to_numpy()
    usable &= (rows[["strike", "price"]] > 0).all(axis=1) & np.isfinite(rows["price"])
    calls, puts = (
        rows[usable & side].groupby(["chain", "strike"])["price"].mean()
        for side in (~is_put, is_put)
    )
    pairs = (calls - puts).dropna().rename("gap").reset_index()
    pairs["distance"] = pairs["gap"].abs() / pairs["strike"]
    pairs["rank"] = pairs.groupby("chain")["distance"].rank(method="first")
    return rows, pairs[(pairs["distance"] <= _NEAR) | (pairs["rank"] <= _FEWEST)]


def _without_outliers(pairs: pd.DataFrame) -> pd.DataFrame:
    """One stale quote tilts two neighbouring slopes opposite ways, and so not their median."""
    chain = pairs["chain"]
    steps = pairs[["gap", "strike"]].groupby(chain).diff()
    slope = (steps["gap"] / steps["strike"]).groupby(chain).transform("median")
    level = pairs["gap"] - slope * pairs["strike"]
    size = (level - level.groupby(chain).transform("median")).abs()
    typical = size.groupby(chain).transform("median")
    # Prices on a tick grid can agree exactly, which must not make the next tick an outlier.
    return pairs[~(size > _OUTLIER * typical + _ROUNDING * pairs["strike"])]


def _discounts(pairs: pd.DataFrame) -> pd.DataFrame:
    """Each chain's discount factor by least squares, with its standard error."""
    chain = pairs["chain"]
    means = pairs[["strike", "gap"]].groupby(chain).transform("mean")
    x, y = pairs["strike"] - means["strike"], pairs["gap"] - means["gap"]
    spread = (x * x).groupby(chain).sum()
    discount = -(x * y).groupby(chain).sum() / spread.where(spread > 0)
    freedom = chain.groupby(chain).size() - 2
    variance = ((y + x * chain.map(discount)) ** 2).groupby(chain).sum() / freedom[freedom > 0]
    return pd.DataFrame({"discount": discount, "error": (variance / spread) ** 0.5})


def imply_rate(frame: pd.DataFrame, maturity: Floats) -> str:
    """Fill the frame's ``rate``, ``forward`` and ``dividend_yield``, and say so in words."""
    if "price" not in frame or not puts_of(frame).any():
        raise InsufficientDataError(
            'rate="implied" needs the prices of both calls and puts, and the data has no puts '
            "with prices. Give a rate instead."
        )
    rows, pairs = _pairs(frame, maturity)
    pairs = _without_outliers(pairs)
    chains = rows.groupby("chain")[["moment", "T"]].first().join(_discounts(pairs))
    years, discount = chains["T"].where(chains["T"] > 0), chains["discount"]
    own = -np.log(discount.where(discount > 0)) / years
    error = chains["error"].clip(lower=_FINEST) / (discount * years).where(own.notna())
    # A short expiry says little about the rate, so it borrows that of its moment's other chains.
    weight = (error**-2).groupby(chains["moment"]).transform("sum")
    pooled = (own / error**2).groupby(chains["moment"]).transform("sum") / weight
    rate = own.where(error <= _PRECISE, pooled.where(weight >= _USABLE**-2))

    nearest = pairs[pairs["rank"] <= _FEWEST]
    growth = nearest["chain"].map(np.exp(rate * years))
    forward = (nearest["strike"] + nearest["gap"] * growth).groupby(nearest["chain"]).median()
    forwards = rows["chain"].map(forward.where(forward > 0)).to_numpy(float)
    rates = np.where(np.isnan(forwards), np.nan, rows["chain"].map(rate).to_numpy(float))
    if np.isnan(rates).all():
        raise InsufficientDataError(
            "Put-call parity does not pin down the rate here. It needs a call and a put with the "
            "same time, expiry and strike, at three or more strikes, and an expiry long enough "
            f"to give the rate within {_USABLE:.0%}. Give a rate instead."
        )
    leave_out(frame, np.isnan(rates) & (maturity > 0), "no put-call pairs")
    leave_out(frame, maturity <= 0, "expired")
    forget_dividends(frame)
    frame["rate"], frame["forward"] = rates, forwards
    if "spot" in frame:
        spot = numbers(frame, "spot")
        carry = np.log(forwards / np.where(spot > 0, spot, np.nan))
        frame["dividend_yield"] = rates - carry / np.where(maturity > 0, maturity, np.nan)
    else:
        frame["spot"] = forwards * np.exp(-rates * maturity)
    return (
        f"The rate ({np.nanmin(rates):.2%} to {np.nanmax(rates):.2%}) and the forward are implied "
        "by put-call parity, which is inexact for American options."
    )
