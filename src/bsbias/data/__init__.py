"""Reading, validating, classifying and simulating option quotes. Import from ``bsbias``."""
