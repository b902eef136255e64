"""Stress tests: how a plan fares in ordinary situations that its proof assumes away."""
