"""This package is coastal navigation (Roy and Thrun 1999): routes that keep the robot localised."""
