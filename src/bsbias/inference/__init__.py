"""Covariances, long-run variance, tests and bootstraps. It knows nothing of options."""
