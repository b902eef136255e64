"""How many chargers a feeder must host."""
