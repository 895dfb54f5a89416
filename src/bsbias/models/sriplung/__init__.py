"""Sriplung's two models, and those that share their engine."""
