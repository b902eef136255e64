"""Runnable examples on synthetic feeders."""
