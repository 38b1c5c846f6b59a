"""This package plans and follows paths for a car-like base."""
