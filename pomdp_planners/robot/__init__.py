"""What a robot computes, free of ROS: tracking and tasks."""
