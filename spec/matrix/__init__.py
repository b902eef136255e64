"""Matrices: scenarios, and the values to run each of them with."""
