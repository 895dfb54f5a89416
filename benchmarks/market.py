"""Forecasts and convergence on files of real prices, which are given as arguments."""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from timing import verdict

import bsbias


def forecasts(samples):
    tests = {name: bsbias.backtest(data, split=0.8, steps=1) for name, data in samples.items()}
    losses = pd.concat({name: test.losses() for name, test in tests.items()})
    for column in ("rows", "rmse", "sse_ratio", "coverage"):
        print(f"\n{column} on the 80/20 split")
        print(losses[column].unstack(0, sort=False).round(3).to_string())
    for name, test in tests.items():
        pvalue = test.diebold_mariano().loc["dynamic", "pvalue"]
        print(f"{name}: dynamic against last_iv, p = {pvalue:.3f}; fallbacks {test.fallbacks}")


def convergence(samples, count):
    frames = list(samples.values())
    draws = (frames[seed % len(frames)].sample(1500, random_state=seed) for seed in range(count))
    converged = sum(bsbias.RobustBSModel(data).fit().converged for data in draws)
    verdict(f"\n{count} samples of 1,500 rows, % converged", 100 * converged / count, at_least=99)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--subsamples", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bsbias.exceptions.EstimationWarning)
    samples = {path.stem: bsbias.read_quotes(path) for path in arguments.files}
    forecasts(samples)
    convergence(samples, arguments.subsamples)


if __name__ == "__main__":
    main()
