"""This package holds the nodes. Nothing outside this package imports ROS."""
