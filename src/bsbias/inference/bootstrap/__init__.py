"""Wild bootstraps: of a fitted model, and of the scores of a test."""
