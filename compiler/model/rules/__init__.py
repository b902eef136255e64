"""The siting rules, which need no power flow."""
