"""Figures from plain tables and arrays. The results' ``plot_`` methods import these when called."""
