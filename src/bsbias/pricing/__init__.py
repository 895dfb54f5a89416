"""Pricing formulas and volatility estimators, on arrays."""
