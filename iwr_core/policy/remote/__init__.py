"""Policies in other processes: other people's, and ours as a server."""
