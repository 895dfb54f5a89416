"""Test each of eight simulated stocks. Only the last four have a volatility skew."""

import pandas as pd

import bsbias

stocks = [bsbias.simulate(skew=0.2 * (k >= 4), seed=k).assign(underlying=f"S{k}") for k in range(8)]
table = bsbias.fit_groups(
    pd.concat(stocks), by="underlying", model="constant_volatility", across="moneyness"
)
print(table[["underlying", "fvalue", "pvalue", "robust_pvalue"]].round(3))
