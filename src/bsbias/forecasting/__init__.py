"""Forecasts of each contract's next quote: the simple rules and the filter. It knows no model."""
