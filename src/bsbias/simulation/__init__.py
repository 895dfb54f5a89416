"""Simulated markets, with parameters that are known. Import from ``bsbias``."""
