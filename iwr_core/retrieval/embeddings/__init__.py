"""The models that turn a step into a vector: the paper's z = f(s, a)."""
