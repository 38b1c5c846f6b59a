"""This package keeps the belief over the robot's own pose."""
