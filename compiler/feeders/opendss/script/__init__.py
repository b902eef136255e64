"""Reading a .dss script, and making it safe for OpenDSS to run."""
