"""Model specifications and their results. Import from ``bsbias``."""
