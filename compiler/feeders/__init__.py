"""Readers of feeder files."""
