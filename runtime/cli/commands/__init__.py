"""One module for each command. Each defines `command`, and imports the heavy parts inside it."""
