"""The seeded generator of the synthetic feeders, and the files that it wrote."""
