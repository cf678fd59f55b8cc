"""Camera input, and writing and reading the MCAP bags that hold demos and rollouts."""
