"""Sweeps: grids of tasks, methods and seeds, each trained and evaluated."""
