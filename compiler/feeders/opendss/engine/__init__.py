"""Driving OpenDSS: building, settling and solving a circuit."""
