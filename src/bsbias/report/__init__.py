"""The HTML report. Import from ``bsbias``."""
