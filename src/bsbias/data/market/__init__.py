"""Rates, dividends, spots and forwards, joined to the quotes."""
