"""A scenario's sites and demand, from tables, layers, the feeder or the census."""
