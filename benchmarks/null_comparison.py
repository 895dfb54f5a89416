"""The confidence set of `compare_models` on simulated losses that drift, for claims.py.

Each model's loss in a period is a common level, times its own drifting misfit squared plus the
noise of a few quotes. A finding is false if any of the best models leaves the set.
"""

import argparse

import numpy as np
import pandas as pd
from long_run import DRIFTS
from null_studies import autoregression
from timing import verdict

from bsbias.inference.long_run._estimates import Estimates
from bsbias.inference.long_run._means import compare_losses
from bsbias.studies.comparison._tests import Pairs

# Each model's expected loss.
FIELDS = {
    "two equal models": (1, 1),
    "five equal models": (1, 1, 1, 1, 1),
    "three equal models, two a little worse": (1, 1, 1, 1.5, 2),
    "three equal models, two far worse": (1, 1, 1, 10, 10),
}


def _kept(sizes, periods, rho, samples):
    """Whether each model is in the 95% set, in a row for each sample."""
    rng, count = np.random.default_rng([periods, int(100 * rho), len(sizes)]), len(sizes)
    shape = (periods, samples, count)
    misfit = autoregression(rng, (periods, samples * count), rho).reshape(shape)
    level = np.exp(autoregression(rng, (periods, samples), 0.9))[..., None]
    losses = level * np.array(sizes) * (misfit**2 + rng.chisquare(5, shape) / 5)
    first, second = np.triu_indices(count, 1)
    # All the samples' pairs are tested at once, which is far faster.
    every = compare_losses(*(losses[..., side].reshape(periods, -1) for side in (first, second)))
    parts = (np.split(values, samples) for values in vars(every).values())
    tests = (Pairs(count, first, second, Estimates(*own)) for own in zip(*parts, strict=True))
    return np.array([pairs.set_pvalues() >= 0.05 for pairs in tests])


def _measure(samples):
    for periods, rho in DRIFTS:
        for field, sizes in FIELDS.items():
            kept, best = _kept(sizes, periods, rho, samples), np.array(sizes) == 1
            false, found = 1 - kept[:, best].all(axis=1).mean(), 1 - kept[:, -1].mean()
            yield field, f"{periods} periods, rho {rho}", false, found if max(sizes) > 5 else np.nan


def _table(samples):
    return pd.DataFrame(_measure(samples), columns=["field", "design", "rate", "power"])


def rates(samples):
    table = _table(samples).assign(classical=False)
    table["claim"] = "compare_models: a best model is left out, of " + table["field"]
    return table[["claim", "design", "rate", "classical"]]


def power(samples):
    table = _table(samples).dropna()
    claim = "compare_models: a model with ten times the squared error is left out"
    return pd.DataFrame({"claim": claim, "design": table["design"], "rate": table["power"]})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    table = _table(parser.parse_args().samples)
    shown = table.pivot_table("rate", "design", "field", sort=False)
    shown.columns = ["2 equal", "5 equal", "3 and 2 near", "3 and 2 far"]
    shown["power"] = table.groupby("design")["power"].max()
    print((100 * shown).round(1).to_string())
    verdict("Most false findings, %", 100 * table["rate"].max(), at_most=8)


if __name__ == "__main__":
    main()
