"""Trials in the simulator, without ROS."""
