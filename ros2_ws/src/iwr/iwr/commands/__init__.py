"""The `iwr` commands that need ROS."""
