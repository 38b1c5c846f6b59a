"""Paths for a car-like base: planning and following."""
