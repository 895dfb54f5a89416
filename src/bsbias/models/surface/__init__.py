"""A surface for each period."""
