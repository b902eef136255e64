"""What a plan chooses."""
