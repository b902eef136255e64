"""Priced changes to a feeder, as OpenDSS commands after its script."""
