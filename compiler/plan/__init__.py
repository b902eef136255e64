"""The execution plan: its stages, its inputs and its file."""
