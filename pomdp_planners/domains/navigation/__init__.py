"""Indoor navigation on any map, for the holonomic stand-in of a robot (Grady et al. 2015, V-C)."""
