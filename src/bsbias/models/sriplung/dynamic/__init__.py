"""Corrections to each contract's last implied volatility."""
