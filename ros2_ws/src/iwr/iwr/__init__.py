"""The ROS 2 side of IWR: thin nodes over `iwr_core`, and the graphs that join them."""
