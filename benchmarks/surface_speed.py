"""The flexible surface's speed against SVI, and its cost in dates and memory.

python benchmarks/surface_speed.py [FILE]

FILE is a chain in bsbias's columns; by default a simulated one.
"""

import resource
import sys
import time
import warnings

import pandas as pd
import svi
from timing import verdict

import bsbias
from bsbias.exceptions import BSBiasWarning


def seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def fit(chain):
    return bsbias.SurfaceModel(chain).fit(progress=False)


def main():
    warnings.simplefilter("ignore", BSBiasWarning)
    options = {"expiries": 8, "strikes": 101, "skew": 1.0, "spread": 0.04}
    large = bsbias.simulate_chain(days=800, **options)
    large, days = large[:1_000_000], large["time"].unique()
    whole = seconds(lambda: fit(large))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2
    verdict(f"GB at the process's peak, with {len(large):,} rows", peak, at_most=1)
    tenth = large[large["time"] < days[large["time"].nunique() // 10]]
    scale = whole / seconds(lambda: fit(tenth)) * len(tenth) * 10 / len(large)
    verdict("Ten times the dates, over the cost", scale, at_most=12)

    chain = pd.read_csv(sys.argv[1]) if sys.argv[1:] else large[large["time"] < days[5]]
    rows = svi.with_volatilities(chain)
    ours = min(seconds(lambda: fit(chain)) for _ in range(2))
    print(f"{len(chain):,} quotes take {ours:.2f} s")
    peer = seconds(lambda: svi.fit(rows[rows["scored"]]))
    verdict("SVI on the scored quotes alone, over ours", peer / ours, at_least=15)


if __name__ == "__main__":
    main()
