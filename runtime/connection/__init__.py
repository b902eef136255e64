"""The answer to one request for load at one bus: what `grideco connect` works out."""
