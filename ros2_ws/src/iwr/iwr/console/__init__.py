"""The operator's web page, which is also the headset's. Nothing in here imports ROS."""
