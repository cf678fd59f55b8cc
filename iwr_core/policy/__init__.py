"""Policies: the models that IWR can train, their checkpoints, and how a trained one is run."""
