"""GridLAB-D feeders, translated to OpenDSS commands."""
