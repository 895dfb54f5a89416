"""Nonlinear least squares with AR(1) errors. Internal; it knows nothing of options."""
