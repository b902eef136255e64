"""Cutting planes from the grid's limits, valid for every feasible plan in a region."""
