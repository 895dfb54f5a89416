"""European prices from the characteristic function of the log return."""
