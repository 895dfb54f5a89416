"""Which model does better? Several families, fitted to the same periods and scored alike."""
