"""Scored trials: their plan, their log, their statistics, and rollouts in the simulator."""
