"""Sriplung's exponential prediction model."""
