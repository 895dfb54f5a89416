"""What a fitted series of surfaces tells: prices, marks, tables and saved files."""
