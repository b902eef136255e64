"""A plan once regulators and switched capacitors have answered the stations' load."""
