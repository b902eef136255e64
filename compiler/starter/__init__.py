"""A first scenario for a bare feeder."""
