"""Forecasts and marks that learn, quote by quote, from their own past errors."""
