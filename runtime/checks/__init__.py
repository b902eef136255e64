"""What a plan must pass: its worst occupancies, every hour, OpenDSS and the stress tests."""
