"""Checking a plan with OpenDSS and the siting rules, apart from the optimiser."""
