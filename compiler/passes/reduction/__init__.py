"""Kron reduction of the deviation form, for `relax` and the global solvers."""
