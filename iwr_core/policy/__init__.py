"""Diffusion Policy: the model, its co-training batches, its checkpoint and inference."""
