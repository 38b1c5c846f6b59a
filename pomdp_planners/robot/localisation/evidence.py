"""This module scores a pose by whether a scan's beams end on walls, stop short or pass through."""

from __future__ import annotations

import math
from typing import TypeAlias

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.robot.localisation.symmetric import Triple
from pomdp_planners.world.clearance import Field, distance_and_gradient
from pomdp_planners.world.grid import BLOCKING, OccupancyGrid

# For kernels: the map's cells, and (x, y, cos yaw, sin yaw, resolution) of its origin.
Cells: TypeAlias = tuple[Ints, tuple[float, float, float, float, float]]

BEAMS = 45
SHORT = 0.25  # the score of a beam that something unmapped stops; on a wall it is 1
THROUGH = -1.0
ON_WALL = 0.08  # m: the least tolerance, since maps are no better
BEYOND = 0.25  # m behind a wall's face from which a return has passed through
LEAST_STEP = 0.05  # m


def cells_of(grid: OccupancyGrid) -> Cells:
    """Return a map's cells and placement in the form that kernels take."""
    x, y, yaw = grid.origin
    return grid.cells, (x, y, math.cos(yaw), math.sin(yaw), grid.resolution)


@kernel
def scan_fit(
    field: Field, cells: Cells, returns: Floats, laser: Triple, pose: Triple, noise: float
) -> float:
    """Return the mean score of a scan's beams, from -1 to 1, if it was taken at `pose`."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x, y = pose[0] + cos * laser[0] - sin * laser[1], pose[1] + sin * laser[0] + cos * laser[1]
    gap, total, count = distance_and_gradient(field, x, y)[0], 0.0, 0
    on_wall = max(2 * noise, ON_WALL)
    if gap < -BEYOND:
        return THROUGH
    for i in range(0, len(returns), max(1, len(returns) // BEAMS)):
        ahead, left = returns[i, 0] - laser[0], returns[i, 1] - laser[1]
        length = math.sqrt(ahead * ahead + left * left) + 1e-9
        dx, dy = (cos * ahead - sin * left) / length, (sin * ahead + cos * left) / length
        miss = distance_and_gradient(field, x + length * dx, y + length * dy)[0]
        score = SHORT + (1 - SHORT) * math.exp(-0.5 * (miss / (on_wall + 0.01 * length)) ** 2)
        along = max(gap, BEYOND / 2)
        while along < length - BEYOND:
            at_x, at_y = x + along * dx, y + along * dy
            free, gx, gy = distance_and_gradient(field, at_x, at_y)
            if free < 0.01 and (along - length) * (gx * dx + gy * dy) > BEYOND:
                score = THROUGH if _is_wall(cells, at_x, at_y, dx, dy) else min(score, SHORT)
                break
            along += max(abs(free), LEAST_STEP)
        total, count = total + score, count + 1
    return total / count


@kernel
def _is_wall(cells: Cells, x: float, y: float, dx: float, dy: float) -> bool:
    """Return whether the beam meets an occupied cell about here, and not merely an unknown one."""
    values, (x0, y0, cos, sin, side) = cells
    for step in range(-1, 3):
        east, north = x + 0.7 * step * side * dx - x0, y + 0.7 * step * side * dy - y0
        u, v = (cos * east + sin * north) / side, (cos * north - sin * east) / side
        inside = 0 <= u < values.shape[1] and 0 <= v < values.shape[0]
        if inside and values[int(v), int(u)] >= BLOCKING:
            return True
    return False
