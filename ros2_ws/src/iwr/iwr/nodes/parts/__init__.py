"""The larger parts of nodes."""
