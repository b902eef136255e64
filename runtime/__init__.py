"""Runs an execution plan, verifies the answer and reports it."""
