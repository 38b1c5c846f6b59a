"""The laser's measurement model: each return should lie on the edge of the map's free space."""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from pomdp_planners.arrays import Floats
from pomdp_planners.world.clearance import Field, distance_and_gradient


@njit(cache=True)
def linearise_scan(
    field: Field, pose: Floats, covariance: Floats, points: Floats, laser: Floats, noise: float
) -> tuple[Floats, Floats]:
    """H' R^-1 H (3, 3) and H' R^-1 (z - h) (3,) for returns `points` (n, 2) in the base's frame.

    The residual is a return's signed clearance. One that the belief cannot explain, such as from a
    person, counts for little (the Geman-McClure weight).
    """
    information, pull, row = np.zeros((3, 3)), np.zeros(3), np.empty(3)
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    laser_x, laser_y = cos * laser[0] - sin * laser[1], sin * laser[0] + cos * laser[1]
    for i in range(len(points)):
        dx, dy = cos * points[i, 0] - sin * points[i, 1], sin * points[i, 0] + cos * points[i, 1]
        distance, gx, gy = distance_and_gradient(field, pose[0] + dx, pose[1] + dy)
        # A return that overshoots a thin wall is nearest to its far face, which no laser sees.
        if gx * (dx - laser_x) + gy * (dy - laser_y) >= 0:
            continue
        row[0], row[1], row[2] = gx, gy, gy * dx - gx * dy
        expected = noise**2
        for j in range(3):
            for k in range(3):
                expected += row[j] * covariance[j, k] * row[k]
        weight = 1 / (noise * (1 + distance**2 / (4 * expected))) ** 2
        for j in range(3):
            pull[j] -= weight * row[j] * distance
            for k in range(3):
                information[j, k] += weight * row[j] * row[k]
    return information, pull
