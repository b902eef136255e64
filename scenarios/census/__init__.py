"""A synthetic town around the residential feeder, as census files."""
