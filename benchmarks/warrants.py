"""The warrant study: its speed and estimates beside SARIMAX's, and how often it is right."""

import time
import warnings

import numpy as np
import statsmodels.api as sm
from timing import best_time, verdict

import bsbias

COEFFICIENTS = ["intercept", "moneyness", "rate", "rho"]


def sarimax_models(data, study):
    """One model for each of the study's regressions, from the study's implied volatilities."""
    years = (data.expiry - data.time).dt.days / 365
    data = data.assign(m=data.spot / data.strike * np.exp(data.rate * years) - 1)
    rows = data.groupby("contract")[["m", "rate"]].shift().join(study.implied_volatility)
    groups = rows.dropna().groupby([data.contract, data.time.dt.to_period("Q")])
    return [
        sm.tsa.SARIMAX(
            own.implied_volatility.to_numpy(),
            sm.add_constant(own[["m", "rate"]].to_numpy()),
            order=(1, 0, 0),
            concentrate_scale=True,
        )
        for _, own in groups
    ]


def beside_sarimax():
    # A seventh of the days are dropped at random, to leave the paper's 56 rows in a quarter.
    data = bsbias.simulate_warrants(firms=45, quarters=10, psi=0.5, volatility=0.3, seed=1)
    data = data.sample(25_050, random_state=0).sort_index()
    ours = best_time(lambda: bsbias.warrant_bias(data).summary(), 3)
    study = bsbias.warrant_bias(data)
    models = sarimax_models(data, study)
    start = time.perf_counter()
    fits = [model.fit(disp=False, cov_type="none") for model in models]
    theirs = time.perf_counter() - start
    print(f"{study.sample.used:,} rows in {len(models)} warrant-quarters")
    print(f"the whole study {ours:.2f} s; the SARIMAX fits alone {theirs:.2f} s")
    verdict("times faster", theirs / ours, at_least=5)

    table = study.regressions
    errors = np.abs(table.moneyness / table.moneyness_tvalue).to_numpy()
    # SARIMAX's default optimiser often stops short of the maximum, so it is also run on.
    polished = [
        model.fit(fit.params, method="nm", xtol=1e-7, ftol=1e-12, maxiter=5000, disp=False)
        for model, fit in zip(models, fits, strict=True)
    ]
    points = table[COEFFICIENTS].to_numpy()
    llf = np.array([model.loglike(point) for model, point in zip(models, points, strict=True)])
    for name, results in (("its defaults", fits), ("run to convergence", polished)):
        gaps = np.abs([fit.params[1] for fit in results] - points[:, 1]) / errors
        gains = [fit.llf for fit in results] - llf
        apart = gaps > 0.01
        print(
            f"SARIMAX, {name}: moneyness slopes differ by a median {np.median(gaps):.1e} standard "
            f"errors, and by over 0.01 in {apart.sum()} fits; it has the lower likelihood in "
            f"{(gains[apart] < 0).sum()} of those"
        )
        verdict("  its largest gain in log-likelihood over ours", gains.max(), at_most=1e-6)


def findings(samples=200):
    for name, psi in (("Black-Scholes", 1.0), ("square-root CEV", 0.5)):
        counts = np.zeros(3)
        for seed in range(samples):
            data = bsbias.simulate_warrants(firms=15, quarters=8, psi=psi, seed=seed)
            study = bsbias.warrant_bias(data, min_price=1)
            slope, forecast = study.findings[0], study.findings[-1]
            counts += ["falls as" in slope, "rises with" in slope, "CEV forecasts" in forecast]
        negative, positive, wins = counts / samples
        print(
            f"{samples} samples under {name}: negative slope {negative:.1%}, positive slope "
            f"{positive:.1%}, CEV forecasts better {wins:.1%}"
        )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        beside_sarimax()
    findings()
