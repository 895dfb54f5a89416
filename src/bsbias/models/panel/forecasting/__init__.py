"""The panel model's prices of new rows: its own structural ones, and the filter's forecasts."""
