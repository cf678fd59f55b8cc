"""Teleoperation: from a VR controller's samples to target poses."""
