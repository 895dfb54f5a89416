"""Sriplung's robust model."""
