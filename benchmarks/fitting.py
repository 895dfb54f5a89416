"""The robust model's fit beside lmfit and SciPy, and how its time and memory grow with the rows."""

import argparse
import time
import tracemalloc

import numpy as np
from dense import DenseModel
from timing import best_time, evaluation_time, verdict

import bsbias


def trades(rows):
    """Like the example month, less the rare price that the biases take to zero."""
    data = bsbias.simulate(
        bsbias.load_example().attrs["params"], rows=rows + rows // 100, tick=0.01
    )
    return data[data["price"] > 0][:rows].reset_index(drop=True)


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def beside_peers(rows, target, repeats):
    data = trades(rows)
    dense = DenseModel(data)
    rounds = [
        [timed(fit) for fit in (bsbias.RobustBSModel(data).fit, dense.by_lmfit, dense.by_scipy)]
        for _ in range(repeats)
    ]
    (results, ours), (by_lmfit, lmfit), (by_scipy, scipy) = (
        min(runs, key=lambda run: run[1]) for runs in zip(*rounds, strict=True)
    )
    print(f"{rows:,} rows, {results.df_model} parameters")
    for name, seconds, sse in (
        ("bsbias, with its restarts", ours, results.ssr),
        ("lmfit.minimize, one start", lmfit, by_lmfit.chisqr),
        ("least_squares with the analytic Jacobian, one start", scipy, 2 * by_scipy.cost),
    ):
        print(f"  {name}: {seconds:.3f} s, SSE {sse:.6f}")
    gap = max(abs(sse / results.ssr - 1) for sse in (by_lmfit.chisqr, 2 * by_scipy.cost))
    verdict("  largest relative gap between the SSEs", gap, at_most=1e-6)
    verdict("  times faster than lmfit", lmfit / ours, at_least=target)
    print(f"  times faster than least_squares: {scipy / ours:.3g}")
    return data, lmfit


def from_frame_to_results(data):
    return best_time(lambda: bsbias.RobustBSModel(data).fit(), 3)


def at_scale(ten_million):
    data = trades(1_000_000)
    maturity = ((data["expiry"] - data["time"]) / np.timedelta64(365, "D")).to_numpy()
    spot, strike, rate = (data[name].to_numpy() for name in ("spot", "strike", "rate"))
    unit = evaluation_time(spot, strike, maturity, rate, 0.35)
    seconds = from_frame_to_results(data)
    print(f"1,000,000 rows from DataFrame to results: {seconds:.2f} s")
    verdict("  in Black-Scholes evaluations", seconds / unit, at_most=15)
    tracemalloc.start()
    bsbias.RobustBSModel(data).fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    verdict("  peak extra memory, bytes a row", peak / len(data), at_most=400)
    if ten_million:
        longer = from_frame_to_results(trades(10_000_000))
        verdict(f"10,000,000 rows ({longer:.1f} s), times as long", longer / seconds, at_most=13)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="skip the two longest runs")
    quick = parser.parse_args().quick
    data, lmfit = beside_peers(25_000, target=25, repeats=15)
    tests = best_time(lambda: bsbias.constant_volatility_test(data))
    verdict("  three constant-volatility tests, in lmfit fits", tests / lmfit, at_most=1)
    if not quick:
        beside_peers(250_000, target=75, repeats=3)
    at_scale(ten_million=not quick)


if __name__ == "__main__":
    main()
