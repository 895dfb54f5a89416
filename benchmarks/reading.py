"""Read and validate a million-row CSV, beside a bare `pandas.read_csv` that parses its dates.

Run it as ``python benchmarks/reading.py [ROWS]``.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
from timing import best_time, plain_black_scholes, verdict

from bsbias import read_quotes
from bsbias.data.sample._validate import validate


def trades(rows):
    """Trades in our own columns, each with its time of day."""
    rng = np.random.default_rng(0)
    day = pd.bdate_range("2023-01-02", periods=250)[np.sort(rng.integers(250, size=rows))]
    spot = np.round(100 * np.exp(rng.normal(0, 0.05, rows)), 2)
    strike, days = 5.0 * rng.integers(14, 27, rows), 7 * rng.integers(1, 30, rows)
    return pd.DataFrame(
        {
            "time": day + pd.to_timedelta(rng.integers(34_200, 57_600, rows), unit="s"),
            "expiry": day + pd.to_timedelta(days, unit="D"),
            "strike": strike,
            "spot": spot,
            "price": np.round(plain_black_scholes(spot, strike, days / 365, 0.04, 0.3) + 0.1, 2),
            "rate": 0.04,
            "volume": rng.integers(1, 500, rows),
        }
    )


def chain(frame):
    """The same options as a vendor's daily quotes: US dates, symbols, bids and asks, no rate."""

    def spelt(dates, style):
        codes, days = pd.factorize(dates.dt.normalize())
        return pd.Series(days.strftime(style).take(codes))

    strike = (1000 * frame["strike"]).astype(int).astype(str).str.zfill(8)
    return pd.DataFrame(
        {
            "underlying": "XYZ",
            "underlying_last": frame["spot"],
            "optionroot": spelt(frame["expiry"], "XYZ%y%m%dC") + strike,
            "type": "call",
            "expiration": spelt(frame["expiry"], "%m/%d/%Y"),
            "quotedate": spelt(frame["time"], "%m/%d/%Y"),
            "strike": frame["strike"],
            "bid": (frame["price"] - 0.1).round(2),
            "ask": (frame["price"] + 0.1).round(2),
            "volume": frame["volume"],
        }
    )


def compare(name, frame, dates, folder, **options):
    path = Path(folder) / "quotes.csv"
    frame.to_csv(path, index=False)
    readers = (
        lambda: pd.read_csv(path, parse_dates=dates),
        lambda: validate(read_quotes(path, **options)),
    )
    # They take turns, so that a busy spell on the machine slows both.
    theirs, ours = np.min([[best_time(read, 1) for read in readers] for _ in range(7)], axis=0)
    print(f"{name}: pandas {theirs:.2f} s, bsbias {ours:.2f} s")
    verdict(f"{name}, times read_csv", ours / theirs, at_most=2)


def main(rows):
    pyarrow.set_cpu_count(1)  # pandas reads with one thread when it parses dates
    frame = trades(rows)
    rates = pd.Series(0.04, pd.bdate_range("2023-01-02", periods=250))
    with tempfile.TemporaryDirectory() as folder:
        compare("Our columns", frame, ["time", "expiry"], folder)
        compare("A vendor's layout", chain(frame), ["quotedate", "expiration"], folder, rate=rates)
    spot, strike = frame["spot"].to_numpy(), frame["strike"].to_numpy()
    maturity, rate = np.full(rows, 0.25), frame["rate"].to_numpy()
    unit = best_time(lambda: plain_black_scholes(spot, strike, maturity, rate, 0.3))
    for name, step in (("read_quotes", read_quotes), ("validation", validate)):
        cost = best_time(lambda step=step: step(frame)) / unit
        print(f"A DataFrame in our columns, {name}: {cost:.2f} Black-Scholes evaluations")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
