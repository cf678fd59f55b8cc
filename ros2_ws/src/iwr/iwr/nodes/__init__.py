"""A node in each file. Each starts as `python -m iwr.nodes.NAME`."""
