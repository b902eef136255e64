"""The grid's limits, and how existing violations move them."""
