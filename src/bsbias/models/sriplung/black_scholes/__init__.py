"""The formula alone."""
