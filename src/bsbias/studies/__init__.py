"""Questions that take several fits. Import from ``bsbias``."""
