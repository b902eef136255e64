"""OpenDSS: reading its scripts, taking the network from it, and checking against it."""
