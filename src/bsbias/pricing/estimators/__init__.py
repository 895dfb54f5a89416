"""Estimated volatility, and the bias that it causes in a price."""
