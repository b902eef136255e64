"""How much charging load each connection can take, for many connections at once."""
