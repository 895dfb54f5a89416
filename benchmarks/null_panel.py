"""PanelBSModel under a skew that drifts about zero: false findings, and power beside them.

All data is simulated, and rates are percentages at the 5% level. claims.py runs these too.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from null_studies import autoregression
from timing import verdict

import bsbias
from bsbias.exceptions import SpecificationError

DRIFT = 0.2
DRIFTS = [(100, 0.98), (80, 0.95), (40, 0.95), (20, 0.9), (20, 0.5), (250, 0.0), (1000, 0.98)]
TESTS = {"cell": "all zero", "moneyness": "no smile", "maturity": "no term"}


def chain(seed, days, rho, mean=0.0):
    """Log volatility has a slope in log(S/K) that is AR(1), with a deviation of 0.2 about ``mean``.

    The term structure drifts as slowly, and each strike has an AR(0.9) error of its own.
    """
    rng = np.random.default_rng([seed, days])
    data = bsbias.simulate_chain(days=days, expiries=3, strikes=17, seed=seed)
    data = data[(data["kind"] == "put") == (data["strike"] < data["spot"])]
    day = pd.factorize(data["time"], sort=True)[0]
    strike = data.groupby(["expiry", "strike"]).ngroup().to_numpy()
    years = (data["expiry"] - data["time"]).dt.days / 365
    skew, term = DRIFT * autoregression(rng, (days, 2), rho)[day].T
    log = (mean + skew) * np.log(data["spot"] / data["strike"]) + term / 2 * years
    log += 0.01 * autoregression(rng, (days, strike.max() + 1), min(rho, 0.9))[day, strike]
    terms = data["spot"], data["strike"], years, data["rate"], data["level"] * np.exp(log)
    price = bsbias.pricing.black_scholes(*terms, kind=data["kind"])
    return data.assign(price=price, after=day >= 0.6 * days)


def trial(data):
    """Whether each claim is made; for the cells, their share."""
    results = bsbias.PanelBSModel(data).fit()
    table = results.mispricing().query("se > 0")
    found = {"a cell": (table["pvalue"] < 0.05).mean()}
    for across, name in TESTS.items():
        try:
            found[name] = results.test_constant_volatility(across).pvalue < 0.05
        except SpecificationError:
            found[name] = np.nan
    slopes = bsbias.PanelBSModel(data, effects="~ np.log1p(m) * after + T").fit().pvalues
    found["a slope"], found["a change of slope"] = slopes.filter(like="log1p") < 0.05
    return found | {"too short": table["too_short"].mean() > 0.5}


def shares(samples, days, rho, mean=0.0):
    with warnings.catch_warnings(action="ignore", category=bsbias.exceptions.BSBiasWarning):
        trials = [trial(chain(seed, days, rho, mean)) for seed in range(samples)]
    return pd.DataFrame(trials, dtype=float).mean()


def rates(samples):
    """For the table of all claims."""
    rows = [
        (f"PanelBSModel: {claim}", f"{days} days, a skew that is AR({rho})", rate, False)
        for days, rho in DRIFTS
        for claim, rate in shares(samples, days, rho).drop("too short").items()
    ]
    return pd.DataFrame(rows, columns=["claim", "design", "rate", "classical"])


def _four_errors(samples):
    """The power of a cell's test with no drift, at four times its estimates' deviation."""
    tables = [bsbias.PanelBSModel(chain(s, 250, 0.0)).fit().mispricing() for s in range(samples)]
    table = pd.concat(tables).query("se > 0")
    true = table["effect"].groupby(table.index).transform("std")
    return np.mean(table["lower"] + 4 * true > 0)


def power(samples):
    """The share of samples in which a true effect is found."""
    found = shares(samples, 80, 0.95, 5 * DRIFT)
    design = "80 days, a mean skew of five deviations, AR(0.95)"
    rows = [(f"PanelBSModel: {claim}", design, found[claim]) for claim in ("no smile", "a slope")]
    rows.append(("PanelBSModel: a cell", "250 days, four true errors", _four_errors(samples)))
    return pd.DataFrame(rows, columns=["claim", "design", "rate"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    samples, rows = parser.parse_args().samples, {}
    found = power(samples // 2)
    print(found.to_string(index=False), flush=True)
    for days, rho in DRIFTS:
        skewed = shares(samples // 5, days, rho, 5 * DRIFT)[["no smile", "a slope"]]
        rows[days, rho] = 100 * pd.concat(
            [shares(samples, days, rho), skewed.add_prefix("power: ")]
        )
        print(days, rho, rows[days, rho].round(1).to_dict(), flush=True)
    table = pd.DataFrame(rows).T
    verdict("Most false findings", table.loc[:, :"a change of slope"].max(axis=None), at_most=8)
    verdict("Power at five deviations", 100 * found["rate"][:2].min(), at_least=80)
    verdict("Power with no drift", 100 * found["rate"][2], at_least=85)


if __name__ == "__main__":
    main()
