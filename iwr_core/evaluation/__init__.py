"""Scored trials: their log, their statistics, and rollouts in the simulator."""
