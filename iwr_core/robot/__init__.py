"""Kinematics, safety limits and motion. Callers pass in the time, and nothing here sleeps."""
