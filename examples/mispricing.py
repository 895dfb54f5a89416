"""Is volatility constant, and where is the mispricing? On a simulated month of trades."""

import bsbias

data = bsbias.load_example()
print(bsbias.constant_volatility_test(data).summary())

results = bsbias.RobustBSModel(data).fit(cov_type="cluster")
print("\nMarket less Black-Scholes, at each cell's own volatility:")
print(results.mispricing()["mispricing"].unstack().round(3))
print(results.test_equal("sigma2", across="moneyness"))

results.plot_mispricing().savefig("mispricing.png", dpi=110)
print("\nWrote mispricing.png")
