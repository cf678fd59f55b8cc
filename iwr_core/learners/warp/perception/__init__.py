"""Finds the objects that the hand moves relative to, in frames from uncalibrated cameras."""
