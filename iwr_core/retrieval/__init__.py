"""Scores the prior's steps against the demos and selects some (Xie et al., 2025)."""
