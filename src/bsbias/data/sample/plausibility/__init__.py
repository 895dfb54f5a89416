"""Whether the prices bear out the way that they were read."""
