"""The AC equations of one operating point, as `emit` writes them."""
