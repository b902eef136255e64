"""Reformulations of the siting problem, one file for each."""
