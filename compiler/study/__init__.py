"""Reading all that a scenario names, and setting up its problem."""
