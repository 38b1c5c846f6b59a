"""Measurements of speed, memory and success, for `./run bench`."""
