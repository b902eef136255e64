"""Scenario files, tables and their diagnostics."""
