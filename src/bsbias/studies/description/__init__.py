"""The description of a sample: a paper's first table."""
