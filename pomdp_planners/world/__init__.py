"""This package holds occupancy grids and their geometry, and reads map files and bags."""
