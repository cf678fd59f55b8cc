"""Which nodes each graph starts, and with what settings."""
