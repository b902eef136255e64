"""Turns a scenario into an execution plan."""
