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


def power(samples):
    """The share of samples in which a true effect is found."""
    rng, count = np.random.default_rng(0), 10 * samples
    losses = rng.chisquare(20, (2, 10, count)) * np.exp(rng.standard_normal((10, count)))
    found = {
        ("a mean", "250 periods, no drift, four true errors"): long_run_mean(
            4 / 250**0.5 + rng.standard_normal((250, count))
        ),
        ("a mean", "80 periods, AR(0.95), five deviations"): long_run_mean(
            5 + autoregression(rng, (80, count), 0.95)
        ),
        ("two losses", "10 periods, ten times worse"): compare_losses(10 * losses[0], losses[1]),
    }
    rows = [(f"long run: {c}", d, np.mean(x.pvalue < 0.05)) for (c, d), x in found.items()]
    return pd.DataFrame(rows, columns=["claim", "design", "rate"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    samples = parser.parse_args().samples
    table = 100 * measure(samples)
    for name, column in table.items():
        print(f"{name}\n{column.unstack('claim').round(1).to_string()}\n")
    verdict("Most false findings", table["false"].max(), at_most=8)
    for row, target in zip(power(samples).itertuples(), (85, 80, 95), strict=True):
        verdict(f"Power: {row.design}", 100 * row.rate, at_least=target)


if __name__ == "__main__":
    main()
