"""Ways to turn a step into a vector. `iwr_core.embeddings.registry` lists them."""
