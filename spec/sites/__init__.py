"""The table of candidate sites."""
