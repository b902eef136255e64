"""A whole feeder's hosting capacity: what `grideco capacity` works out."""
