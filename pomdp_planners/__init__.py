"""Planning under uncertainty, with and without ROS 2."""
