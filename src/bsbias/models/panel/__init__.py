"""The panel model: a free level of volatility at each period, and an effect for each cell."""
