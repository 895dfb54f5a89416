"""Each surface in a few numbers, and how those move over time."""
