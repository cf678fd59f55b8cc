"""The store, IWR's own fast format, and the training samples that are read from it."""
