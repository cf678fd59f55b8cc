"""Any program's ROS 2 bags, in MCAP or sqlite3, read without ROS."""
