"""A plan in every hour of a profile."""
