"""Simulated chains that are hard to fit, each row with its ``true`` price."""

import numpy as np
import pandas as pd

from bsbias import pricing

RATE = 0.02


def _rows(day, spot, days, strikes):
    parts = [
        pd.DataFrame({"expiry": day + pd.Timedelta(days=int(d)), "strike": strikes(d / 365)})
        for d in days
    ]
    rows = pd.concat([pd.concat(parts).assign(kind=kind) for kind in ("call", "put")])
    return rows.drop_duplicates().assign(time=day, spot=spot, rate=RATE).reset_index(drop=True)


def _terms(rows):
    years = ((rows["expiry"] - rows["time"]).dt.days / 365).to_numpy()
    return rows["spot"].to_numpy(), rows["strike"].to_numpy(), years, RATE


def _svi(rows, level, rho, eta, slope):
    """Gatheral and Jacquier's surface, on which the peer is exactly right."""
    spot, strike, years, rate = _terms(rows)
    theta = (level * (1 + slope * np.exp(-6 * years))) ** 2 * years
    k = (np.log(strike / spot) - rate * years) * eta / np.sqrt(theta * (1 + theta))
    variance = theta / 2 * (1 + rho * k + np.sqrt((k + rho) ** 2 + 1 - rho**2)) / years
    return pricing.black_scholes(spot, strike, years, rate, variance**0.5, kind=rows["kind"])


def _bates(rows, *values):
    names = ("v0", "kappa", "theta", "sigma", "rho", "jump_intensity", "jump_mean", "jump_std")
    return pricing.bates(*_terms(rows), kind=rows["kind"], **dict(zip(names, values, strict=True)))


def _quoted(rows, true, rng, width, tick):
    """A spread about the true price, and off centre; a quote needs a bid."""
    half = np.maximum(width * np.sqrt(true * rows["spot"]), tick) * rng.lognormal(0, 0.3, len(rows))
    centre = true + half * rng.uniform(-0.6, 0.6, len(rows))
    bid, ask = np.floor((centre - half) / tick) * tick, np.ceil((centre + half) / tick) * tick
    return rows.assign(true=true, bid=bid, ask=ask, price=(bid + ask) / 2, junk=False)[bid > 0]


def crash(seed):
    """An index falls 30% in a week. Its short volatility passes 80%, and its spreads widen."""
    rng, days = np.random.default_rng(seed), []
    path = zip([3300, 3120, 2950, 2550, 2700, 2300], [0.13, 0.3, 0.45, 0.8, 0.6, 0.9], strict=True)
    for number, (spot, level) in enumerate(path):
        day = pd.Timestamp("2020-03-02") + pd.Timedelta(days=number)
        expiries = np.array([8, 15, 22, 50, 78, 169, 351]) - number
        rows = _rows(day, spot, expiries, lambda _: np.arange(1500.0, 4001, 25))
        true = _bates(rows, level**2, 4, 0.05, 0.6 + 1.5 * level, -0.8, 0.3, -0.15, 0.12)
        days.append(_quoted(rows, true, rng, 0.001 + 0.005 * level, 0.05))
    return pd.concat(days, ignore_index=True)


def _crypto(seed, price):
    rng, days = np.random.default_rng(seed), []
    for day in pd.date_range("2022-05-01", periods=10):
        spot, level = 30_000 * rng.lognormal(0, 0.05), rng.uniform(0.5, 0.9)

        def strikes(years, spot=spot, level=level):
            z = np.sinh(np.linspace(-1.55, 1.65, 20))
            return (spot * np.exp(z * level * np.sqrt(years))).round(-2)

        rows = _rows(day, spot, [2, 9, 16, 30, 58, 149, 240], strikes)
        rows = _quoted(rows, price(rows, level, rng), rng, 0.004, 3.0)
        junk = rng.random(len(rows)) < 0.04
        rows.loc[junk, ["bid", "ask", "price"]] *= rng.choice([0.3, 0.6, 1.6, 4], junk.sum())[
            :, None
        ]
        forward = spot * np.exp(RATE * _terms(rows)[2])
        days.append(rows.assign(junk=junk, forward=forward).drop(columns="spot"))
    return pd.concat(days, ignore_index=True)


def crypto_svi(seed):
    """Twenty strikes an expiry, on forwards. One quote in 25 is junk."""
    return _crypto(
        seed, lambda rows, level, rng: _svi(rows, level, rng.uniform(-0.3, 0.2), 0.9, 0.1)
    )


def crypto_jumps(seed):
    """The same, under stochastic volatility and jumps."""
    return _crypto(
        seed, lambda rows, level, _: _bates(rows, level**2, 3, 0.5, 2.5, 0.1, 6, -0.03, 0.1)
    )


def closes(seed, skewed=True):
    """Daily closes: 6 to 30 trades with no spreads, at times when the spot was not the close's."""
    rng, days = np.random.default_rng(seed), []
    for day in pd.bdate_range("2021-01-04", periods=120):
        spot, level = 100 * rng.lognormal(0, 0.1), rng.uniform(0.15, 0.4)
        expiries = rng.integers(8, 30) + np.array([0, 28, 63, 154])
        rows = _rows(day, spot, expiries, lambda _: np.arange(50, 180, 2.5))
        z = np.log(rows["strike"] / spot) / (level * np.sqrt(_terms(rows)[2]))
        chance = np.exp(-(z**2) / 2) / np.sqrt(_terms(rows)[2])
        rows = rows.sample(int(rng.integers(9, 46)), weights=chance, random_state=rng, replace=True)
        rows = rows.drop_duplicates()
        shape = (level, -0.6, 1.0 if skewed else 1e-6, rng.normal(0, 0.1) * skewed)
        then = rows.assign(spot=spot * rng.lognormal(0, 0.002, len(rows)))
        traded = _svi(then, level * rng.lognormal(0, 0.03, len(rows)), *shape[1:])
        price = (traded + rng.normal(0, 0.02, len(rows))).round(2)
        days.append(
            rows.assign(true=_svi(rows, *shape), price=price, junk=False).query("price > 0")
        )
    return pd.concat(days, ignore_index=True)


MARKETS = {
    "a crash": crash,
    "crypto, SVI": crypto_svi,
    "crypto, jumps": crypto_jumps,
    "sparse closes": closes,
    "sparse closes, flat": lambda seed: closes(seed, skewed=False),
}
