"""Does Black-Scholes misprice warrants, and does square-root CEV forecast them better?

The prices are simulated, once under each model, so the right answers are known.
"""

import bsbias

data = bsbias.simulate_warrants(psi=0.5)
study = bsbias.warrant_bias(data, min_price=1)
print(study.summary())

print("\nMedian slopes of each quarter:")
print(study.quarterly[["warrants", "moneyness", "moneyness_tvalue", "moneyness_negative"]].round(2))

control = bsbias.warrant_bias(bsbias.simulate_warrants(psi=1), min_price=1)
print("\nThe same study where Black-Scholes is true:", *control.findings, sep="\n  ")
