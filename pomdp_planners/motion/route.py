"""This module smooths a route: the line that a holonomic robot is expected to take."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import compiled
from pomdp_planners.world.clearance import Clearance, Field, distance_and_gradient
from pomdp_planners.world.geometry import arc_lengths
from pomdp_planners.world.robot_spec import RobotSpec
from pomdp_planners.world.segments import squared_distance

STIFFNESS = 6.0  # a straighter line, against more clearance
SWEEPS = 60


def smooth_route(points: Floats, clearance: Clearance, robot: RobotSpec) -> Floats:
    """Return evenly spaced poses (n, 3) near a polyline, with its ends but without its corners.

    This is an elastic band (Quinlan and Khatib 1993), so it never crosses an obstacle.
    """
    along = arc_lengths(points)
    ticks = np.linspace(0, along[-1], max(2, math.ceil(along[-1] / (robot.clearance / 2)) + 1))
    band = np.column_stack([np.interp(ticks, along, points[:, axis]) for axis in (0, 1)])
    _relax(band, clearance.field, robot.clearance, robot.comfort)
    tangents = np.gradient(band, axis=0)
    return np.column_stack([band, np.arctan2(tangents[:, 1], tangents[:, 0])])


@compiled
def _relax(band: Floats, field: Field, needed: float, comfort: float) -> None:
    for sweep in range(SWEEPS):
        step = needed / 8 * (1 - 0.9 * sweep / SWEEPS)
        for i in range(1, len(band) - 1):
            dx, dy = band[i + 1, 0] - band[i - 1, 0], band[i + 1, 1] - band[i - 1, 1]
            span = max(math.hypot(dx, dy), 1e-9)
            nx, ny = -dy / span, dx / span
            mx, my = band[i - 1, 0] + dx / 2, band[i - 1, 1] + dy / 2
            offset, lowest = (band[i, 0] - mx) * nx + (band[i, 1] - my) * ny, np.inf
            for trial in (offset, offset - step, offset + step):
                gap = distance_and_gradient(field, mx + trial * nx, my + trial * ny)[0]
                energy = STIFFNESS * trial**2 + max(comfort - gap, 0) ** 2 + max(needed - gap, 0)
                if energy < lowest:
                    lowest, band[i, 0], band[i, 1] = energy, mx + trial * nx, my + trial * ny


@compiled
def distance_to_route(route: Floats, x: float, y: float) -> float:
    """Return the distance from a point to the polyline in the first two columns of `route`."""
    least = np.inf
    for i in range(len(route) - 1):
        least = min(least, squared_distance(route, i, x, y))
    return math.sqrt(least)
