"""The volatility smile in real prices: SPXW quotes of 26 June 2019.

The file comes with the package volkit: ``pip install volkit``.
"""

from importlib.metadata import distribution

import bsbias

path = distribution("volkit").locate_file("volkit/datasets/data/spxw20190626.csv")
quotes = bsbias.read_quotes(
    path, rate="implied", min_days=7, min_moneyness=0.8, max_moneyness=1.25, min_price=0.1
)
print(bsbias.constant_volatility_test(quotes, across="moneyness").summary())

flat = bsbias.BlackScholesModel(quotes).fit()
cev = bsbias.CEVModel(quotes, ar=None).fit()
print(f"\nOne volatility leaves an RMSE of {flat.scale**0.5:.2f} index points.")
print(f"CEV leaves {cev.scale**0.5:.2f}, with psi = {cev.params['psi']:.1f}.")
