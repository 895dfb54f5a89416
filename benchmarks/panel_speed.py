"""PanelBSModel on a million simulated rows, beside implied volatilities and pyfixest."""

import tracemalloc
from functools import partial

import numpy as np
from timing import best_time, evaluation_time, verdict

import bsbias


def chain(days):
    """400 rows a day."""
    data = bsbias.simulate_chain(days=days, expiries=6, strikes=44, skew=0.5)
    return data.sample(400 * days, random_state=0).sort_index().reset_index(drop=True)


def terms(data):
    maturity = (data["expiry"] - data["time"]).dt.days.to_numpy() / 365
    return data["spot"].to_numpy(), data["strike"].to_numpy(), maturity, data["rate"].to_numpy()


def ours(data, cells="auto"):
    return bsbias.PanelBSModel(data, cells=cells).fit().mispricing()


def peer(data):
    """Log implied volatility on cells and dates, clustered by contract and by date."""
    import pyfixest

    spot, strike, maturity, rate = terms(data)
    parity = (data["kind"] == "put").to_numpy() * (spot - strike * np.exp(-rate * maturity))
    price = data["price"].to_numpy() + parity
    volatility = bsbias.pricing.implied_volatility(price, spot, strike, maturity, rate)
    moneyness = np.digitize(spot / strike, [0.9, 0.975, 1.025, 1.1])
    frame = data.assign(
        y=np.log(np.where(volatility > 0, volatility, np.nan)),
        cell=5 * moneyness + np.digitize(365 * maturity, [30.5, 60.5, 90.5, 180.5]),
        contract=data.groupby(["expiry", "strike", "kind"], observed=True).ngroup(),
        date=data["time"].factorize()[0],
    ).dropna(subset="y")
    return pyfixest.feols("y ~ i(cell, ref=10) | date", frame, {"CRV1": "contract+date"}).tidy()


def peak_bytes(function, data):
    tracemalloc.start()
    function(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / len(data)


def main():
    small, large = chain(250), chain(2500)
    ours(small), peer(small)  # imports and compilation are not timed
    unit = evaluation_time(*terms(large), large["level"].to_numpy())
    time = best_time(lambda: ours(large), 3)
    verdict(f"{len(large):,} rows, in Black-Scholes evaluations", time / unit, at_most=80)
    verdict("Bytes a row", peak_bytes(ours, large), at_most=400)
    verdict("Ten times the dates", time / best_time(lambda: ours(small)), at_most=12)
    few, many = (best_time(partial(ours, chain(days), "month"), 2) for days in (125, 1250))
    verdict("Ten times the dates, with cells by month", many / few, at_most=20)
    other = best_time(lambda: peer(large), 2)
    print(f"Implied volatilities and pyfixest: {other / unit:.0f} evaluations,", end=" ")
    print(f"{other / time:.1f} times ours, and {peak_bytes(peer, large):.0f} bytes a row")


if __name__ == "__main__":
    main()
