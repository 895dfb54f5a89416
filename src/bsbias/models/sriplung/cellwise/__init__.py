"""The family of models whose coefficients vary by cell."""
