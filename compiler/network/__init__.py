"""The sparse multi-phase network and its power flow."""
