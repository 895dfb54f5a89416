"""The volatility smile in one day's index options.

It reads spx.csv, such as an end-of-day download from Cboe DataShop, or else simulates a chain.
"""

from pathlib import Path

import bsbias

source = Path("spx.csv")
if not source.exists():
    print("There is no spx.csv here, so these prices are simulated.")
    source = bsbias.simulate_chain(days=1, skew=0.8)
quotes = bsbias.read_quotes(
    source, rate="implied", min_days=7, min_moneyness=0.8, max_moneyness=1.25, min_price=0.1
)
print(bsbias.constant_volatility_test(quotes, across="moneyness").summary())

flat = bsbias.BlackScholesModel(quotes).fit()
cev = bsbias.CEVModel(quotes, ar=None).fit()
print(f"\nOne volatility leaves an RMSE of {flat.scale**0.5:.2f} index points.")
print(f"CEV leaves {cev.scale**0.5:.2f}, with psi = {cev.params['psi']:.1f}.")
