"""Fit, save, reload and forecast, and then compare the forecasters. The trades are simulated."""

import bsbias

data = bsbias.load_example()
past, future = data[:3400], data[3400:]

bsbias.ExponentialBSModel(past).fit().save("fit.json")
prediction = bsbias.load("fit.json").get_prediction(future, one_step=True)
table = prediction.summary_frame().assign(price=future["price"])
print(table[["price", "mean", "obs_ci_lower", "obs_ci_upper"]].head().round(2), end="\n\n")

print(bsbias.backtest(data).summary())
