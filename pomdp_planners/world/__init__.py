"""Occupancy grids and their geometry."""
