"""A table of load over time."""
