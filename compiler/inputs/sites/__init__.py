"""The sites that a plan may choose from."""
