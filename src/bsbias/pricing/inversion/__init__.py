"""From a price back to a volatility."""
