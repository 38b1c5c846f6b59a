"""This package reads and writes ROS 2 bags without ROS."""
