"""The long-run tests on simulated series that drift: false findings, and power beside them.

All rates are percentages at the 5% level. claims.py runs these too.
"""

import argparse

import numpy as np
import pandas as pd
from null_studies import autoregression
from timing import verdict

from bsbias.inference._dependence import Dependence, LinearRegression
from bsbias.inference.long_run._estimates import Estimates
from bsbias.inference.long_run._means import compare_losses, long_run_mean

DRIFTS = [
    (periods, rho)
    for rho in (0.0, 0.5, 0.9, 0.95, 0.98)
    for periods in (20, 40, 80, 100, 250, 1000)
    if periods * (1 - rho) > 1.999
]


def _slopes(errors, regressors):
    periods = Dependence(np.arange(len(errors)))
    fits = (
        LinearRegression(y, np.column_stack([np.ones(len(x)), x]), periods)
        for y, x in zip(errors.T, regressors.T, strict=True)
    )
    return Estimates.joined([fit.estimates(np.array([[0.0, 1.0]])) for fit in fits])


def _nulls(rng, periods, rho, samples):
    """Estimates of what is truly zero. Means are cheap, and get five times the samples."""

    def drift(count=samples, persistence=rho):
        return autoregression(rng, (periods, count), persistence)

    many = 5 * samples
    yield "a mean", long_run_mean(drift(many))
    yield "a noisy mean", long_run_mean(drift(many) + drift(many, 0.0) / 2)
    yield "a persistent regressor", _slopes(drift(), drift(persistence=max(rho, 0.9)))
    x = drift(persistence=0.0)
    yield "a drifting slope", _slopes(x * drift() + drift(persistence=0.0) / 2, x)
    after = np.arange(periods)[:, None] >= periods * rng.uniform(0.2, 0.8, samples)
    yield "a step", _slopes(drift(), after)
    common = np.exp(drift(many, 0.9))
    losses = (common * (drift(many) ** 2 + rng.chisquare(5, common.shape) / 5) for _ in range(2))
    yield "two losses", compare_losses(*losses)


def measure(samples):
    """A row for each claim and drift. Power is at four times the estimates' standard deviation."""
    rows = {}
    for number, (periods, rho) in enumerate(DRIFTS):
        for claim, found in _nulls(np.random.default_rng(number), periods, rho, samples):
            rows[claim, periods, rho] = {
                "false": np.mean(found.pvalue < 0.05),
                "power": np.mean(found.less(-4 * found.value.std()).pvalue < 0.05),
                "too short": found.too_short.mean(),
            }
    return pd.DataFrame(rows).T.rename_axis(["claim", "periods", "rho"])


def rates(samples):
    """For the table of all claims."""
    rows = [
        (f"long run: {claim}", f"{periods} periods, AR({rho})", rate, False)
        for (claim, periods, rho), rate in measure(samples)["false"].items()
    ]
    return pd.DataFrame(rows, columns=["claim", "design", "rate", "classical"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    samples = parser.parse_args().samples
    table, rng = 100 * measure(samples), np.random.default_rng(0)
    for name, column in table.items():
        print(f"{name}\n{column.unstack('claim').round(1).to_string()}\n")
    skew = long_run_mean(5 + autoregression(rng, (80, samples), 0.95))
    losses = rng.chisquare(20, (2, 10, samples)) * np.exp(rng.standard_normal((10, samples)))
    worse = compare_losses(10 * losses[0], losses[1])
    verdict("Most false findings", table["false"].max(), at_most=8)
    verdict("Power with no drift", table.loc[("a mean", 250, 0.0), "power"], at_least=85)
    verdict("Power at five deviations", 100 * np.mean(skew.pvalue < 0.05), at_least=80)
    verdict("Ten times worse in ten periods", 100 * np.mean(worse.pvalue < 0.05), at_least=90)


if __name__ == "__main__":
    main()
