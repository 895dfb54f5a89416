"""How often each constant-volatility test rejects at the 5% level, on simulated months."""

import argparse

import pandas as pd
from joblib import Parallel, delayed
from timing import verdict

import bsbias

INDEPENDENT, SKEW = "independent", "skew under AR(1), a false null"
PERSISTENT = "AR(1) in each contract, rho 0.9"
DESIGNS = {
    INDEPENDENT: (0.0, {}),
    "AR(1) in each cell, rho 0.7": (0.7, {}),
    "volatility moves 2.5% a day": (0.0, {"volatility_shock": 0.025}),
    "both": (0.7, {"volatility_shock": 0.025}),
    SKEW: (0.7, {"skew": 0.05}),
    PERSISTENT: (0.9, {"lag": "contract"}),
}


def rejections(design, seed, days):
    rho, options = DESIGNS[design]
    data = bsbias.simulate({"rho": rho}, days=days, seed=seed, **options)
    table = bsbias.constant_volatility_test(data, seed=seed).table
    return (table[["pvalue", "robust_pvalue"]] < 0.05).assign(design=design)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--days", type=int, default=22)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    outcomes = Parallel(arguments.jobs)(
        delayed(rejections)(design, number * arguments.samples + sample, arguments.days)
        for number, design in enumerate(DESIGNS)
        for sample in range(arguments.samples)
    )
    rates = 100 * pd.concat(outcomes).groupby(["design", "across"], sort=False).mean()
    print(rates.unstack(sort=False).round(1).to_string())
    robust = rates["robust_pvalue"]
    usual = robust.drop([SKEW, PERSISTENT])
    verdict("Most false rejections in the first four designs, %", usual.max(), at_most=9)
    print(f"Most under {PERSISTENT}, %: {robust[PERSISTENT].max():.3g}")
    verdict("Fewest with independent errors, %", robust[INDEPENDENT].min(), at_least=2)
    verdict("Skew found across moneyness, %", robust[SKEW, "moneyness"], at_least=80)


if __name__ == "__main__":
    main()
