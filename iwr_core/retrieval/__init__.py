"""Scoring and selecting prior steps: arrays in, arrays out."""
