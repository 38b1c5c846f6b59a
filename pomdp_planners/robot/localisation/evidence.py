"""This module scores a pose by whether a scan's beams end on walls, stop short or pass through."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import compiled, kernel, uint32
from pomdp_planners.robot.localisation.symmetric import Triple
from pomdp_planners.world.clearance import Field, distance_and_gradient
from pomdp_planners.world.grid import BLOCKING, OccupancyGrid

# For kernels: the map's cells, and (x, y, cos yaw, sin yaw, resolution) of its origin.
Cells: TypeAlias = tuple[Ints, tuple[float, float, float, float, float]]

BEAMS = 45
SHORT = 0.25  # the score of a beam that something unmapped stops; on a wall it is 1
NEUTRAL = 0.4  # neither for nor against a pose, as is a beam through unknown space
THROUGH = -1.0
ON_WALL = 0.08  # m: the least tolerance, since maps are no better
BEYOND = 0.25  # m behind a wall's face from which a return has passed through
LEAST_STEP = 0.05  # m
# A beam's direction on the base and its length; then scratch: its direction on the map, how far it
# has been followed, its score, its score by its end alone, and a list of the beams still followed.
AHEAD, LEFT, LENGTH, DX, DY, ALONG, SCORE, AT_END, OPEN, COLUMNS = range(10)


def cells_of(grid: OccupancyGrid) -> Cells:
    """Return a map's cells and placement in the form that kernels take."""
    x, y, yaw = grid.origin
    return grid.cells, (x, y, math.cos(yaw), math.sin(yaw), grid.resolution)


@compiled
def beams_of(returns: Floats, laser: Triple) -> Floats:
    """Return a row for each beam that is scored, chosen evenly from the returns (n, 2)."""
    chosen = returns[:: max(1, len(returns) // BEAMS)]
    beams = np.empty((len(chosen), COLUMNS))
    for i in range(len(chosen)):
        ahead, left = chosen[i, 0] - laser[0], chosen[i, 1] - laser[1]
        length = math.sqrt(ahead * ahead + left * left) + 1e-9
        beams[i, AHEAD], beams[i, LEFT], beams[i, LENGTH] = ahead / length, left / length, length
    return beams


@kernel
def scan_fit(
    field: Field, cells: Cells, beams: Floats, laser: Triple, pose: Triple, noise: float
) -> float:
    """Return the mean score of a scan's beams, from -1 to 1, if it was taken at `pose`."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x, y = pose[0] + cos * laser[0] - sin * laser[1], pose[1] + sin * laser[0] + cos * laser[1]
    gap, on_wall = distance_and_gradient(field, x, y)[0], max(2 * noise, ON_WALL)
    if gap < -BEYOND:
        for i in range(len(beams)):
            beams[i, SCORE] = NEUTRAL  # so that none counts as painted
        return THROUGH
    for i in range(len(beams)):
        ahead, left, length = beams[i, AHEAD], beams[i, LEFT], beams[i, LENGTH]
        dx, dy = cos * ahead - sin * left, sin * ahead + cos * left
        miss = distance_and_gradient(field, x + length * dx, y + length * dy)[0]
        near = math.exp(-0.5 * (miss / (on_wall + 0.01 * length)) ** 2)
        beams[i, DX], beams[i, DY] = dx, dy
        beams[i, SCORE] = beams[i, AT_END] = SHORT + (1 - SHORT) * near
    _follow(field, cells, beams, x, y, max(gap, BEYOND / 2))
    total = 0.0
    for i in range(len(beams)):
        total += beams[i, SCORE]
    return total / len(beams)


@kernel
def painted_share(cells: Cells, beams: Floats, laser: Triple, pose: Triple) -> tuple[float, float]:
    """Return the share of the scored beams that a painted zone would explain, and their mean gain.

    They pass through black, and end on a wall beyond it or in the black itself.
    """
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x, y = pose[0] + cos * laser[0] - sin * laser[1], pose[1] + sin * laser[0] + cos * laser[1]
    count, gain = 0, 0.0
    for i in range(len(beams)):
        if beams[i, SCORE] == THROUGH:
            dx, dy, length = beams[i, DX], beams[i, DY], beams[i, LENGTH]
            on_wall = beams[i, AT_END] > (1 + SHORT) / 2
            if on_wall or is_wall(cells, x + length * dx, y + length * dy, dx, dy):
                count, gain = count + 1, gain + max(beams[i, AT_END], NEUTRAL) - THROUGH
    return count / len(beams), gain / max(count, 1)


@kernel
def _follow(field: Field, cells: Cells, beams: Floats, x: float, y: float, first: float) -> None:
    """Step along the beams from (x, y), and lower the score of each that leaves free space.

    They take a step each in turn, since each step of one beam must wait for its last look-up.
    """
    count = 0
    for i in range(len(beams)):
        beams[i, ALONG], beams[count, OPEN] = first, i
        count += first < beams[i, LENGTH] - BEYOND
    while count:
        before, count = count, 0
        for place in range(before):
            i = uint32(beams[place, OPEN])
            dx, dy, along, length = beams[i, DX], beams[i, DY], beams[i, ALONG], beams[i, LENGTH]
            at_x, at_y = x + along * dx, y + along * dy
            free, gx, gy = distance_and_gradient(field, at_x, at_y)
            if free < 0.01 and (along - length) * (gx * dx + gy * dy) > BEYOND:
                wall = is_wall(cells, at_x, at_y, dx, dy)
                beams[i, SCORE] = THROUGH if wall else NEUTRAL
                continue
            along += max(abs(free), LEAST_STEP)
            beams[i, ALONG], beams[count, OPEN] = along, i
            count += along < length - BEYOND


@kernel
def is_wall(cells: Cells, x: float, y: float, dx: float, dy: float) -> bool:
    """Return whether the beam meets an occupied cell about here, and not merely an unknown one."""
    values, (x0, y0, cos, sin, side) = cells
    for step in range(-1, 3):
        east, north = x + 0.7 * step * side * dx - x0, y + 0.7 * step * side * dy - y0
        u, v = (cos * east + sin * north) / side, (cos * north - sin * east) / side
        inside = 0 <= u < values.shape[1] and 0 <= v < values.shape[0]
        if inside and values[int(v), int(u)] >= BLOCKING:
            return True
    return False
